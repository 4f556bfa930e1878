"""Additive competing risks, with causes missing completely at random."""
