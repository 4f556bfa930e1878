"""Trend tests on rounded times. benchmarks/checks_study.py measures their sizes."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import recurreg as rr
from helpers import quietly
from recurreg.nonparametric.trend import _over_all_orders


def watched(times, entry, end, rounded):
    """Make rows of a matrix of event times, rounding those alone and keeping them in the record."""
    unit, place = np.nonzero(np.c_[(times > entry[:, None]) & (times <= end[:, None]), end > 0])
    stop, event = np.c_[times, end][unit, place], place < times.shape[1]
    stop = np.where(event, rounded(stop, unit).clip(entry[unit], end[unit]), stop)
    start = np.where(np.diff(unit, prepend=-1) > 0, entry[unit], np.roll(stop, 1))
    return rr.Recur(start, stop, event, unit)


def first_of_month(days, unit):
    origin = unit * 37 % 700
    dates = (days + origin).astype(int).astype("M8[D]")
    return dates.astype("M8[M]").astype("M8[D]").astype(float) - origin


ROUNDINGS = {
    "up": lambda t, _: np.ceil(t / 30) * 30,
    "down": lambda t, _: np.floor(t / 30.4) * 30.4,
    "nearest": lambda t, _: np.round(t / 30) * 30,
    "calendar weeks": lambda t, unit: (t + unit % 7) // 7 * 7 - unit % 7,
    "calendar months": first_of_month,
}


def normal_scores(tests):
    """Put the chi-square on the scale of the others, with a rise as positive."""
    statistic, df = tests["statistic"], tests["df"]
    return statistic.where(df.isna(), (df - statistic) / np.sqrt(2 * df))


@pytest.mark.parametrize("way", ROUNDINGS)
@pytest.mark.parametrize("design", ["unequal ends", "late entry", "to a failure"])
def test_rounding_makes_no_trend(way, design):
    rng, n = np.random.default_rng(0), 10_000  # so many that half a period is 10 standard errors
    times = rng.exponential(90, (n, 25)).cumsum(axis=1)
    entry = rng.uniform(0, 100, n) * (design == "late entry")
    end = rng.uniform(250, 500, n)
    if design == "to a failure":
        times = ROUNDINGS[way](times[:, :5], np.arange(n)[:, None]).clip(0)
        rows = rr.Recur(
            np.c_[entry, times[:, :-1]].ravel(), times.ravel(), 1, np.arange(5 * n) // 5
        )
    else:
        rows = watched(times, entry, end, ROUNDINGS[way])
    # An event that is rounded back to a late entry draws a warning of its own.
    assert normal_scores(quietly(rr.trend_test, rows)).abs().max() < 3.3


@pytest.mark.parametrize("way", ROUNDINGS)
def test_a_real_trend_is_still_found(way):
    rng, n = np.random.default_rng(0), 1_000
    times = 150 * rng.exponential(1, (n, 30)).cumsum(axis=1) ** 0.7
    rows = watched(times, np.zeros(n), np.full(n, 600.0), ROUNDINGS[way])
    assert normal_scores(rr.trend_test(rows)).min() > 3.3


def test_by_hand():
    times = np.array([0, 1, 1, 2, 3, 3, 3, 4, 4, 4, 4, 5.0])
    tests = rr.trend_test(rr.Recur(np.r_[0, times[:-1]], times, np.ones(12), np.ones(12)))
    inner = times[1:-1].astype(int)  # 10 events in periods 1 to 4
    means = np.array([integrate.quad(lambda t: np.log(4 / t), k, k + 1)[0] for k in range(4)])
    # The gaps are all 1, and end in 1, 3 and 4 events.
    sums = [np.dot(order, [1, 2, 3]) for order in itertools.permutations([1, 3, 4])]
    expected = [
        (inner.sum() - 25) / np.sqrt(10 * 15 / 12),
        2 * means[inner - 1].sum() / means.var(),
        (sums[0] - np.mean(sums)) / np.std(sums),
    ]
    assert_allclose(tests["statistic"], expected)
    assert tests.loc["mil-hdbk-189", "df"] == pytest.approx(20 / means.var())


def test_the_variance_is_that_over_all_orders():
    gaps, events = np.array([1, 4, 2, 7, 1.0]), np.array([2, 1, 3, 1, 1.0])
    sums = [
        np.triu(np.outer(gaps[order], events[order]) - np.outer(events[order], gaps[order])).sum()
        / 2
        for order in map(list, itertools.permutations(range(5)))
    ]
    assert_allclose(_over_all_orders(np.zeros(5, int), gaps, events), [sums[0], np.var(sums)])


def test_fine_rounding_leaves_the_usual_statistics():
    seats = rr.datasets.load("valve_seats")  # in days
    end = seats.groupby("id")["stop"].transform("max")[seats["event"] == 1]
    times = seats["stop"][end.index]
    tests = rr.trend_test("Recur(start, stop, event, id)", seats)["statistic"]
    expected = [
        (times - end / 2).sum() / np.sqrt((end**2).sum() / 12),
        2 * np.log(end / times).sum(),
    ]
    assert_allclose(tests[:2], expected)


def test_a_renewal_process_that_is_entered_late_has_no_trend():
    rng, n = np.random.default_rng(0), 2_000
    times = rng.weibull(3, (n, 25)).cumsum(axis=1)
    rows = watched(times, rng.uniform(2, 4, n), np.full(n, 9.0), lambda t, _: t)
    assert abs(rr.trend_test(rows, test="lewis-robinson")["statistic"].item()) < 3


def test_too_few_periods_give_no_answer():
    events = {"id": np.arange(40), "time": 1 + np.arange(40) % 2}
    rows = rr.from_events(events, end=2.5)
    with pytest.warns(rr.DataWarning, match="too coarsely"):
        tests = rr.trend_test("Recur(start, stop, event, id)", rows, test="laplace")
    assert tests["pvalue"].isna().all()
