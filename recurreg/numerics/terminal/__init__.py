"""Estimators for recurrent events that a death or a scrapping brings to an end.

At equal times, events come first, then deaths, then censorings, and tied events share a risk set.
Under this rule no estimate depends on the order of the rows or on the labels of the units.
"""
