"""Formulas. No code outside this folder knows formulaic."""
