"""Times stored as 32-bit floats keep their ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.data.lattice import widened


@pytest.mark.parametrize("unit", [7, 10, 24, 30.4375, 365.25, np.pi])
@pytest.mark.parametrize(
    ("size", "low", "high"), [(40, 0, 400), (5_000, 0, 40_000), (300, 9_000, 12_000)]
)
def test_the_lost_digits_come_back(unit, size, low, high):
    days = np.random.default_rng(0).integers(low, high, size)
    times = widened((days / unit).astype(np.float32).astype(float))
    assert_allclose(times, days / unit, rtol=5e-7)
    assert_allclose(times * days.max(), days * times.max(), rtol=1e-14)  # on one step, so ties hold


@pytest.mark.parametrize("size", [1, 3, 30, 30_000])
def test_times_that_were_never_rounded_are_left_alone(size):
    rng = np.random.default_rng(0)
    for times in (
        rng.exponential(9, size).astype(np.float32).astype(float),
        rng.integers(0, 999, size) / 7,
    ):
        assert_array_equal(widened(times), times)


def in_weeks(rows, dtype):
    return rows.assign(**{name: (rows[name] / 7).astype(dtype) for name in ("start", "stop")})


@pytest.mark.parametrize(
    ("model", "options"),
    [(rr.EGFRR, {}), (rr.PWP, {"ties": "efron"}), (rr.VirtualAge, {"baseline": "weibull"})],
)
def test_fits_are_those_of_the_full_times(model, options, cgd):
    one, other = (
        quietly(model.from_formula(f"{RESPONSE} ~ treat", in_weeks(cgd, dtype), **options).fit)
        for dtype in (np.float32, np.float64)
    )
    assert_array_equal([*one.params, one.llf], [*other.params, other.llf])


@pytest.mark.parametrize("estimator", [rr.GapSurvival, rr.MCF])
def test_so_are_curves_even_at_32_bit_times(estimator, cgd):
    one, other = (
        estimator.from_formula(f"{RESPONSE} ~ 1", rows).fit().curve(rows["stop"])
        for rows in (in_weeks(cgd, np.float32), in_weeks(cgd, np.float64))
    )
    assert_array_equal(one, other)


def test_other_layouts_are_mended_before_any_sum():
    days = np.random.default_rng(0).integers(1, 60, 50)
    single, unit = (days / 7).astype(np.float32), np.arange(50) // 5
    stops = rr.from_gaps({"id": unit, "gap": single})["stop"]
    assert_allclose(stops, days.reshape(10, 5).cumsum(axis=1).ravel() / 7, rtol=1e-14)
    units = {"id": np.arange(50), "in_service": single}
    rows = rr.from_logs(units, {"id": np.arange(50), "date": single + np.float32(3 / 7)}, freeze=20)
    assert_allclose(rows.query("event == 1")["stop"], 3 / 7, rtol=1e-13)
