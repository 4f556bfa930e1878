"""Arithmetic reduction of intensity: repairs that lower the failure rate directly."""
