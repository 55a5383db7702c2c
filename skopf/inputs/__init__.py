"""The checks on what users pass, made once at the door."""
