"""Factors with many levels, whose columns are sparse, against the dense coding."""

import tracemalloc

import dask
import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import recurreg as rr
from partitioned import cut, frame_of
from recurreg.formula import expansion

LEFT = "Recur(start, stop, event, id) ~ "


def fleet(n_units, n_dealers, per_unit=4):
    rng, size = np.random.default_rng(0), n_units * per_unit
    unit = np.repeat(np.arange(n_units), per_unit)
    gaps = 0.01 + rng.exponential(size=(n_units, per_unit)) / rng.gamma(3, size=(n_units, 1))
    stop = gaps.cumsum(axis=1)
    return pd.DataFrame(
        {
            "id": unit,
            "start": np.column_stack([np.zeros(n_units), stop[:, :-1]]).ravel(),
            "stop": stop.ravel(),
            "event": rng.random(size) < 0.8,
            "dealer": np.char.add("d", (unit % n_dealers).astype(str)),
            "route": rng.integers(16, size=size),
            "shift": rng.choice(["day", "night"], size),
            "x": rng.normal(size=size),
            "w": rng.uniform(0.5, 2, n_units)[unit],
        }
    )


@pytest.fixture(scope="module")
def rows():
    return fleet(160, 18)


@pytest.fixture(autouse=True)
def few_levels_are_many(monkeypatch):
    monkeypatch.setattr(expansion, "_FEWEST_SPARSE_LEVELS", 16)


@pytest.fixture
def both(monkeypatch):
    """Give a function that makes something with sparse columns, and again with dense ones."""

    def make(build):
        ours = build()
        with monkeypatch.context() as patch:
            patch.setattr(expansion, "_FEWEST_SPARSE_LEVELS", np.inf)
            return ours, build()

    return make


@pytest.mark.parametrize(
    "terms",
    [
        "x + C(dealer, Treatment('d7')) + shift + C(route)",
        "x * dealer + bs(w, df=3)",
        "x:w:dealer",
        "shift:dealer",
        "dealer * shift",
        "C(dealer, Helmert) + C(route)",
    ],
)
def test_the_columns_are_those_of_formulaic(rows, terms):
    model = rr.AndersenGill.from_formula(LEFT + terms, rows)
    theirs = formulaic.model_matrix(terms, rows).drop(columns="Intercept")
    assert model.exog_names == list(theirs.columns)
    assert type(model.exog) is np.ndarray
    assert_allclose(model.exog, theirs.to_numpy(float), rtol=1e-13)


@pytest.mark.parametrize(
    ("terms", "options", "cov_type"),
    [
        ("dealer", {}, "nonrobust"),
        ("dealer + x + C(route) + offset(w)", {"ties": "efron", "weights": "w"}, "cluster"),
        ("x + dealer + strata(shift)", {"frailty": "gamma"}, "cluster"),
    ],
)
def test_a_fit_equals_the_dense_one(rows, both, terms, options, cov_type):
    rows = rows.assign(start=np.ceil(rows["start"] * 100), stop=np.ceil(rows["stop"] * 100))
    ours, theirs = both(lambda: rr.EGFRR.from_formula(LEFT + terms, rows, **options).fit(cov_type))
    assert_allclose(ours.params, theirs.params, atol=1e-7)
    assert_allclose(ours.cov_params(), theirs.cov_params(), atol=1e-8)
    assert_allclose(ours.predict(rows[:5]), theirs.predict(rows[:5]), atol=1e-7)
    curves = (each.baseline_cumulative_hazard([5, 50]) for each in (ours, theirs))
    assert_frame_equal(*curves, rtol=1e-6)


