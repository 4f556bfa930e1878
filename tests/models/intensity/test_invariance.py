"""Changes to the data that must not change the fit."""

from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from helpers import assert_same_fit, egfrr

AWKWARD = pd.read_csv(Path(__file__).parents[2] / "reference" / "awkward.csv")
AGES = np.array([0, 1, 2.5, 7, 12])

generators = st.integers(0, 2**32).map(np.random.default_rng)
ties = st.sampled_from(["breslow", "efron"])


def some_units(rng):
    return AWKWARD[AWKWARD["id"].isin(rng.choice(AWKWARD["id"].unique(), 50))]


def fit(rows, ties):
    model = egfrr("load + site", rows, ties=ties, late_entry="from_zero", weights="weight")
    return model.fit(cov_type="cluster")


def assert_same_answers(one, other, time_unit=1.0):
    assert_same_fit(one, other)
    assert_allclose(
        one.baseline_cumulative_hazard(AGES),
        other.baseline_cumulative_hazard(AGES / time_unit),
        rtol=1e-9,
    )


@given(generators, ties)
def test_row_order(rng, ties):
    rows = some_units(rng)
    # Nothing but their order says which of several zero-length rows at one time came first.
    rows = rows[~rows.duplicated(["id", "start", "stop"])]
    assert_same_answers(fit(rows, ties), fit(rows.sample(frac=1, random_state=rng), ties))


@given(generators, ties, st.sampled_from([int, float, str, "unit {}".format]))
def test_id_labels(rng, ties, spell):
    rows = some_units(rng)
    labels = rng.permutation(1000) - 500
    relabelled = rows.assign(id=[spell(labels[each]) for each in rows["id"]])
    assert_same_answers(fit(rows, ties), fit(relabelled, ties))


@given(generators, ties, st.sampled_from([7, 10, 365.25, 1 / 86_400]) | st.floats(1e-9, 1e9))
def test_time_unit(rng, ties, unit):
    rows = some_units(rng)
    rescaled = rows.assign(start=rows["start"] / unit, stop=rows["stop"] / unit)
    assert_same_answers(fit(rows, ties), fit(rescaled, ties), unit)


@given(generators, ties, st.booleans())
def test_splitting_rows(rng, ties, at_whole_times):
    rows = some_units(rng)
    cut = rng.uniform(rows["start"], rows["stop"])
    cut = np.floor(cut) if at_whole_times else cut  # where other units have their events
    is_split = (rng.random(len(rows)) < 0.5) & (cut > rows["start"])
    earlier = rows.assign(stop=cut, event=0)[is_split]
    later = rows.assign(start=rows["start"].mask(is_split, cut))
    assert_same_answers(fit(rows, ties), fit(pd.concat([earlier, later]), ties))


@given(generators, ties, st.sampled_from([1e6, -1e6]))
def test_shifting_a_covariate(rng, ties, shift):
    rows = some_units(rng)
    plain, shifted = fit(rows, ties), fit(rows.assign(load=rows["load"] + shift), ties)
    assert_same_fit(plain, shifted, rtol=1e-8)  # the shift itself rounds the tenth digit
    assert_allclose(
        plain.baseline_cumulative_hazard(AGES, centered=True),
        shifted.baseline_cumulative_hazard(AGES, centered=True),
        rtol=1e-8,
    )


@given(generators, ties, st.sampled_from([1e-12, 1e-3, 1e12]))
def test_rescaling_a_covariate(rng, ties, scale):
    rows = some_units(rng)
    plain, scaled = fit(rows, ties), fit(rows.assign(load=rows["load"] * scale), ties)
    assert_allclose(scaled.params * [1, scale, 1], plain.params, rtol=1e-9)
    assert_allclose(scaled.global_tests(), plain.global_tests(), rtol=1e-7)


@given(generators)
def test_whole_weights_are_copies_of_a_unit(rng):
    rows = some_units(rng)
    rows = rows.assign(copies=rows["id"] % 4)
    copied = pd.concat(rows[rows["copies"] > n].eval(f"id = id + {1000 * n}") for n in range(3))
    assert_same_answers(
        egfrr("load", rows, weights="copies", late_entry="from_zero").fit(),
        egfrr("load", copied, late_entry="from_zero").fit(),
    )
