"""Folders of CSV files in the layout of RTS-GMLC, which Prescient also reads."""
