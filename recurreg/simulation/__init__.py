"""Simulating event histories. `simulate`, bootstraps and forecasts all build on this code."""
