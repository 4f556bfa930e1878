"""Residuals of a proportional-intensity fit, and tests of its coefficients and assumptions."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core import cox
from recurreg.core.inference import chi_square_test, likelihood_ratio
from recurreg.core.records import remembered
from recurreg.core.residuals import RowResiduals, gap_table, schoenfeld, schoenfeld_table
from recurreg.errors import DataError, RecurregError, check_choice
from recurreg.models.intensity.estimation import IntensityFit, clustered, estimate
from recurreg.models.intensity.problem import EventNumberTerm, events_by_number
from recurreg.numerics import frailty, newton
from recurreg.numerics.blocks import total_by

_TEST_COLUMNS = ["statistic", "pvalue", "df"]


@remembered
def global_tests(fit: IntensityFit) -> pd.DataFrame:
    """Make the likelihood-ratio, Wald and score tests that every coefficient is zero."""
    problem, zero = fit.problem, 0 * fit.coefficients
    if not len(zero):
        return coefficient_tests(fit, fit.llnull)
    if fit.point:
        return coefficient_tests(fit, problem.with_frailty().maximise(zero, fixed=True).loglike)
    null = cox.evaluate(problem.likelihood, zero)
    if fit.cov_type == "nonrobust":
        variance = null.information
    else:
        variance = clustered(fit.data, null, np.eye(len(zero)))
    return coefficient_tests(fit, fit.llnull, (null.score, variance))


def coefficient_tests(
    fit: IntensityFit, llnull: float, score: tuple[Floats, Floats] | None = None
) -> pd.DataFrame:
    """Make those tests, given the log-likelihood at zero, and any `score` with its variance."""
    beta, tests = fit.coefficients, dict[str, Any]()
    if size := len(beta):
        tests["Likelihood ratio"] = likelihood_ratio(fit.llf, llnull)
        tests["Wald"] = beta @ newton.invert(fit.covariance[:size, :size], 1e-300) @ beta
    if size and score:
        tests["Score"] = score[0] @ newton.invert(score[1], 1e-300) @ score[0]
    if fit.n_clusters and fit.n_clusters <= size:  # their variances are singular
        tests |= {name: np.nan for name in tests if name != "Likelihood ratio"}
    return pd.DataFrame([chi_square_test(x, size) for x in tests.values()], [*tests], _TEST_COLUMNS)


def residuals(fit: IntensityFit, kind: str, by_unit: bool) -> Any:
    """Compute residuals of some `kind`. Any frailties are held at their estimates."""
    data, at = fit.data, fit.evaluation()
    if kind.endswith("schoenfeld"):
        return schoenfeld_table(at, kind, data.column_names)
    risk, weights = at.likelihood.risk, data.weights_or_ones.take(at.likelihood.risk.rows)
    rows = RowResiduals(data, np.flatnonzero(data.covariates.blanks.complete)[risk.rows], by_unit)
    if kind == "rescaled":
        return _rescaled_gaps(fit, rows.rows, risk.event, at.expected / weights)
    if kind in ("martingale", "deviance"):
        return rows.of_counts(kind, risk.event, at.expected / weights)
    scores = np.reshape(list(at.column_residuals()), (-1, len(weights)))
    scores = newton.invert(at.information) @ scores if kind == "dfbeta" else scores / weights
    return rows.of_scores(scores, data.column_names)


def _rescaled_gaps(fit: IntensityFit, rows: Any, event: Any, expected: Floats) -> pd.DataFrame:
    """Add up the `expected` events of some `rows` over each gap between a unit's events."""
    unit, number = fit.data.rows.unit_number[rows], fit.problem.history().event_number[rows]
    # A site's units have no common past, so its frailty stays at its estimate.
    variance = fit.frailty_variance if fit.sites is None else 0.0
    expected = expected / fit.point.frailties[unit] if fit.point and variance else expected
    (unit, number), gap = np.unique([unit, number], axis=1, return_inverse=True)
    length, event = np.maximum(total_by(gap.ravel(), expected), 0), total_by(gap.ravel(), event) > 0
    length = frailty.given_the_past(unit, length, event, variance)
    return gap_table(fit.data.rows.ids.take(unit), number, length, event)


def proportional_hazards_test(fit: IntensityFit, transform: str) -> pd.DataFrame:
    """Make the score test of adding each term times a function of age, and then of adding all."""
    remedy = "Test the tt() term's own coefficient, or run this on the model without it."
    cox.refuse_age_terms(fit.info, "The test of proportional hazards", remedy)
    at, names = fit.evaluation(), fit.data.column_names
    (time_index, values), scale = schoenfeld(at), _age_scale(fit, transform)
    scale = (scale - scale[time_index].mean()) / (scale[time_index].std() or np.inf)
    score = (scale[time_index] * at.likelihood.observed()[at.likelihood.risk.event]) @ values
    cross, squares = at.information_weighted(scale), at.information_weighted(scale**2)
    variance = squares - cross @ newton.invert(at.information) @ cross

    def test(members: list[str]) -> tuple[float, float, int]:
        own = fit.info.places(members)
        inverse = newton.invert(variance[np.ix_(own, own)], 1e-300)
        return chi_square_test(float(score[own] @ inverse @ score[own]), len(own))

    terms = {**fit.info.terms, "GLOBAL": names} if names else {}
    return pd.DataFrame([*map(test, terms.values())], list(terms), _TEST_COLUMNS)


def _age_scale(fit: IntensityFit, transform: str) -> Floats:
    """Transform the age of each event time."""
    check_choice("transform", transform, ["km", "rank", "log", "identity"])
    ages = fit.problem.likelihood.risk.ages
    if transform == "log" and ages.min() <= 0:
        raise DataError("An event at age 0 has no log. Use transform='km' or 'rank'.")
    if transform in ("log", "identity"):
        return np.log(ages) if transform == "log" else ages
    exposure = fit.problem.exposure().among(fit.data.covariates.blanks.complete)
    # Ages that differ only by rounding must have the same rank.
    entry, exit, rounded = (x.astype(np.float32) for x in (exposure.entry, exposure.exit, ages))
    exits = np.sort(exit)
    if transform == "rank":
        return (np.searchsorted(exits, rounded) + np.searchsorted(exits, rounded, "right")) / 2
    times, events = np.unique(exit[exposure.event], return_counts=True)
    at_risk = np.searchsorted(np.sort(entry), times) - np.searchsorted(exits, times)
    survival = np.cumprod(np.append(1, 1 - events / np.maximum(at_risk, events)))
    return 1 - survival[np.searchsorted(times, rounded)]


def exponent_test(fit: IntensityFit) -> tuple[float, float, int]:
    """Test the fit's a(j) against a free one, with the sparse event numbers pooled in both."""
    if (exponent := fit.term.exponent) is None:
        raise RecurregError("The test is of a chosen exponent. Fit with one, such as 'linear'.")
    history, complete = fit.problem.history(), fit.data.covariates.blanks.complete
    last = EventNumberTerm.of("free", events_by_number(history, complete)).last
    if last < 3:
        raise DataError(
            "The test needs 10 second events and 10 later ones. With fewer, any exponent fits."
        )
    choices = exponent(np.arange(1, last + 1)), "free"
    pooled, free = (estimate(fit.problem.with_exponent(each), "nonrobust") for each in choices)
    return chi_square_test(likelihood_ratio(free.llf, pooled.llf), last - 2)
