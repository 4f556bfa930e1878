"""Numerical routines on NumPy arrays. They use no pandas, formulas or units of time."""
