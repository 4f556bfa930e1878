"""What each command does. Each returns the text to print, or an object for ``--json``."""

import argparse
import math
import sys
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurreg.cli import cluster
from recurreg.cli.folder import Folder
from recurreg.cli.inputs import number_or_column, read_rows
from recurreg.cli.models import AUTO, CURVE, PLANNER, fit_model
from recurreg.core.results import json_facts, record_of
from recurreg.data.export import write_tables
from recurreg.errors import DataError, RecurregError, check_whole, count, quote, suggest
from recurreg.fleet.forecasting import forecast_fleet
from recurreg.formula.design import FormulaDesign
from recurreg.formula.pooling import with_pooling
from recurreg.loading import load
from recurreg.planning.backtest import verdict, windows_panel
from recurreg.planning.fleet_forecast import FleetForecast
from recurreg.tables import Summary

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".xz", ".bz2", ".zip")
#: The totals that only some forecasts have. ``--json`` shows those that this one has.
_EXTRA_TOTALS = ("deaths", "retirements", "unreported", "unreported_cost")

_Output = str | dict[str, Any]


def fit(arguments: argparse.Namespace) -> _Output:
    """Fit a model, and save it or write its report if asked."""
    if arguments.folder is None:
        return _presented(_fitted(arguments), arguments)
    cluster.require_dask(arguments.scheduler)
    for path in (arguments.save, arguments.report, arguments.output):
        if path and not path.parent.is_dir():  # the fit may take hours
            raise RecurregError(f"Cannot write {path}, since there is no folder {path.parent}.")
    also = [each for each in (arguments.weights, arguments.frailty_by) if each]
    folder = Folder.of(arguments.folder, arguments.formula, also)
    arguments.reword = folder.with_file_names
    with cluster.computing_on(arguments.scheduler, arguments.n_jobs):
        return _presented(fit_model(arguments, folder.frame(), sys.stderr.isatty()), arguments)


def _presented(results: Any, arguments: argparse.Namespace) -> _Output:
    if arguments.model == CURVE:
        return _presented_curve(results, arguments)
    output = _described(results) if arguments.json else str(results.summary())
    if arguments.save:
        results.save(arguments.save, rows=arguments.save_rows)
    _report(results.report, arguments, horizon=arguments.horizon, seed=arguments.seed or 0)
    return output


def _presented_curve(results: Any, arguments: argparse.Namespace) -> _Output:
    curve = results.curve()
    if curve.index.nlevels > 1:  # the groups' column could be named like one of the others
        curve = curve.rename_axis(["group", "time"]).reset_index("time")
    if arguments.output:
        write_tables({"curve": curve}, arguments.output)
    if not arguments.json:
        return str(results.summary())
    return {"model": CURVE, "formula": arguments.formula, "curve": _lines(curve)}


def forecast(arguments: argparse.Namespace) -> _Output:
    """Forecast from a blend of models, from a fresh fit, or from a saved one."""
    options = {"end": arguments.end and number_or_column(arguments.end)}
    options |= {"cost": arguments.cost_each, "retirements": arguments.retirements}
    if arguments.model == AUTO:
        found = _blended(arguments, new_units=_new_units(arguments, arguments.formula), **options)
        report: Any = found.report
    else:
        results = _fitted_or_loaded(arguments)
        found = _forecast_of(results, arguments, options)
        seed, windows = arguments.seed or 0, arguments.windows
        report = partial(results.report, seed=seed, forecast=found, windows=windows)
    if arguments.output:
        found.export(arguments.output)
    _report(report, arguments)
    if not arguments.json:
        return str(found.summary())
    extras = {name: getattr(found, name) for name in _EXTRA_TOTALS}
    return {
        "horizon": found.horizon,
        "start": _plain(found.start),
        "n_units": len(found.by_unit),
        "total": _by_name(found.total),
        "cost": None if found.cost is None else _by_name(found.cost),
        **{name: _by_name(each) for name, each in extras.items() if each is not None},
        "by_time": _lines(found.by_time),
        **(_of_blend(found, "backtests") if arguments.model == AUTO else {}),
        "notes": found.notes,
    }


def backtest(arguments: argparse.Namespace) -> _Output:
    """Forecast past periods from what was known before each."""
    check_whole("windows", arguments.windows, least=1)
    if arguments.model == AUTO:
        blend = _blended(arguments)
        if not len(windows := blend.backtests):
            raise DataError("The log has too few events, too late in it, for any back-test.")
        more = _of_blend(blend, "windows")
        notes = [each for each in blend.notes if each != str(blend.calendar)]  # that looks ahead
    else:
        method = _method(_fitted_or_loaded(arguments), "backtest", "andersen-gill or egfrr")
        cutoff = arguments.cutoff and number_or_column(arguments.cutoff)
        options = {"cutoff": cutoff, "windows": arguments.windows, **_simulating(arguments)}
        windows = method(arguments.horizon, **options).windows
        more, notes = {"windows": _lines(windows)}, [verdict(windows)]
    if arguments.output:
        write_tables({"windows": windows}, arguments.output)
    if arguments.json:
        coverage = float(windows["covered"].mean())
        return {"horizon": arguments.horizon, "coverage": coverage, **more, "notes": notes}
    title = f"Back-test over {count(len(windows), 'window')}"
    return str(Summary(title, [windows_panel(windows, 0.05)], notes))


