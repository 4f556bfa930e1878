"""Curves and tests that need no regression model."""
