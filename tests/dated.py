"""Dated logs of Poisson processes with a known calendar factor."""

import numpy as np
import pandas as pd

import recurreg as rr

FIRST_DAY = pd.Timestamp("2020-12-31")


def dated_rows(factor, n_units=60, rate=0.02, seed=0, risks=1.0, **options):
    """Simulate one day for each entry of `factor`, from 1 January 2021. All units start together.

    `risks` multiplies the daily `rate`, by unit or by unit and day.
    """
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate * np.ones((n_units, 1)) * risks * factor)
    unit, day = (np.repeat(each, counts[counts > 0]) for each in np.nonzero(counts))
    units = {"id": np.arange(n_units), "in_service": [FIRST_DAY] * n_units}
    units["kind"] = np.resize(["a", "b"], n_units)
    repairs = {"id": unit, "date": FIRST_DAY + pd.to_timedelta(day + 1, "D")}
    freeze = FIRST_DAY + pd.Timedelta(days=len(factor))
    return rr.from_logs(units, repairs, freeze=freeze, duplicates="keep", **options)


def winters(n_days):
    """Give a factor whose logarithm is 1 on New Year's Day and -1 half a year later."""
    return np.exp(np.cos(2 * np.pi * np.arange(n_days) / 365.25))
