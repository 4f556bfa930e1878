"""What each command does. Each returns the text to print, or an object for ``--json``."""

import argparse
import math
import sys
from datetime import date
from typing import Any

from recurreg.cli.inputs import number_or_column, read_rows
from recurreg.cli.models import fit_model
from recurreg.core.results import json_facts, record_of
from recurreg.errors import DataError
from recurreg.formula.pooling import with_pooling
from recurreg.loading import load

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".xz", ".bz2", ".zip")


def fit(arguments: argparse.Namespace) -> str | dict[str, Any]:
    """Fit a model, and save it or write its report if asked."""
    results = _fitted(arguments)
    output = _described(results) if arguments.json else str(results.summary())
    if arguments.save:
        results.save(arguments.save, rows=arguments.save_rows)
    _report(results, arguments)
    return output


def forecast(arguments: argparse.Namespace) -> str | dict[str, Any]:
    """Forecast from a fresh fit, or from a saved one."""
    if arguments.formula is not None:
        results = _fitted(arguments)
    elif arguments.file.suffix.lower() in _TABLES:
        raise DataError(f"{arguments.file} is not a saved fit. Give a FORMULA, or --terms.")
    else:
        results = load(arguments.file, trusted=arguments.trusted)
        is_raw = arguments.repairs or arguments.nevada
        if arguments.data is None and (is_raw or record_of(results).source is None):
            raise DataError(
                "Name the units to forecast with --data; or save the fit with --save-rows."
            )
    formula, data, new_units = results.model.formula, None, None
    if formula is None and (arguments.data or arguments.new_units):
        raise DataError(
            "That fit was made from arrays, so it cannot read a file. Fit with a formula."
        )
    if arguments.data:
        data = read_rows(arguments.data, formula, arguments)
    if arguments.new_units:
        new_units = read_rows(arguments.new_units, formula, arguments, as_logs=False)
    found = results.forecast(
        arguments.horizon,
        data,
        new_units=new_units,
        end=arguments.end and number_or_column(arguments.end),
        cost=arguments.cost_each,
        n_jobs=arguments.n_jobs or 1,
        progress=sys.stderr.isatty(),
        **{name: getattr(arguments, name) for name in ["seed", "pm_every", "max_events", "n_sim"]},
    )
    if arguments.output:
        found.export(arguments.output)
    _report(results, arguments, found)
    if not arguments.json:
        return str(found.summary())
    return {
        "horizon": found.horizon,
        "n_units": len(found.by_unit),
        "total": _by_name(found.total),
        "cost": None if found.cost is None else _by_name(found.cost),
        **({} if found.deaths is None else {"deaths": _by_name(found.deaths)}),
        "by_time": [_by_name(row) for _, row in found.by_time.reset_index().iterrows()],
        "notes": found.notes,
    }


def _fitted(arguments: argparse.Namespace) -> Any:
    rows = read_rows(arguments.file, arguments.formula, arguments)
    if arguments.terms and arguments.command == "forecast":
        arguments.formula = with_pooling(arguments.formula, rows)
    return fit_model(arguments, rows, progress=sys.stderr.isatty())


def _report(results: Any, arguments: argparse.Namespace, forecast: Any = None) -> None:
    if arguments.report:
        import matplotlib

        matplotlib.use("Agg")  # there may be no display
        results.report(
            arguments.report, horizon=arguments.horizon, seed=arguments.seed or 0, forecast=forecast
        )


def _by_name(values: Any) -> dict[str, float | str | None]:
    return {
        name: value.isoformat()
        if isinstance(value, date)
        else value
        if math.isfinite(value)
        else None
        for name, value in values.items()
    }


def _described(fit: Any) -> dict[str, Any]:
    intervals = fit.conf_int()
    return {
        "model": fit.model.command_name,
        "formula": fit.model.formula,
        "params": _by_name(fit.params),
        "bse": _by_name(fit.bse),
        "pvalues": _by_name(fit.pvalues),
        "lower": _by_name(intervals[0]),
        "upper": _by_name(intervals[1]),
        **json_facts(fit),
    }
