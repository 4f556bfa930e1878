"""Shorthand shared by the tests."""

import warnings
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import recurreg as rr

RESPONSE = "Recur(start, stop, event, id)"


def egfrr(terms, data, **options):
    return rr.EGFRR.from_formula(f"{RESPONSE} ~ {terms}", data, **options)


def rows_of(*rows, extra=()):
    """Make a frame of (id, start, stop, event, ...) tuples."""
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", *extra])


def assert_same_fit(one, other, rtol=1e-9):
    assert_allclose(one.params, other.params, rtol=rtol, atol=rtol)
    assert_allclose(one.bse, other.bse, rtol=rtol)
    assert_allclose(one.llf, other.llf, rtol=rtol)


def virtual_age(terms, data, **options):
    response = "Recur(start, stop, event, id, pm=pm)" if "pm" in data else RESPONSE
    return rr.VirtualAge.from_formula(f"{response} ~ {terms}", data, **options)


def quietly(function, *args, **options):
    """Call something whose warnings are not what the test is about."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return function(*args, **options)


def additive(terms, data, **options):
    formula = f"Recur(start, stop, event, id, cause=cause) ~ {terms}"
    return rr.AdditiveCompetingRisks.from_formula(formula, data, **options)


def reloaded(fit, folder, rows=False, **options):
    """Save a fit in a folder, and load it again."""
    fit.save(folder / "fit.json", rows=rows)
    return rr.load(folder / "fit.json", **options)


def reference(name):
    """Read one of the tables that the R scripts in tests/reference wrote."""
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")
