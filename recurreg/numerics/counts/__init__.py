"""Regression of the numbers of events in intervals of time."""
