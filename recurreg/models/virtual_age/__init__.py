"""Repairs that take away a share of the age."""
