"""What each command does. It gives text, or for --json an object."""

import argparse
import math
import sys
from typing import Any

from recurreg.cli.inputs import number_or_column, read_rows
from recurreg.cli.models import MODELS, fit_model
from recurreg.data.checks import check_rows
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError
from recurreg.formula.design import read_formula
from recurreg.models.storage.files import load
from recurreg.tables import Panel, Summary


def fit(arguments: argparse.Namespace) -> str | dict[str, Any]:
    """Fit, and save or report if asked."""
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
    elif arguments.file.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise DataError(f"{arguments.file} is not a saved fit. Give a FORMULA after it.")
    else:
        results = load(arguments.file, trusted=arguments.trusted)
        if arguments.data is None and (arguments.repairs or results.model._lacks_rows):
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
        "by_time": [_by_name(row) for _, row in found.by_time.reset_index().iterrows()],
        "notes": found.notes,
    }


def check(arguments: argparse.Namespace) -> str | dict[str, Any]:
    """Read the rows as a fit would, and describe them."""
    table = Table(read_rows(arguments.file, arguments.formula, arguments))
    rows, covariates = read_formula(arguments.formula, table, {})
    facts, remarks = check_rows(rows)
    if covariates.blanks.by_column:
        remarks.append(f"{covariates.blanks.describe()}.")
    if arguments.json:
        counts = {"nobs": len(rows), "n_units": len(rows.ids), "n_events": int(rows.event.sum())}
        return {**counts, "left_out": table.left_out, "remarks": remarks}
    facts |= {f"Left out of the {reason}": f"{times:,}" for reason, times in table.left_out.items()}
    panel = Panel([list(each) for each in facts.items()], ["count"])
    return str(
        Summary(
            f"Data checks: {arguments.file.name}",
            [panel],
            remarks or ["Nothing unusual was found."],
        )
    )


def _fitted(arguments: argparse.Namespace) -> Any:
    rows = read_rows(arguments.file, arguments.formula, arguments)
    return fit_model(arguments, rows, progress=sys.stderr.isatty())


def _report(results: Any, arguments: argparse.Namespace, forecast: Any = None) -> None:
    if arguments.report:
        import matplotlib

        matplotlib.use("Agg")  # there may be no display
        results.report(
            arguments.report, horizon=arguments.horizon, seed=arguments.seed or 0, forecast=forecast
        )


def _by_name(values: Any) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def _described(fit: Any) -> dict[str, Any]:
    model = next(name for name, kind in MODELS.items() if type(fit.model) is kind)

    def if_defined(name: str) -> Any:
        try:
            value = getattr(fit, name)
        except RecurregError:  # such as the AIC of a model with no likelihood
            return None
        return None if isinstance(value, float) and not math.isfinite(value) else value

    facts = ["llf", "aic", "nobs", "n_units", "n_events", "cov_type", "converged"]
    facts += [
        name
        for name in ["bandwidth", "on_boundary", "undetermined", "p_known"]
        if hasattr(fit, name)
    ]
    intervals = fit.conf_int()
    return {
        "model": model,
        "formula": fit.model.formula,
        "params": _by_name(fit.params),
        "bse": _by_name(fit.bse),
        "pvalues": _by_name(fit.pvalues),
        "lower": _by_name(intervals[0]),
        "upper": _by_name(intervals[1]),
        **{name: if_defined(name) for name in facts},
    }
