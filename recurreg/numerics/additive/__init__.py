"""Additive hazards for competing causes, of which some are unknown.

A *kind* of event is a known cause or, last, "unknown" if there is any such event.
"""
