"""The summary of a model of counts, and what it says in plain words."""

import pandas as pd

from recurreg._base import Floats
from recurreg.core import summary
from recurreg.core.parametric import shape_sentence, without_wald_tests
from recurreg.models.counts.diagnostics import pearson_test
from recurreg.models.counts.estimation import CountFit, StepFit
from recurreg.tables import p_value

_COVARIANCES = {
    "nonrobust": "The errors allow for estimating the dispersion, as in SAS and statsmodels.",
    "glm": "The errors take the dispersion as known, as in R's glm.nb.",
}


def likelihood_summary(
    fit: CountFit, labels: summary.Labels, table: pd.DataFrame
) -> summary.Contents:
    """Lay out a fit by maximum likelihood, and say how its intervals and tests were made."""
    is_steady, names = fit.coordinates.has_intercept, list(table.index)
    facts = {} if is_steady else {"Baseline": "power law"}
    notes, variance = [], names[-1:] if fit.info.frailty else []
    if is_steady:
        rows = fit.problem.likelihood.rows
        facts["Time at risk"] = f"{fit.law.typical_age * rows.weights @ rows.stop:,.6g}"
        notes += [_COVARIANCES[fit.cov_type]] if fit.cov_type in _COVARIANCES else []
    size = len(fit.info.covariate_names)
    without_wald_tests(table, variance, [] if is_steady else names[size : size + 2])
    if fit.info.frailty:
        notes.append(_variance_note(fit))
    elif pearson := pearson_test(fit):
        facts["Pearson chi2 / df"] = f"{pearson[0]:.3f}"
    facts |= summary.likelihood_facts(fit)
    return summary.panels(fit, labels, facts, table, "rate ratio"), [*doubts(fit), *notes]


def step_summary(fit: StepFit, labels: summary.Labels, table: pd.DataFrame) -> summary.Contents:
    """Lay out a fit by pseudo-likelihood."""
    facts = {
        "Baseline": "step",
        "Estimator": "pseudo-likelihood",
        "Inspection ages": f"{len(fit.times):,}",
        "Converged": "yes" if fit.converged else "NO",
    }
    return summary.panels(fit, labels, facts, table, "rate ratio"), []


def doubts(fit: CountFit) -> list[str]:
    """Say so, if the errors assume Poisson counts and the counts vary more than that."""
    if fit.coordinates.has_intercept or fit.cov_type != "nonrobust" or not fit.converged:
        return []
    ratio, pvalue = pearson_test(fit) or (1.0, 1.0)
    if pvalue >= 0.05:
        return []
    errors, remedy = "the standard errors", "Fit with frailty='gamma' or cov_type='cluster'."
    if fit.info.frailty:
        errors, remedy = "the standard error of the shape", "Fit with cov_type='cluster'."
    elif fit.info.n_units == 1:
        remedy = "Look at plot_mean_count() for where the power law fails."
    return [
        f"The counts stray further from the fit than Poisson counts would (Pearson's test, p: "
        f"{p_value(pvalue)}), so {errors} may be {ratio**0.5:.1f} times too small. "
        f"{remedy}"
    ]


def sentences(fit: CountFit, ends: Floats) -> dict[str, str]:
    """Word the baseline, given the 95% intervals of the parameters."""
    said = dict(zip(["the errors"], doubts(fit), strict=False))
    if fit.coordinates.has_intercept:
        return said
    (place,) = fit.info.places(["shape"])
    return said | {"shape": shape_sentence(fit.params[place], ends[place], "rate of events")}


def _variance_note(fit: CountFit) -> str:
    name = fit.info.names[-1].replace("_", " ")
    if fit.on_boundary:
        return (
            f"The {name} is on the boundary, at 0: the units differ no more than chance would "
            "have it, and the other estimates are those of Poisson regression. Its interval comes "
            "from the profile likelihood, and its standard error from the length of that interval."
        )
    interval = "a profile-likelihood interval and " * (fit.cov_type in _COVARIANCES)
    return f"The {name} has {interval}a likelihood-ratio test, which allows for the boundary at 0."
