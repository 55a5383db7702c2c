"""pandapower networks: live, saved as JSON, or exported for PowerModels."""
