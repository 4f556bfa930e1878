"""The summary of a joint frailty fit, and what it says in plain words."""

import numpy as np
import pandas as pd

from recurreg.core import summary
from recurreg.core.records import FRAILTY_VARIANCE
from recurreg.models.joint_frailty.estimation import JointFit
from recurreg.models.joint_frailty.problem import ALPHA
from recurreg.tables import Panel

CONDITIONAL = (
    "The ratios compare living units of equal frailty. They are not ratios of the mean counts of "
    "all units, which GhoshLin estimates."
)
_MODEL = (
    "A unit's frailty z multiplies its rate of events by z, and its hazard of death by z to the "
    "power alpha. The p-value of the frailty variance is from a likelihood ratio."
)


def contents(fit: JointFit, labels: summary.Labels, table: pd.DataFrame) -> summary.Contents:
    """Lay out the facts, the coefficient `table` and the ratios, and write the notes."""
    problem, size = fit.problem, 2 * fit.n_columns
    left = {**summary.data_facts(fit, labels), "Deaths": f"{fit.n_deaths:,}"}
    right = {"Baselines": problem.baseline.title(), **summary.likelihood_facts(fit)}
    if problem.alpha is not None:
        right["Alpha, held at"] = f"{problem.alpha:g}"
    table = table.copy()
    table.iloc[size, 2] = np.nan
    table.iloc[size + 1 + (problem.alpha is None) :, 2:4] = np.nan  # 0 is no hypothesis for these
    panels = [Panel.of_facts(left, right), Panel.of_coefficients(table)]
    panels += [summary.ratio_panel(table.iloc[:size])] if size else []
    return panels, [*fit.problems, _MODEL, *[CONDITIONAL] * bool(size), *summary.row_notes(fit)]


def sentences(fit: JointFit, intervals: pd.DataFrame) -> dict[str, str]:
    """Say how the events and death go together. `intervals` has the 95% interval of each name."""
    said = {"conditional": CONDITIONAL} if fit.n_columns else {}
    if fit.frailty_test()[1] > 0.05:
        return said | {
            FRAILTY_VARIANCE: "The data do not show that some units fail or die more readily than "
            "others like them, so they do not show that events and death go together."
        }
    if ALPHA not in fit.info.names or ALPHA in fit.on_boundary:
        return said
    with np.errstate(over="ignore"):
        ratio, low, high = 2 ** np.array([fit.alpha, *intervals.loc[ALPHA]])
    doubt = " The data are also consistent with no link between the two." * bool(low <= 1 <= high)
    return said | {
        ALPHA: f"A unit with twice the rate of events of others like it has {ratio:.3g} times "
        f"their hazard of death (95% interval: {low:.3g} to {high:.3g}).{doubt}"
    }
