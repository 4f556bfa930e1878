"""Forecasts and back-tests. This folder turns a fit and its rows into what `planning` needs."""
