"""Saving and loading a fit."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import __version__
from recurreg.data.export import write_atomically
from recurreg.data.logs import END, FREEZE
from recurreg.data.matrix import MatrixDesign
from recurreg.data.table import Table
from recurreg.errors import DataError, FormulaError, RecurregError
from recurreg.formula.design import FormulaDesign
from recurreg.formula.scope import callers_names
from recurreg.models.results import ResultsWrapper
from recurreg.models.storage.checks import check_state, check_values
from recurreg.models.storage.migrations import VERSION, upgrade
from recurreg.models.storage.refitting import refit
from recurreg.models.storage.state import KINDS, capture, plain_exponent, restore
from recurreg.models.storage.values import decode, encode

FORMAT = "recurreg fit"
_PER_ROW = ("weights", "age", "degree", "perfect")


def save(fit: Any, path: Path, with_rows: bool) -> None:
    """Do the work of `Results.save`."""
    model, name = (
        fit.model,
        next(key for key, each in KINDS.items() if isinstance(fit.model, each.model)),
    )
    options = {
        option: plain_exponent(model) if option == "exponent" else value
        for option, value in model._options.items()
        if option not in _PER_ROW or isinstance(value, str | None)
    }
    design = model._design
    parts = {
        "options": options,
        "design": design.state() if isinstance(design, FormulaDesign) else design,
        "state": capture(fit, KINDS[name]),
        "rows": _rows(fit) if with_rows else None,
    }
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "model": name}
    document = {
        **header,
        "formula": model.formula,
        **{key: encode(each) for key, each in parts.items()},
    }
    write_atomically(
        path, json.dumps(document, allow_nan=False, separators=(",", ":")).encode() + b"\n"
    )


def load(path: str | Path, *, trusted: bool = False) -> Any:
    """Read a fit that ``fit.save`` wrote.

    Parameters
    ----------
    path : str or Path
    trusted : bool
        A formula is code. By default, one from a file may use only arithmetic, comparisons, and a
        list of transformations. True lifts that limit, and lets it use the caller's functions.

    Returns
    -------
    results
        If the file has the rows, the model is fitted to them again, and checked against the file.
        The results of a bootstrap are taken from the file.

    Raises
    ------
    DataError
        If the file is cut short, damaged, or from a newer release.
    FormulaError
        If its formula goes beyond the list, and it is not `trusted`.
    """
    content, caller = Path(path).read_bytes(), callers_names(depth=1) if trusted else None
    document = _read(path, content)
    try:
        check_values(document, len(content))
        return _rebuild(document, caller)
    except (FormulaError, MemoryError, Warning):
        raise
    except Exception as error:  # a value of the wrong type can fail in any way, in any library
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error!s:.300}). Save the fit again."
        ) from error


def _read(path: str | Path, content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is cut short, or is not JSON. Copy it again, or save the fit again."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} is not a fit that recurreg saved. Write one with fit.save().")
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise DataError(f"{path} is damaged: it has no format version. Save the fit again.")
    if version > VERSION:
        raise DataError(
            f"{path} is in format version {version}, from a newer recurreg; this one reads up to "
            f"version {VERSION}. Upgrade recurreg."
        )
    return document


def _rebuild(document: dict[str, Any], caller: Mapping[str, Any] | None) -> Any:
    kind, formula = KINDS[document["model"]], document["formula"]
    options, design, state, rows = (
        decode(document[key]) for key in ["options", "design", "state", "rows"]
    )
    upgrade(document["version"], document["model"], options, state)
    check_state(state)
    if not isinstance(design, MatrixDesign):
        design = FormulaDesign.from_state(formula, design, document["version"], caller)
        if rows is not None:
            return refit(kind, formula, design, options, rows, state)
    return ResultsWrapper(restore(state, kind, design, options))


def _rows(fit: Any) -> dict[str, Any]:
    """Gather what fitting again takes, and check that the caller has not changed it since."""
    model = fit.model
    if (table := model._table) is None:
        _ = model._rows
        raise RecurregError("rows=True needs a model made by from_formula(). Leave it out.")
    given = {name: model._options[name] for name in _PER_ROW if name in model._options}
    used = [
        *model._design.columns,
        *(
            each
            for each in [*given.values(), END, FREEZE]
            if isinstance(each, str) and each in table
        ),
    ]
    frame = pd.DataFrame({name: table[name].array for name in dict.fromkeys(used)}, table.index)
    with warnings.catch_warnings(action="ignore"):
        rows, covariates = (
            model._design.response(Table(frame)),
            model._design.build(Table(frame), fitting=True),
        )
    then, now = ([*each.columns.values()] for each in (model._covariates()[0], covariates))
    if not (
        np.array_equal(rows, model._rows)
        and np.shape(then) == np.shape(now)
        and np.allclose(then, now, rtol=1e-12)
    ):
        raise DataError(
            "The data have changed since the fit. Fit again, or save without rows=True."
        )
    repeats = fit._repeats
    return {
        "data": frame,
        "options": {
            name: np.asarray(each, float)
            for name, each in given.items()
            if not isinstance(each, str | None)
        },
        "bootstrap": repeats and (repeats.number, repeats.entropy),
    }
