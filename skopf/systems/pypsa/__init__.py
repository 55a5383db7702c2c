"""PyPSA networks with all their snapshots, and schedules written back to them."""
