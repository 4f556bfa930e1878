"""The processor time of `forecast_fleet`, over that of one frailty fit and its forecast."""

import time
import warnings

import numpy as np
import pandas as pd

import recurreg as rr

FORMULA, FIRST_DAY = "Recur(start, stop, event, id) ~ load", pd.Timestamp("2020-01-01")


def fleet(n_units, events_a_unit, rng):
    """Simulate five years of log, for units that enter service during the first three."""
    entry, load = rng.integers(1095, size=n_units), rng.normal(size=n_units)
    counts = rng.poisson(events_a_unit * rng.gamma(2, 0.5, n_units) * np.exp(0.3 * load))
    unit = np.repeat(np.arange(n_units), counts)
    days = rng.integers(entry[unit] + 1, 1827)
    units = {"id": range(n_units), "in_service": FIRST_DAY + pd.to_timedelta(entry, "D")}
    repairs = {"id": unit, "date": FIRST_DAY + pd.to_timedelta(days, "D")}
    return rr.from_logs({**units, "load": load}, repairs, freeze="2024-12-31", duplicates="keep")


def seconds(call, rows):
    started = time.process_time()
    call(rows)
    return time.process_time() - started


def one_model(rows):
    return rr.EGFRR.from_formula(FORMULA, rows, frailty="gamma").fit().forecast(182, seed=0)


def blend(rows):
    return rr.forecast_fleet(FORMULA, rows, 182, seed=0, progress=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    blend(fleet(20, 3, rng))  # loads the compiled code
    print("| Units | Rows | One model | `forecast_fleet` | Ratio |\n|--:|--:|--:|--:|--:|")
    for n_units, events_a_unit in [(100, 5), (2_000, 3), (20_000, 0.5)]:
        rows = fleet(n_units, events_a_unit, rng)
        one, many = seconds(one_model, rows), seconds(blend, rows)
        print(f"| {n_units:,} | {len(rows):,} | {one:.2f} s | {many:.1f} s | {many / one:.1f} |")
