"""Forecast a fleet without choosing a model: fit several, back-test them, and blend them."""
