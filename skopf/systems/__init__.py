"""Whole systems: a grid with its time series, stores and links."""
