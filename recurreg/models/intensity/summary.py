"""What the summary of a proportional-intensity fit shows."""

from recurreg.models.intensity.results import IntensityResults
from recurreg.models.summary import (
    Labels,
    Panel,
    Summary,
    blank_notes,
    coefficient_table,
    data_facts,
    interval_headers,
    p_value,
    ratio,
)


def summarise(
    fit: IntensityResults,
    labels: Labels,
    alpha: float,
    own_facts: dict[str, str],
    ratio_names: dict[str, str],
    own_notes: list[str],
) -> Summary:
    """Gather the panels; the last three arguments are the particular model's part."""
    ends = interval_headers(alpha)
    ratios = fit.hazard_ratios(alpha).set_axis(labels.parameters).rename(index=ratio_names)
    tests = fit.global_tests()[["statistic", "df", "pvalue"]]
    fixed = "{:.3f}".format
    panels = [
        Panel.of_facts(
            {**labels.response, **data_facts(fit), "Ties": fit.model.ties.title()},
            {**own_facts, **_fit_facts(fit)},
        ),
        Panel.of_coefficients(coefficient_table(fit, labels, alpha)),
        Panel.of_numbers(ratios.set_axis(["hazard ratio", *ends], axis=1), [ratio] * 3),
        Panel.of_numbers(tests.set_axis(["chi2", "df", "P>chi2"], axis=1), [fixed, str, p_value]),
    ]
    notes = [*fit._problems, *own_notes, *blank_notes(fit.model)]
    if fit.cov_type == "cluster":
        notes.append(
            "The Wald and score tests allow for clustering; the likelihood ratio does not."
        )
    return Summary(labels.title, panels, notes)


def _fit_facts(fit: IntensityResults) -> dict[str, str]:
    return {
        "Log partial likelihood": f"{fit.llf:.3f}",
        "AIC": f"{fit.aic:.3f}",
        "BIC": f"{fit.bic:.3f}",
        "Converged": "yes" if fit.converged else "NO",
    }
