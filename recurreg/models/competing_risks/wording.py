"""The summary of a competing-risks fit, and what it says of unknown causes in plain words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from recurreg.core.summary import Labels, data_facts
from recurreg.errors import count, listing
from recurreg.models.competing_risks.diagnostics import both_estimators, missingness_tests
from recurreg.models.competing_risks.estimation import AdditiveFit
from recurreg.tables import Panel, p_value


def panels(
    fit: AdditiveFit, labels: Labels, table: pd.DataFrame, facts: dict[str, str]
) -> list[Panel]:
    """Lay out the `facts`, the events of each cause, and each cause's part of the `table`."""
    by_cause = [
        [f"Cause {cause}", f"{events:,}", f"{events / fit.p_known:,.1f}"]
        for cause, events in fit.events_by_cause.items()
    ]
    counts = Panel(by_cause, ["known events", "with a share of the unknown"])
    whole, size = Panel.of_coefficients(table), len(fit.info.covariate_names)
    if _shows_gain(fit):
        gains = zip(whole.rows, both_estimators(fit)["gain"], strict=True)
        whole = Panel([[*row, f"{x:.0%}"] for row, x in gains], [*table.columns, "gain"])
    parts = [replace(whole, rows=whole.rows[i : i + size]) for i in range(0, len(table), size or 1)]
    return [Panel.of_facts(data_facts(fit, labels), facts), counts, *parts]


def notes(fit: AdditiveFit) -> list[str]:
    """Point out any sign that the model is wrong, and explain the columns of the summary."""
    found, tests = [], missingness_tests(fit)
    if len(tests) and tests.loc["overall", "pvalue"] < 0.05:
        statistic, pvalue, df = tests.loc["overall"]
        found.append(
            f"Causes do not seem to be missing completely at random (chi2 = {statistic:.1f} on "
            f"{df:g} df, p: {p_value(pvalue)}), above all by "
            f"{listing([tests['pvalue'].iloc[1:].idxmin()])}. The estimates assume that they "
            "are, and may be biased. See missingness_test()."
        )
    if len(fit.params) and not fit.info.strata and (n_negative := _count_negative(fit)):
        found.append(
            f"In {count(n_negative, 'row')}, a cause's fitted hazard is negative on "
            "average over the study."
        )
    if len(fit.params):
        found.append("Coefficients are extra events per unit of time.")
    if _shows_gain(fit):
        found.append("gain: the extra data that the plain estimator would need to be as precise.")
    return found


def sentences(fit: AdditiveFit) -> dict[str, str]:
    """Say how many causes are unknown, and whether that may bias the estimates."""
    if not fit.n_unknown:
        return {}
    sentence = (
        f"The cause is unknown for {fit.n_unknown:,} of the {count(fit.info.n_events, 'event')}. "
        "The estimates allow for that, if causes are missing completely at random."
    )
    if missingness_tests(fit).loc["overall", "pvalue"] < 0.05:
        sentence += " They do not seem to be (see Diagnostics), so what follows may be biased."
    return {"unknown causes": sentence}


def _shows_gain(fit: AdditiveFit) -> bool:
    return bool(len(fit.params) and fit.n_unknown and fit.is_optimal)


def _count_negative(fit: AdditiveFit) -> int:
    """Count the rows in which the hazard of some cause is negative on average."""
    equations, total = fit.problem.equations, fit.problem.equations.duration.sum()
    rates = equations.jumps()[: len(fit.causes)] @ equations.means.at_risk / total
    excess = fit.beta @ (equations.x - equations.x @ equations.duration[:, None] / total)
    return int(np.count_nonzero((rates[:, None] + excess < 0).any(axis=0)))
