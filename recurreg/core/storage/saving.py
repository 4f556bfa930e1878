"""Writing a fit to a file.

The keys written here and in each family's `Storage` are the format. A new key may be added if its
reader can do without it. Any other change needs a new `VERSION`, and a step in `Storage.upgrade`.
"""

import json
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recurreg._version import __version__
from recurreg.core.records import Fit
from recurreg.core.storage.codec import Codec, RecordTypes
from recurreg.data import log_columns
from recurreg.data.covariates import Strata
from recurreg.data.export import write_atomically
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError
from recurreg.formula.design import FormulaDesign
from recurreg.seeded_runs import SeededRuns

FORMAT, VERSION = "recurreg fit", 3
State = dict[str, Any]
#: The fields of `ModelInfo` that a file keeps under ``state["model"]``, by their keys there.
INFO_KEYS = [
    *["formula", "nobs", "n_units", "n_events", "total_events", "terms", "covariate_names"],
    *["strata", "mean_x", "is_lifetimes", "costs", "age_columns"],
]


def _with_saved_covariance(fit: Fit[Any], repeats: SeededRuns, state: State) -> Fit[Any]:
    problems = fit.problems + [x for x in state["summary"].notes if "bootstrap omits" in x]
    saved = state["covariance"]
    return replace(fit, cov_type="bootstrap", repeats=repeats, covariance=saved, problems=problems)


@dataclass(frozen=True)
class Storage:
    """How a family's fits go into a file and come back. The defaults suit a plain `Fit`."""

    to_state: Callable[[Any, State], None] = lambda fit, state: None
    """Add the family's own entries to the state of a fit."""
    from_state: Callable[[State, dict[str, Any]], Fit[Any]] = lambda state, shared: Fit(**shared)
    """Make a fit without rows from its state, given the fields that every `Fit` has."""
    answers: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    """The `remembered` functions whose answers are kept under ``state["results"]``, by key."""
    record_types: RecordTypes = field(default_factory=dict)
    """The family's own classes that the state holds."""
    upgrade: Callable[[int, dict[str, Any], State], None] = lambda version, options, state: None
    """Check the options and the state from a file of some version, and bring them up to date."""
    cheap_cov_type: Callable[[dict[str, Any]], str | None] = lambda options: "cluster"
    """Choose errors that resample nothing, for fitting the saved rows of a bootstrap again."""
    with_bootstrap: Callable[[Any, SeededRuns, State], Fit[Any]] = _with_saved_covariance
    """Give such a fit its saved bootstrap."""
    plain_options: Callable[[Any], dict[str, Any]] = lambda fit: {}
    """Give data to save in place of options that may be functions."""


def labels_only(strata: Strata | None) -> Strata | None:
    """Drop the codes of the rows, which do not belong in a file without rows."""
    return strata and Strata(strata.codes[:0], strata.labels)


def shared_state(fit: Fit[Any]) -> State:
    """Gather the entries that the records of every fit supply."""
    info = fit.info
    model = {key: getattr(info, key) for key in INFO_KEYS}
    model["strata"] = labels_only(info.strata)
    model |= {"is_on_dask": True} if info.is_on_dask else {}
    results = {"nobs": info.nobs, "n_units": info.n_units, "n_events": info.n_events}
    results |= {"df_model": len(fit.params), "df_resid": info.nobs - len(fit.params)}
    found = {"cov_type": fit.cov_type, "n_clusters": fit.n_clusters, "converged": fit.converged}
    results_state = {**results, **found, "llf": fit.loglike, "problems": fit.problems}
    results_state |= {} if fit.sites is None else {"sites": fit.sites}
    return {"names": info.names, "params": fit.params, "model": model, "results": results_state}


def save(
    path: Path,
    name: str,
    fit: Fit[Any],
    state: State,
    storage: Storage,
    per_row: Collection[str],
    with_rows: bool,
) -> None:
    """Write a fit of the model `name`. Its `per_row` options are saved only with the rows."""
    state["results"] |= {key: answer(fit) for key, answer in storage.answers.items()}
    storage.to_state(fit, state)
    given, design, plain = fit.info.options, fit.info.design, storage.plain_options(fit)
    arrays = {x: given[x] for x in per_row if not isinstance(given.get(x), str | None)}
    parts = {
        "options": {key: plain.get(key, given[key]) for key in given if key not in arrays},
        "design": design.state() if isinstance(design, FormulaDesign) else design,
        "state": state,
        "rows": _rows(fit, [given.get(each) for each in per_row], arrays) if with_rows else None,
    }
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "model": name}
    encoded = {key: Codec(storage.record_types).encode(each) for key, each in parts.items()}
    document = {**header, "formula": fit.info.formula, **encoded}
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    write_atomically(path, text.encode() + b"\n")


def _rows(fit: Fit[Any], named: list[Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Gather what fitting again takes, and check that the caller has not changed it since."""
    data, design, table = fit.data, fit.info.design, fit.data.table
    if table is None or not isinstance(design, FormulaDesign):
        raise RecurregError("rows=True needs a model made by from_formula(). Leave it out.")
    others = [
        each for each in [*named, *log_columns.ALL] if isinstance(each, str) and each in table
    ]
    used = dict.fromkeys([*design.columns, *others])
    frame = pd.DataFrame({name: table[name].array for name in used}, table.index)
    with warnings.catch_warnings(action="ignore"):
        rows, covariates = design.response(Table(frame)), design.build(Table(frame), fitting=True)
    then, now = data.covariates.columns, covariates.columns
    is_alike = np.array_equal(rows, data.rows) and [*then] == [*now]
    is_alike = is_alike and len(data) == covariates.blanks.complete.sum()
    if not (is_alike and all(np.allclose(then[x], now[x], rtol=1e-12) for x in then)):
        raise DataError(
            "The data have changed since the fit. Fit again, or save without rows=True."
        )
    options = {
        x: np.asarray(each, None if x == "frailty_by" else float) for x, each in arrays.items()
    }
    bootstrap = fit.repeats and (fit.repeats.number, fit.repeats.entropy)
    return {"data": frame, "options": options, "bootstrap": bootstrap}


def problems_in_version_1(state: State) -> list[str]:
    """Find a fit's warnings among the notes of its summary, where alone version 1 kept them."""
    marks = ["Separation:", "The fit did not", "no finite estimate", "do not identify"]
    marks += ["nearly tie", "is on the boundary, at 0: as", "is on the boundary, at 1"]
    return [x for x in state["summary"].notes if any(m in x for m in [*marks, "is singular"])]
