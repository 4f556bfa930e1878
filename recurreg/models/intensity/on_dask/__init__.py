"""Proportional-intensity models of a Dask data frame, whose rows stay on the workers."""
