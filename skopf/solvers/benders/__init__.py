"""Benders decomposition (the L-shaped method), and the deterministic OPF that starts it."""
