"""The checks on what users pass, made once, where it enters."""
