"""Tests of a competing-risks fit, and a comparison of its two estimators."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core.inference import chi_square_test
from recurreg.core.records import from_rows, remembered
from recurreg.models.competing_risks.estimation import AdditiveFit
from recurreg.numerics.rank import score_statistic


@remembered
def both_estimators(fit: AdditiveFit) -> pd.DataFrame:
    """Tabulate the plain and the optimal estimates, with their standard errors."""
    equations, columns = fit.problem.equations, {}
    for name in ("plain", "optimal"):
        blend = equations.blend(name == "optimal")
        columns[name] = blend @ equations.plain.ravel()
        columns[f"{name}_se"] = np.sqrt(
            np.maximum(np.diag(blend @ from_rows(fit.joint) @ blend.T), 0)
        )
    table = pd.DataFrame(columns, fit.info.names)
    return table.assign(gain=(table["plain_se"] / table["optimal_se"]) ** 2 - 1)


def cause_hypotheses(fit: AdditiveFit) -> dict[tuple[str, str], Floats]:
    """Write the hypotheses within and across causes as matrices, by hypothesis and subject."""
    names, causes = fit.info.covariate_names, np.eye(len(fit.causes))
    hypotheses: dict[tuple[str, str], Any] = {
        ("no covariate affects the cause", str(cause)): np.kron(row, np.eye(len(names)))
        for cause, row in zip(fit.causes, causes if names else [], strict=False)
    }
    across = {"affects no cause": causes, "affects all causes alike": np.diff(causes, axis=0)}
    for hypothesis, contrast in across.items() if len(causes) > 1 else []:
        for term, members in fit.covariate_terms.items():
            columns = np.eye(len(names))[np.isin(names, members)]
            hypotheses[f"the term {hypothesis}", term] = np.kron(contrast, columns)
    return hypotheses


@remembered
def missingness_tests(fit: AdditiveFit) -> pd.DataFrame:
    """Make score tests of whether time, a term or the stratum predicts that a cause is known."""
    equations, info, p, tests = fit.problem.equations, fit.info, fit.p_known, {}
    if p < 1:
        events = equations.events
        x, weights = equations.x[:, events], equations.weights[events]
        parts = {"time": _ranks(fit.problem.exposure.exit[events], weights)[None, :]}
        for term, members in fit.covariate_terms.items():
            label = f"{term} (covariate)" if term in ("time", "overall", "strata") else term
            parts[label] = x[np.isin(info.covariate_names, members)]
        if info.strata and info.n_strata <= max(len(events), weights.sum()) / 10:
            parts["strata"] = np.eye(info.n_strata)[:, info.strata.codes[events]]
        excess = ((equations.event_kinds < len(fit.causes)) - p) / np.sqrt(p * (1 - p))
        for label, columns in {"overall": np.vstack(list(parts.values())), **parts}.items():
            tests[label] = _explained(excess, columns, weights)
    return pd.DataFrame(list(tests.values()), list(tests), ["statistic", "pvalue", "df"])


def _ranks(values: Floats, weights: Floats) -> Floats:
    """Give the mean ranks that values would have, if each were repeated as often as its weight."""
    place = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(place, weights)
    return (np.cumsum(tied) - (tied - 1) / 2)[place]


def _explained(response: Floats, columns: Floats, weights: Floats) -> tuple[float, float, int]:
    """Test whether some `columns` predict a `response` whose variance is 1."""
    columns = columns[np.ptp(columns, axis=1) > 0]
    centred = (columns - columns @ weights[:, None] / weights.sum()) * np.sqrt(weights)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    score = centred @ (response * np.sqrt(weights))
    statistic, df = score_statistic(score, centred @ centred.T, 1e-10)
    return chi_square_test(statistic, df) if df else (0.0, 1.0, 0)
