"""PyPSA networks: live, or saved as netCDF or CSV."""
