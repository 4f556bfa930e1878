"""Event numbers and gap ages, and what unusual histories do to a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import recurreg as rr
from helpers import assert_same_fit, egfrr, rows_of
from recurreg.data.history import derive_history
from recurreg.data.timeline import Timeline

OPEN = -np.inf  # the entry of a row that is at risk at age 0


def history_of(*rows, **options):
    history = derive_history(Timeline(rr.Recur(*np.transpose(rows), id=1)), **options)
    return np.transpose([history.event_number, history.gap_start, history.gap_stop, history.event])


def test_the_clock_runs_through_a_split_and_a_hole():
    found = history_of((0, 2, 0), (2, 5, 1), (7, 9, 0), (9, 10, 1), (10, 12, 0))
    expected = [(1, OPEN, 2, 0), (1, 2, 5, 1), (2, 2, 4, 0), (2, 4, 5, 1), (3, OPEN, 2, 0)]
    assert_array_equal(found, expected)


def test_a_second_event_at_one_time_has_gap_zero():
    found = history_of((5, 8, 0), (5, 5, 1), (0, 5, 1))
    assert_array_equal(found, [(3, OPEN, 3, 0), (2, OPEN, 0, 1), (1, OPEN, 5, 1)])


def test_a_row_split_at_its_very_end_is_one_event():
    assert_array_equal(history_of((0, 5, 0), (5, 5, 1))[:, 3], [1, 0])


def test_late_entry_runs_from_zero_or_restarts():
    rows = [(3, 5, 1), (5, 6, 0)]
    assert_array_equal(history_of(*rows)[0], (1, 3, 5, 1))
    assert_array_equal(history_of(*rows, restart_at_entry=True)[0], (1, OPEN, 2, 1))


def test_rows_that_meet_up_to_rounding_neither_overlap_nor_leave_a_hole():
    found = history_of((0, 0.1 + 0.2, 1), (0.3, 0.7, 1), (0.7 + 1e-16, 1, 0))
    assert_array_equal(found[:, 1], [OPEN] * 3)


def test_zero_length_censored_rows_change_nothing(claims):
    idle = claims.assign(start=claims["stop"], event=0)
    inside = claims.assign(start=claims["stop"] - 0.5, stop=claims["stop"] - 0.5, event=0)
    padded = pd.concat([idle, claims, inside, claims.assign(start=0, stop=0, event=0)])
    assert_same_fit(egfrr("usage_rate", padded).fit(), egfrr("usage_rate", claims).fit())


def test_a_single_unit():
    # Gaps of 3, 1, 2 and a censored 4, with a(j) = 0, 1, 2, 3.
    rows = rows_of((1, 0, 3, 1), (1, 3, 4, 1), (1, 4, 6, 1), (1, 6, 10, 0))
    fit = egfrr("1", rows).fit()
    r = np.exp(np.linspace(-2, 2, 400_001))
    loglike = np.log(r**3 / (1 + r + r**2 + r**3) / (1 + r**2 + r**3) / (1 + r**3))
    assert_allclose([fit.llf, fit.rho], [loglike.max(), r[loglike.argmax()]], rtol=1e-5)
    with pytest.raises(rr.DataError, match="several clusters"):
        fit.model.fit(cov_type="cluster")


class TestLateEntry:
    @pytest.fixture
    def late(self, claims):
        delay = 10 * (claims["id"] > 60)
        return claims.assign(start=claims["start"] + delay, stop=claims["stop"] + delay)

    def test_the_default_warns_and_runs_from_zero(self, late):
        with pytest.warns(rr.DataWarning, match="9 units.*unit 61.*late_entry='restart'") as caught:
            fit = egfrr("usage_rate", late).fit()
        assert "recurreg" not in caught[0].filename.split("/")[-2:]
        assert_same_fit(fit, egfrr("usage_rate", late, late_entry="from_zero").fit())
        assert "Late entry: 9 units" in fit.summary().as_text()

    def test_restarting_undoes_the_delay(self, late, claims):
        restarted = egfrr("usage_rate", late, late_entry="restart").fit()
        assert_same_fit(restarted, egfrr("usage_rate", claims).fit())


class TestBlankCovariate:
    @pytest.fixture
    def blank(self, claims):
        assert claims.loc[0, "event"] == 1
        return claims.assign(usage_rate=claims["usage_rate"].mask(claims.index == 0))

    def test_the_row_leaves_the_likelihood_but_not_the_history(self, blank, claims):
        with pytest.warns(rr.DataWarning, match=r"'usage_rate' \(1\).*row 0 of unit 1"):
            fit = egfrr("usage_rate", blank).fit()
        assert fit.model.exog[0, 0] == 1  # the first row left is that unit's second
        weightless = egfrr("usage_rate", claims, weights=(claims.index > 0) * 1.0)
        assert_same_fit(fit, weightless.fit())
        assert (fit.nobs, fit.n_events) == (len(claims) - 1, claims["event"].sum() - 1)
        assert "Rows dropped (missing): 1" in " ".join(fit.summary().as_text().split())

    def test_it_can_be_refused(self, blank):
        with pytest.raises(rr.DataError, match=r"'usage_rate'.*row 0 of unit 1.*missing='drop'"):
            egfrr("usage_rate", blank, missing="raise")

    def test_a_blank_in_an_unused_column_does_not_matter(self, blank):
        assert egfrr("brand", blank, missing="raise").nobs == len(blank)


def test_an_event_in_a_hole_only_moves_the_history_on(claims):
    extra = rows_of((99, 0, 5, 0), (99, 20, 20, 1), (99, 20, 400, 0))
    with pytest.warns(rr.DataWarning, match="1 event fell outside.*unit 99"):
        model = egfrr("1", pd.concat([claims, extra], ignore_index=True))
    assert (model.n_events, model.exog[-1, 0]) == (claims["event"].sum(), 1)
