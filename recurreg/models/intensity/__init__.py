"""Proportional-intensity models with an unspecified baseline: EGFRR and its relatives."""
