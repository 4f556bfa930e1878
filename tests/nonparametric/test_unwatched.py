"""Ages at which nobody was watched are not ages without risk."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, rows_of

# Nobody is watched before 3, or from 6 to 8.
ROWS = rows_of((1, 3, 4, 1), (1, 4, 6, 0), (2, 3.5, 5, 0), (2, 8, 9, 1), (2, 9, 10, 0))


def test_the_mcf_is_blank_there_and_says_what_it_leaves_out():
    with pytest.warns(rr.DataWarning, match="from 0 to 3, or from 6 to 8.*not the full mean"):
        fit = rr.MCF.from_formula(f"{RESPONSE} ~ 1", ROWS).fit()
    curve = fit.curve([0, 2, 3, 6, 7, 8, 10])
    assert_allclose(curve["estimate"], [0, np.nan, 0, 0.5, np.nan, 0.5, 1.5])
    assert curve.loc[[2, 7]].isna().all(axis=None)
    assert "not the full mean" in " ".join(str(fit.summary()).split())
    ax = fit.plot().axes[0]
    assert ax.get_ylabel() == "Mean cumulative events at the watched ages"
    x, y = ax.lines[-1].get_data()
    assert np.isnan(y[(x > 6) & (x < 8)]).tolist() == [True]


def test_only_the_group_that_was_not_watched_is_named():
    rows = rows_of((1, 0, 4, 1, "a"), (2, 2, 5, 1, "b"), extra=["g"])
    with pytest.warns(rr.DataWarning, match=r"at ages from 0 to 2 where g = b\. "):
        fit = rr.MCF.from_formula(f"{RESPONSE} ~ g", rows).fit()
    assert_allclose(fit.curve(1)["estimate"], [0, np.nan])


def test_a_hole_that_another_unit_covers_is_no_fault():
    rows = rows_of((1, 0, 0.3, 1), (1, 0.5, 1, 0), (2, 0.1 + 0.2, 0.5, 1))
    assert rr.MCF.from_formula(f"{RESPONSE} ~ 1", rows).fit().curve(0.4)["estimate"].item() == 1


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (rr.GapSurvival, {}),
        (rr.GapSurvival, {"method": "wang-chang"}),
        (rr.GapSurvival, {"method": "frailty"}),
        (rr.RepairSurvival, {}),
    ],
)
def test_survival_curves_do_likewise(estimator, options):
    lives = {"entry": [2, 2, 3], "time": [4, 5, 6], "event": [1, 1, 0]}
    model = estimator.from_formula(
        "Surv(time, event, entry) ~ 1", lives, late_entry="from_zero", **options
    )
    with pytest.warns(rr.DataWarning, match="from 0 to 2.*too high"):
        assert model.fit().curve([1, 4])["estimate"].isna().tolist() == [True, False]


def test_a_competing_risks_summary_says_so():
    rows = ROWS.assign(cause=["a", None, None, "b", None])
    fit = rr.AdditiveCompetingRisks.from_formula(f"{RESPONSE[:-1]}, cause=cause) ~ 1", rows).fit()
    assert "from 0 to 3, or from 6 to 8" in " ".join(str(fit.summary()).split())
