"""Fits in versioned JSON files."""
