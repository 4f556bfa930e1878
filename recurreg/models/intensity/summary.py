"""What the summary of a proportional-intensity fit shows."""

import numpy as np
import pandas as pd

from recurreg.errors import count
from recurreg.models.intensity.results import IntensityResults
from recurreg.models.summary import Labels, Panel, Summary, number, p_value, ratio


def summarise(
    fit: IntensityResults,
    labels: Labels,
    alpha: float,
    own_facts: dict[str, str],
    ratio_names: dict[str, str],
    own_notes: list[str],
) -> Summary:
    """Gather the panels; the last three arguments are the particular model's part."""
    model = fit.model
    ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    coefficients = pd.DataFrame(
        np.column_stack([fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(alpha)]),
        labels.parameters,
        ["coef", "std err", "z", "P>|z|", *ends],
    )
    ratios = fit.hazard_ratios(alpha).set_axis(labels.parameters).rename(index=ratio_names)
    tests = fit.global_tests()[["statistic", "df", "pvalue"]]
    fixed = "{:.3f}".format
    panels = [
        Panel.of_facts({**labels.response, **_data_facts(fit)}, {**own_facts, **_fit_facts(fit)}),
        Panel.of_numbers(coefficients, [number, number, fixed, p_value, number, number]),
        Panel.of_numbers(ratios.set_axis(["hazard ratio", *ends], axis=1), [ratio] * 3),
        Panel.of_numbers(tests.set_axis(["chi2", "df", "P>chi2"], axis=1), [fixed, str, p_value]),
    ]
    notes = [*fit._problems, *own_notes]
    if model._blanks.by_column:
        notes.append(f"{model._blanks.describe()}. They count only in their units' histories.")
    if fit.cov_type == "cluster":
        notes.append(
            "The Wald and score tests allow for clustering; the likelihood ratio does not."
        )
    return Summary(labels.title, panels, notes)


def _data_facts(fit: IntensityResults) -> dict[str, str]:
    model = fit.model
    facts = {"Units": f"{fit.n_units:,}", "Events": f"{fit.n_events:,}", "Rows": f"{fit.nobs:,}"}
    if model._blanks.by_column:
        facts["Rows dropped (missing)"] = f"{len(model._rows) - fit.nobs:,}"
    if model._strata:
        facts["Strata"] = f"{len(model._strata.labels):,}"
    if model.weights is not None:
        facts["Weighted events"] = f"{model._likelihood.total_events:,.6g}"
    clusters = f"cluster ({count(fit.n_clusters, 'group')})" if fit.n_clusters else None
    return {**facts, "Covariance": clusters or fit.cov_type, "Ties": model.ties.title()}


def _fit_facts(fit: IntensityResults) -> dict[str, str]:
    return {
        "Log partial likelihood": f"{fit.llf:.3f}",
        "AIC": f"{fit.aic:.3f}",
        "BIC": f"{fit.bic:.3f}",
        "Converged": "yes" if fit.converged else "NO",
    }
