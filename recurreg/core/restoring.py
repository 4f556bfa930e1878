"""Making results again from the document in a saved file."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from recurreg.core.forecasting.retirements import past_retirements
from recurreg.core.model import Model, model_of
from recurreg.core.records import CALENDAR, LATE_REPORTS, ModelInfo, remember
from recurreg.core.results import record_of
from recurreg.core.storage import codec, saving
from recurreg.data.matrix import MatrixDesign
from recurreg.data.table import Table
from recurreg.errors import check_whole, warn
from recurreg.formula.design import FormulaDesign
from recurreg.planning.calendar.history import CalendarHistory
from recurreg.planning.reports.correction import LateReports
from recurreg.planning.retirements import Retirements
from recurreg.seeded_runs import MOST_RESAMPLES, SeededRuns


def restore(kind: type[Model], document: dict[str, Any], caller: Mapping[str, Any] | None) -> Any:
    """Make the results of a model of some `kind`. Without a `caller`, the file is not trusted."""
    storage, version = kind._results_class._storage, document["version"]
    decode = codec.Codec(storage.record_types).decode
    options, design, state, rows = (
        decode(document[x]) for x in ["options", "design", "state", "rows"]
    )
    storage.upgrade(version, options, state)
    size = len(state["names"])
    if state["params"].shape != (size,) or state["covariance"].shape != (size, size):
        raise ValueError("the estimates do not match their names")
    if not isinstance(design, MatrixDesign):
        design = FormulaDesign.from_state(document["formula"], design, version, caller)
        if rows is not None:
            again = _fit_again(kind, storage, document["formula"], design, options, rows, state)
            return _ready_to_forecast(again, state)
    saved, results = state["model"], state["results"]
    fields = {key: saved[key] for key in saving.INFO_KEYS}
    fields |= {key: saved.get(key) for key in ["frailty", "late_entry"]}
    fields["is_on_dask"] = saved.get("is_on_dask") is True
    info = ModelInfo(
        name=kind.__name__, names=state["names"], design=design, options=options, **fields
    )
    shared = {key: results[key] for key in ["cov_type", "n_clusters", "converged"]}
    shared |= {"info": info, "source": None, "problems": results.get("problems", [])}
    shared |= {"params": state["params"], "covariance": state["covariance"]}
    shared |= {"saved_summary": state["summary"], "saved_pvalues": results["pvalues"]}
    shared["sites"] = results.get("sites")
    fit = storage.from_state(state, {**shared, "loglike": results["llf"]})
    remember(fit, {answer: results[key] for key, answer in storage.answers.items()})
    return _ready_to_forecast(kind._without_rows(info, state)._results(fit), state)


def _ready_to_forecast(results: Any, state: saving.State) -> Any:
    """Give a fit what its forecasts learnt from the rows.

    A file from before version 3 has none of it, and goes on forecasting as it did.
    """
    kinds = {"calendar": CalendarHistory, "late_reports": LateReports, "retirements": Retirements}
    for key, kind in kinds.items():
        if not (state.setdefault(key, None) is None or isinstance(state[key], kind)):
            raise ValueError(f"the entry {key!r} is of the wrong type")
    fit = record_of(results)
    fit.memo.update({CALENDAR: state["calendar"], LATE_REPORTS: state["late_reports"]})
    remember(fit, {past_retirements: state["retirements"]})
    return results


def _fit_again(
    kind: type[Model],
    storage: saving.Storage,
    formula: str,
    design: FormulaDesign,
    options: dict[str, Any],
    rows: dict[str, Any],
    state: saving.State,
) -> Any:
    """Fit the saved `rows` once, and warn if the estimates differ from the saved ones.

    A bootstrap is not run again, but taken from the file.
    """
    cov_type = state["results"]["cov_type"]
    is_bootstrap, size = cov_type == "bootstrap", len(state["params"])
    repeats = (drawn := rows["bootstrap"]) and SeededRuns(drawn[0], drawn[1], 1, progress=False)
    if design.n_terms > size:
        raise ValueError("the formula has more terms than there are estimates")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # its summary has them
        table = Table(rows["data"])
        read = design.response(table), design.build(table, fitting=True)
        if len(read[1].columns) > size:
            raise ValueError("the formula makes more columns than there are estimates")
        model = model_of(kind, formula, table, read, {**options, **rows["options"]})
        if len(model.exog_names) != size:
            raise ValueError("the estimates do not match the model")
        cov_type = storage.cheap_cov_type(options) if is_bootstrap else cov_type
        results = model.fit(cov_type, **{"seed": repeats} if repeats else {})
    errors = np.sqrt(np.abs(np.diag(state["covariance"])))
    if (np.abs(results.params.to_numpy() - state["params"]) > 1e-3 * errors).any():
        warn(
            "Fitted again, the saved rows give other estimates than the file has. These are the "
            f"new ones{', but the bootstrap is the saved one' * is_bootstrap}."
        )
    if not is_bootstrap:
        return results
    if not repeats:
        raise ValueError("the bootstrap has no seed")
    check_whole("n_boot", repeats.number, least=2, most=MOST_RESAMPLES)
    return model._results(storage.with_bootstrap(record_of(results), repeats, state))
