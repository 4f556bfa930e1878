"""Parsing and evaluating formulas. This is the only folder that imports formulaic."""
