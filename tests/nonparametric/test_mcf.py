import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, quietly


def mcf(rows, right="1", extra=""):
    return rr.MCF.from_formula(f"Recur(start, stop, event, id{extra}) ~ {right}", rows).fit()


def by_definition(rows, time, costs):
    """Nelson's estimate and Lawless and Nadeau's error, one event time after another."""
    mean, residuals = 0, pd.Series(0.0, rows["id"].unique())
    for now in rows.loc[(rows["event"] == 1) & (rows["stop"] <= time), "stop"].unique():
        watched = rows.loc[(rows["start"] < now) & (now <= rows["stop"]), "id"].unique()
        spent = (costs * rows["event"] * (rows["stop"] == now)).groupby(rows["id"]).sum()[watched]
        mean += spent.mean()
        residuals[watched] += (spent - spent.mean()) / len(watched)
    return mean, np.linalg.norm(residuals)


def test_valve_seats():
    curve = mcf(rr.datasets.load("valve_seats")).curve([-1, 0, 100, 400, 650, 762])
    assert_allclose(curve["estimate"], [0, 0, 0.146341463, 0.658536585, 1.320465291, np.nan])
    assert curve.iloc[1].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("time", [3, 20.5, 45])
def test_late_entry_holes_and_costs(awkward, time):
    rows = awkward.assign(cost=awkward["weight"] * awkward["event"])
    curve = mcf(rows, extra=", cost=cost").curve(time)
    assert_allclose(curve.iloc[0, :2], by_definition(rows, time, rows["cost"]))


@pytest.mark.parametrize(
    ("name", "cost", "time"), [("cylinders", "count", 1500), ("earthmoving_machines", "cost", 3000)]
)
def test_real_costs(reference_data, name, cost, time):
    rows = reference_data(name)
    curve = mcf(rows, extra=f", cost={cost}").curve(time)
    assert_allclose(curve.iloc[0, :2], by_definition(rows, time, rows[cost]))


def test_causes_add_up(masked):
    fit = mcf(masked, "size", ", cause=cause")
    parts = fit.by_cause([5, 10])["estimate"].unstack("cause")
    assert set(parts) == {"jam", "leak", "wear", "(unknown)"}
    assert_allclose(parts.sum(axis=1), fit.curve([5, 10])["estimate"])
    assert len(fit.plot(by_cause=True).axes) == 3


def test_the_test_of_groups_is_the_robust_score_test(awkward):
    cox = rr.AndersenGill.from_formula(f"{RESPONSE} ~ brand", awkward).fit("cluster")
    assert_allclose(mcf(awkward, "brand").test_groups(), cox.global_tests().loc["Score"])


def test_a_band_ends_with_ten_units_and_follows_its_seed(cgd):
    fit = mcf(cgd)
    band = fit.band([200, 430], seed=0, n_boot=200)
    assert band.loc[200, "upper"] > fit.curve(200)["upper"].item()
    assert band.loc[430].isna().tolist() == [False, False, True, True]
    assert band.equals(fit.band([200, 430], seed=0, n_boot=200))


def test_blank_groups_and_groups_without_events(cgd):
    rows = cgd.assign(kind=np.where(cgd.groupby("id")["event"].transform("sum") > 0, "ill", "well"))
    rows.loc[rows["id"] == 1, "kind"] = None
    with pytest.warns(rr.DataWarning, match="Blank values in 'kind'"):
        fit = mcf(rows, "kind")
    assert fit.curve(300).loc["well", 300].tolist() == [0, 0, 0, 0]
    assert "kind = well" in str(fit.summary())


@pytest.mark.parametrize(("cost", "message"), [(np.nan, "every event a cost"), (1, "has no event")])
def test_refused_costs(cgd, cost, message):
    with pytest.raises(rr.DataError, match=message):
        quietly(mcf, cgd.assign(cost=cost), extra=", cost=cost")


def test_whole_weights_are_copies_of_units(cgd):
    cgd["n"] = cgd["id"] % 4
    copies = cgd.loc[cgd.index.repeat(cgd["n"])]
    copies["id"] = 10 * copies["id"] + copies.groupby(level=0).cumcount()
    formula = "Recur(start, stop, event, id) ~ treat"
    weighted = rr.MCF.from_formula(formula, cgd, weights="n").fit()
    plain = rr.MCF.from_formula(formula, copies).fit()
    assert_allclose(weighted.curve(), plain.curve())
    assert_allclose(weighted.test_groups(), plain.test_groups())
    assert_allclose(*(fit.band([100, 300], seed=0) for fit in (weighted, plain)), atol=0.03)
    assert str(weighted.summary().tables[0]) == str(plain.summary().tables[0])


def test_other_weights_are_sampling_weights(cgd):
    """Weights of 0.5 and 1 act as one and two copies of a unit within one cluster."""
    cgd["n"] = 1 + cgd["id"] % 2
    copies = cgd.loc[cgd.index.repeat(cgd["n"])]
    copies["copy"] = 10 * copies["id"] + copies.groupby(level=0).cumcount()
    weighted = rr.MCF.from_formula(
        "Recur(start, stop, event, id) ~ treat", cgd, weights=cgd["n"] / 2
    )
    plain = rr.MCF.from_formula("Recur(start, stop, event, copy) ~ treat + cluster(id)", copies)
    assert_allclose(weighted.fit().curve(), plain.fit().curve())
    assert_allclose(weighted.fit().test_groups(), plain.fit().test_groups())


def test_blocks_of_rows_give_the_same_variance(monkeypatch):
    rows = rr.datasets.load("cgd").assign(site=lambda d: d["id"] % 11)
    formulas = [f"Recur(start, stop, event, id) ~ {x}" for x in ("1", "cluster(site)")]
    whole = [rr.MCF.from_formula(each, rows).fit().curve() for each in formulas]
    monkeypatch.setattr("recurreg.numerics.marked_rows._BLOCK", 7)
    for formula, expected in zip(formulas, whole, strict=True):
        assert_allclose(rr.MCF.from_formula(formula, rows).fit().curve(), expected, rtol=1e-10)
