"""Proportional-intensity models: a partial likelihood on some age scale."""
