"""Additive hazards for competing risks, when the causes of some events are unknown.

The *kinds* of event are the known causes, followed by "unknown" if any event has no cause. The
*plain* estimate of each kind uses only its own events. The unknown kind estimates the sum of the
causes, and the *discrepancy* is its plain estimate minus the sum of theirs. The *optimal* estimate
of a cause subtracts from the plain one its regression on the discrepancy.
"""
