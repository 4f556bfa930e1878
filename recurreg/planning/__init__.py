"""Forecasts and maintenance plans, from a fitted intensity."""
