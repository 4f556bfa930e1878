"""Ghosh and Lin's regression for the mean number of events, when units can die."""