def plan(arguments: argparse.Namespace) -> _Output:
    """Find the best interval between preventive actions."""
    results = _fitted_or_loaded(arguments)
    try:
        found = _method(results, "plan_maintenance", PLANNER)(
            arguments.cost_failure,
            arguments.cost_pm,
            life=arguments.life,
            theta_pm=arguments.pm_effect,
            at=arguments.at and _unit(results, dict(arguments.at)),
            n_draws=arguments.n_draws,
            seed=arguments.seed,
        )
    except RecurregError as error:  # --theta-pm is an option of the fit, and not of the plan
        raise RecurregError(str(error).replace("Pass theta_pm=", "Pass --pm-effect")) from error
    if arguments.output:
        write_tables({"cost": found.curve}, arguments.output)
    if not arguments.json:
        return str(found)
    return {
        "pays": found.pays,
        "p_pays": found.p_pays,
        "interval": _by_name(found.interval),
        "cost_rate": _by_name(found.cost_rate),
        "life": found.life,
        "curve": _lines(found.curve),
        "notes": found.notes,
    }


def _fitted(arguments: argparse.Namespace) -> Any:
    rows = read_rows(arguments.file, arguments.formula, arguments)
    if arguments.terms and arguments.command != "fit":
        arguments.formula = with_pooling(arguments.formula, rows)
    return fit_model(arguments, rows, progress=sys.stderr.isatty())


def _fitted_or_loaded(arguments: argparse.Namespace) -> Any:
    if arguments.formula is not None:
        return _fitted(arguments)
    if arguments.file.suffix.lower() in _TABLES:
        raise DataError(f"{arguments.file} is not a saved fit. Give a FORMULA, or --terms.")
    results = load(arguments.file, trusted=arguments.trusted)
    if arguments.command == "backtest" and record_of(results).source is None:
        raise DataError("A back-test needs the fit's rows. Save the fit with --save-rows.")
    return results


def _blended(arguments: argparse.Namespace, **options: Any) -> FleetForecast:
    rows = read_rows(arguments.file, arguments.formula, arguments)
    options |= {} if arguments.windows is None else {"windows": arguments.windows}
    options |= {"weights": arguments.weights, **_simulating(arguments)}
    return forecast_fleet(arguments.formula, rows, arguments.horizon, **options)


def _forecast_of(results: Any, arguments: argparse.Namespace, options: dict[str, Any]) -> Any:
    formula, is_raw = results.model.formula, arguments.repairs or arguments.nevada
    is_saved = arguments.formula is None
    if is_saved and arguments.data is None and (is_raw or record_of(results).source is None):
        raise DataError("Name the units to forecast with --data; or save the fit with --save-rows.")
    if formula is None and (arguments.data or arguments.new_units):
        raise DataError(
            "That fit was made from arrays, so it cannot read a file. Fit with a formula."
        )
    return results.forecast(
        arguments.horizon,
        arguments.data and read_rows(arguments.data, formula, arguments),
        new_units=_new_units(arguments, formula),
        pm_every=arguments.pm_every,
        max_events=arguments.max_events,
        **options,
        **_simulating(arguments),
    )


def _new_units(arguments: argparse.Namespace, formula: str) -> pd.DataFrame | None:
    path = arguments.new_units
    return path and read_rows(path, formula, arguments, as_logs=False)


def _simulating(arguments: argparse.Namespace) -> dict[str, Any]:
    """Give the options that every forecast and back-test takes."""
    return {
        "seed": arguments.seed,
        "calendar": None if arguments.no_calendar else "auto",
        "n_sim": arguments.n_sim,
        "n_jobs": arguments.n_jobs or 1,
        "progress": sys.stderr.isatty(),
    }


def _method(results: Any, name: str, able: str) -> Callable[..., Any]:
    """Find a method that only some models have, or name the models that are `able`."""
    if name not in dir(results):
        model = results.model.command_name
        raise RecurregError(f"A fit of {model} has no {name}(). Use --model {able}.")
    return getattr(results, name)


def _unit(results: Any, given: dict[str, str]) -> dict[str, Any]:
    """Read the covariates in ``--at``. A value is a number, unless it is spelt like a level."""
    info = record_of(results).info
    levels = [] if info.strata is None else [*info.strata.labels]
    if isinstance(info.design, FormulaDesign):
        levels += [level for each in info.design.levels.values() for level in each]
        for name in given.keys() - set(info.design.columns):
            known = {x for each in info.design.columns_by_term.values() for x in each}
            hint = suggest(name, sorted(known)) if known else "The model has none."
            raise DataError(f"--at names {quote(name)}, which is not a covariate. {hint}")
    texts = {each for each in levels if isinstance(each, str)}
    return {name: x if x in texts else number_or_column(x) for name, x in given.items()}


def _report(write: Callable[..., str], arguments: argparse.Namespace, **options: Any) -> None:
    if arguments.report:
        import matplotlib

        matplotlib.use("Agg")  # there may be no display
        write(arguments.report, **options)


def _of_blend(blend: FleetForecast, key: str) -> dict[str, Any]:
    """Describe what went into a blend, with its back-tests under a `key`."""
    weights = _by_name(blend.weights)
    return {key: _lines(blend.backtests), "weights": weights, "skipped": blend.skipped}


def _lines(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [_by_name(line) for line in table.reset_index().to_dict("records")]


def _by_name(values: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    """Convert a value to one that JSON can hold. A number that is not finite becomes null."""
    if isinstance(value, date):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
