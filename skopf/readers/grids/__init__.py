"""Case files and live networks, as grids."""
