"""Trained first stages in plain NumPy, and what is measured to train them."""
