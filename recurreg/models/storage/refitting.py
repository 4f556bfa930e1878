"""Fitting a model again to the rows in its file, once: a bootstrap is taken from the file."""

import warnings
from typing import Any

import numpy as np

from recurreg.data.table import Table
from recurreg.errors import check_whole, warn
from recurreg.formula.design import FormulaDesign
from recurreg.models.storage.state import Kind
from recurreg.models.virtual_age.bootstrap import Bootstrap
from recurreg.models.virtual_age.model import VirtualAge
from recurreg.seeded_runs import MOST_RESAMPLES, SeededRuns

#: A bootstrap leaves out the resamples that it cannot fit, but never nearly all of them.
_MOST_FOR_EACH_KEPT = 100


def refit(
    kind: Kind,
    formula: str,
    design: FormulaDesign,
    options: dict[str, Any],
    rows: dict[str, Any],
    state: dict[str, Any],
) -> Any:
    """Give the fit to the saved `rows`, with a warning if it is not that of the saved `state`."""
    cov_type, repeats = state["results"]["cov_type"], None
    if rows["bootstrap"]:
        number, entropy = rows["bootstrap"]
        repeats = SeededRuns(number, entropy, n_jobs=1, progress=False)
    if state["covariance"].shape != (len(state["params"]),) * 2:
        raise ValueError("the covariance does not match the estimates")
    if design.n_terms > len(state["params"]):
        raise ValueError("the formula has more terms than there are estimates")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # its summary has them
        table = Table(rows["data"])
        read = design.response(table), design.build(table, fitting=True)
        if len(read[1].columns) > len(state["params"]):
            raise ValueError("the formula makes more columns than there are estimates")
        model = kind.model._from_table(formula, table, read, {**options, **rows["options"]})
        if len(model.exog_names) != len(state["params"]):
            raise ValueError("the estimates do not match the model")
        fit = model.fit(_stand_in(model) if cov_type == "bootstrap" else cov_type, seed=repeats)
    errors = np.sqrt(np.abs(np.diag(state["covariance"])))
    if (np.abs(fit.params.to_numpy() - state["params"]) > 1e-3 * errors).any():
        warn(
            "Fitted again, the saved rows give other estimates than the file has. These are the "
            f"new ones{', but the bootstrap is the saved one' * (cov_type == 'bootstrap')}."
        )
    if cov_type == "bootstrap":
        _take_bootstrap(fit._results, repeats, state)
    return fit


def _stand_in(model: Any) -> str | None:
    """Choose errors that resample nothing, and leave the rest of the fit as a bootstrap does."""
    if not isinstance(model, VirtualAge):
        return "cluster"
    return None if model.baseline == "kernel" else "nonrobust"  # a kernel's bootstrap waits


def _take_bootstrap(fit: Any, repeats: SeededRuns | None, state: dict[str, Any]) -> None:
    if repeats is None:
        raise ValueError("the bootstrap has no seed")
    check_whole("n_boot", repeats.number, least=2, most=MOST_RESAMPLES)
    fit.cov_type, fit._repeats = "bootstrap", repeats
    if isinstance(fit.model, VirtualAge):
        draws = state["bootstrap"]["params"]
        if draws.shape[1:] != fit.params.shape or repeats.number > _MOST_FOR_EACH_KEPT * len(draws):
            raise ValueError("the bootstrap does not have its resamples")
        # The resamples are fitted again only when more than their estimates is asked for.
        fit._bootstrap = Bootstrap(fit.model, repeats)
        fit._bootstrap._params = draws
    else:
        fit.normalized_cov_params = state["covariance"]
        fit._problems += [each for each in state["summary"]._notes if "bootstrap omits" in each]