@pytest.mark.parametrize("terms", ["x + dealer + cluster(id)", "dealer + C(route) + strata(shift)"])
def test_partitions_that_lack_levels_give_the_dense_fit(rows, both, terms):
    rows = rows.sort_values(["dealer", "id", "stop"], ignore_index=True)
    rows = rows.assign(start=np.ceil(rows["start"] * 100), stop=np.ceil(rows["stop"] * 100))
    sources = [rows, frame_of(cut(rows, 36, 36, 400))]  # the first partition has one dealer
    with dask.config.set(scheduler="synchronous"):
        ours, theirs = both(
            lambda: rr.EGFRR.from_formula(
                LEFT + terms, sources.pop(), ties="efron", progress=False
            ).fit("cluster", progress=False)
        )
    assert_allclose(ours.params, theirs.params, atol=1e-8)
    assert_allclose(ours.cov_params(), theirs.cov_params(), atol=1e-9)
    curves = (each.baseline_cumulative_hazard([5, 50]) for each in (ours, theirs))
    assert_frame_equal(*curves, rtol=1e-7)


def test_a_saved_fit_predicts_for_one_row(rows, tmp_path):
    fit = rr.AndersenGill.from_formula(LEFT + "dealer + cluster(id)", rows[:200]).fit()
    for with_rows in (False, True):
        fit.save(tmp_path / "fit.json", rows=with_rows)
        predicted = rr.load(tmp_path / "fit.json").predict({"dealer": "d9"})
        assert_allclose(predicted, fit.params["dealer[T.d9]"])


@pytest.mark.parametrize(("level", "text"), [("d5", r"of 'dealer\[T.d5\]'"), ("d0", "reference")])
def test_a_level_without_events_is_named(rows, level, text):
    rows = rows.assign(event=rows["event"] & (rows["dealer"] != level))
    with pytest.warns(ConvergenceWarning, match=text):
        rr.AndersenGill.from_formula(LEFT + "x + dealer", rows).fit()


@pytest.mark.parametrize("terms", ["dealer + region", "dealer + strata(region)", "dealer + is_d3"])
def test_redundant_columns_get_the_dense_refusal(rows, both, terms):
    rows = rows.assign(region=rows["dealer"].str[:2], is_d3=1.0 * (rows["dealer"] == "d3"))

    def refusal():
        with pytest.raises(rr.DataError, match=r"collinear|constant") as caught:
            rr.AndersenGill.from_formula(LEFT + terms, rows, weights="w")
        return str(caught.value)

    assert_array_equal(*both(refusal))


def test_a_slope_in_each_stratum_does_not_depend_on_the_origin(rows):
    formula = LEFT + "x:dealer + strata(dealer)"
    near, far = (
        rr.AndersenGill.from_formula(formula, rows.assign(x=rows["x"] + origin)).fit()
        for origin in (0, 1e7)
    )
    assert_allclose(far.params, near.params, atol=1e-7)
    assert_allclose(far.bse, near.bse, rtol=1e-7)


def test_only_dense_columns_count_against_the_size_limit(rows, monkeypatch):
    monkeypatch.setenv("RECURREG_MAX_CELLS", "5000")
    fit = rr.EGFRR.from_formula(LEFT + "x + dealer", rows).fit()
    assert len(fit.predict(rows)) == len(rows)
    with pytest.raises(rr.RecurregError, match="640 by 19 cells"):
        _ = fit.model.exog
    with pytest.raises(rr.RecurregError, match="Round the times"):
        fit.baseline_cumulative_hazard()
    with pytest.raises(rr.RecurregError, match=r"The term 'C\(dealer, Helmert\)'"):
        rr.EGFRR.from_formula(LEFT + "C(dealer, Helmert)", rows)


def test_no_array_of_rows_by_levels_is_made(monkeypatch):
    monkeypatch.undo()
    # With one row to a unit and continuous times, units and event times are as many as the rows.
    rows = fleet(30_000, 200, per_unit=1)
    tracemalloc.start()
    try:
        rr.AndersenGill.from_formula(LEFT + "x + dealer", rows).fit("cluster").summary()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.6 * len(rows) * 200 * 8
