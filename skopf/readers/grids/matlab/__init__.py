"""The part of MATLAB's language that case files use, read as data and never executed."""
