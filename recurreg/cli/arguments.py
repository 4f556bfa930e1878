"""The arguments of each command, and the combinations of them that are refused."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from recurreg.cli import actions, checking, cluster, terminal
from recurreg.cli.inputs import (
    add_input_flags,
    assignment,
    reading_flags,
    refuse_idle_flags,
    usual_formula,
)
from recurreg.cli.models import (
    AUTO,
    CURVE,
    ON_DASK,
    PLANNER,
    add_model_flags,
    fitting_flags,
    refuse_foreign_flags,
)
from recurreg.cli.overview import bare_parsers

_FORMULA = re.compile(r"\s*(Recur|Surv)\s*\(")
_URL = re.compile(r"\w{2,}://")
_ROWS = '"Recur(start, stop, event, id) ~ usage + brand"'
_FILE = "a file of (start, stop] rows, or with --repairs, of units; - is standard input"
#: The commands that look ahead, and so can blend several models.
_AHEAD = ("forecast", "backtest")
_SAVED = f"{_FILE}; or with no FORMULA, a saved fit"
_SCHEDULER = (
    "the Dask scheduler that fits a folder, such as tcp://HOST:8786, or local to start a cluster "
    "on this machine (default: threads of this process)"
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read the arguments, and fill in those that the others imply."""
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse gives up on an optional FILE or FORMULA once it has met a flag.
    words = [each for each in (arguments.file, arguments.formula, *rest) if each is not None]
    if unknown := [each for each in rest if each.startswith("-") and each != "-"] or words[2:]:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    if arguments.repairs and len(words) == 1 and _FORMULA.match(words[0]):
        words.insert(0, None)
    file, arguments.formula = [*words, None, None][:2]
    arguments.file = None if file is None else Path(file)
    arguments.folder = file if file and _is_folder(file, arguments.scheduler) else None
    if file is None and not arguments.repairs:
        parser.error("give a FILE, or a log with --repairs")
    if arguments.formula and arguments.terms:
        parser.error("give a FORMULA or --terms, not both")
    if arguments.formula is None and arguments.command != "check":
        is_raw = (arguments.repairs or arguments.nevada) and not _names_saved_fit(arguments)
        if is_raw or arguments.terms:
            arguments.formula = usual_formula(arguments)
        elif arguments.command == "fit":
            parser.error("give a FORMULA, or --terms")
        if arguments.formula and arguments.repairs and arguments.command in _AHEAD:
            arguments.model = arguments.model or AUTO
    if arguments.formula and arguments.command == "plan":
        arguments.model = PLANNER
    if arguments.nevada and arguments.formula and arguments.command != "check":
        # A chart has no unit's own history, which the other models would need.
        arguments.model = arguments.model or "andersen-gill"
        arguments.weights = arguments.weights or "weight"
    _refuse_conflicts(parser, arguments)
    return arguments


def _is_folder(file: str, scheduler: str | None) -> bool:
    """Tell whether FILE is for Dask to read. With a `scheduler`, even a single file is."""
    return bool(scheduler or _URL.match(file)) or (file != "-" and Path(file).is_dir())


def _names_saved_fit(arguments: argparse.Namespace) -> bool:
    """Tell whether FILE is a saved fit, in which case a log or a chart is the data to forecast."""
    if arguments.command == "fit" or arguments.file is None:
        return False
    return arguments.file.suffix.lower() == ".json" or getattr(arguments, "data", None) is not None


def outputs(arguments: argparse.Namespace) -> list[Path]:
    """List the files that the command is to write."""
    return [
        path
        for name in ("save", "report", "output", "left_out")
        if (path := getattr(arguments, name, None))
    ]


def _refuse_conflicts(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    refuse_idle_flags(parser, arguments)
    if arguments.folder or arguments.scheduler:
        _refuse_for_a_folder(parser, arguments)
    if arguments.command == "fit":
        _refuse_for_a_curve(parser, arguments)
    if arguments.command != "check" and arguments.formula is None:
        for flag in fitting_flags(arguments):
            parser.error(f"{flag} goes with a FORMULA; a saved fit has its options already")
    elif arguments.command != "check":
        refuse_foreign_flags(parser, arguments)
    if arguments.command in _AHEAD:
        _refuse_other_ways(parser, arguments)
    if getattr(arguments, "save_rows", False) and not arguments.save:
        parser.error("--save-rows goes with --save")
    given = [getattr(arguments, name, None) for name in ("file", "data", "new_units")]
    inputs = [path for path in [*given, *(arguments.repairs or [])] if path]
    if inputs.count(Path("-")) > 1:
        parser.error("only one file can be -, which is standard input")
    logs = [path.resolve() for path in arguments.repairs or []]
    if len(set(logs)) < len(logs):
        parser.error("--repairs names one file twice")
    paths = [path.resolve() for path in inputs]
    for output in outputs(arguments):
        if output.resolve() in paths:
            parser.error(f"{output} is named twice, and would be overwritten")
        paths.append(output.resolve())


def _refuse_for_a_folder(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if something needs the rows in memory, before any time is spent on a fit."""
    if arguments.command != "fit":
        parser.error(
            f"{arguments.command} needs its rows in one file: only fit takes a folder or "
            "--scheduler. To forecast, fit the folder with --save, and pass the saved fit to "
            "forecast with some units in --data"
        )
    if arguments.model not in (None, *ON_DASK):
        parser.error(
            f"--model {arguments.model} needs its rows in one file, and no --scheduler. For a "
            f"folder, choose from {', '.join(ON_DASK)}"
        )
    for flag in reading_flags(arguments):
        parser.error(f"{flag} does not go with a folder or --scheduler, which take Parquet rows")
    if arguments.folder == "-":
        parser.error("--scheduler takes Parquet files that its workers can open, and not a pipe")
    if arguments.save_rows:
        parser.error("--save-rows does not go with a folder, whose rows stay with the workers")
    if arguments.horizon is not None:
        parser.error(
            "--horizon does not go with a folder, whose report has no forecast. Fit with --save, "
            "and pass the saved fit to forecast with some units in --data"
        )


def _refuse_for_a_curve(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if a flag of ``fit`` needs a regression and the model is a curve, or the reverse."""
    if arguments.model != CURVE and arguments.output:
        parser.error(f"--output goes with --model {CURVE}; to keep a regression, use --save")
    for name in ("save", "report", "horizon") if arguments.model == CURVE else ():
        if vars(arguments)[name] is not None:
            parser.error(f"--{name} does not go with --model {CURVE}; use --output or --json")


def _refuse_other_ways(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if a flag needs one fitted model and there is a blend, or the reverse."""
    given = {name for name, value in vars(arguments).items() if value is not None}
    if arguments.model == AUTO:
        for name in sorted(given & {"data", "pm_every", "max_events", "cutoff"}):
            parser.error(f"{terminal.spelt(name)} needs one model: name it with --model")
    elif arguments.command == "forecast" and "windows" in given and not arguments.report:
        parser.error("--windows goes with --report or --model auto; or use recurreg backtest")


def _parser() -> argparse.ArgumentParser:
    parser, commands = bare_parsers()

    def command(action: Callable[..., Any], example: str, file: str) -> Any:
        own = commands[action.__name__]
        own.epilog = f"example: recurreg {action.__name__} {example}"
        # An action may replace `reword`, through which every warning and error passes.
        own.set_defaults(action=action, reword=str)
        own.add_argument("file", metavar="FILE", nargs="?", help=file)
        own.add_argument(
            "formula", metavar="FORMULA", nargs="?", help="Recur(start, stop, event, id) ~ terms"
        )
        own.add_argument("--terms", metavar="TERMS", help="the right side alone, for a FORMULA")
        own.add_argument("--json", action="store_true", help="print one JSON object")
        return own

    fit = command(actions.fit, f"claims.csv {_ROWS}", f"{_FILE}; or a folder of Parquet files")
    fit.add_argument("--save", type=Path, metavar="F", help="save the fit as JSON")
    fit.add_argument("--save-rows", action="store_true", help="include the rows in that file")
    fit.add_argument("--report", type=Path, metavar="F.html", help="write a report")
    fit.add_argument("--horizon", type=float, metavar="TIME", help="that of the report's forecast")
    fit.add_argument("--output", type=Path, metavar="F", help="write an mcf to .csv or .xlsx")

    forecast = command(
        actions.forecast,
        "units.csv --repairs log.csv --terms brand --horizon 365 --report budget.html",
        _SAVED,
    )
    add = forecast.add_argument
    add(
        "--data", type=Path, metavar="FILE", help="the units to forecast (default: the fitted ones)"
    )
    add("--new-units", type=Path, metavar="FILE", help="further units, which start new")
    add("--end", metavar="AGE", help="the age past which events do not count, or its column")
    add("--cost-each", type=float, metavar="COST", help="the cost of an event")
    add("--pm-every", type=float, metavar="TIME", help="the time between preventive actions")
    add("--max-events", type=int, metavar="N", help="stop each unit at this event number")
    add("--retirements", action="store_true", help="expect units to retire as they have so far")
    add("--output", type=Path, metavar="F", help="write each unit's forecast to .csv or .xlsx")
    add("--report", type=Path, metavar="F.html", help="write a report")
    add("--windows", type=int, metavar="N", help="back-tests for auto (default: 6) or a report (4)")

    backtest = command(
        actions.backtest,
        "units.csv --repairs log.csv --terms brand --horizon 365",
        f"{_SAVED} with its rows",
    )
    add = backtest.add_argument
    add("--windows", type=int, metavar="N", default=6, help="the periods to test (default: 6)")
    add("--cutoff", metavar="AGE", help="the age at the last cutoff, or its column")
    add("--output", type=Path, metavar="F", help="write the table to .csv or .xlsx")
    for each in (forecast, backtest):
        add = each.add_argument
        add("--horizon", type=float, metavar="TIME", required=True, help="how far ahead")
        add("--n-sim", type=int, metavar="N", default=1000, help="simulations (default: 1000)")
        add("--no-calendar", action="store_true", help="ignore fleet-wide swings and seasons")

    plan = command(
        actions.plan,
        f"pumps.csv {_ROWS} --cost-failure 5000 --cost-pm 2000",
        _SAVED,
    )
    add = plan.add_argument
    add("--cost-failure", type=float, metavar="COST", required=True, help="that of a failure")
    add("--cost-pm", type=float, metavar="COST", required=True, help="that of a preventive action")
    add("--life", type=float, metavar="TIME", help="the service life (default: an action renews)")
    add("--pm-effect", type=float, metavar="SHARE", help="the share of age that an action removes")
    add(
        "--at",
        type=assignment,
        action="append",
        metavar="COLUMN=VALUE",
        help="a covariate of the unit; repeat the flag for each (default: their means)",
    )
    add("--n-draws", type=int, metavar="N", default=200, help="for the intervals (default: 200)")
    add("--output", type=Path, metavar="F", help="write the cost by interval to .csv or .xlsx")
    for each in (forecast, backtest, plan):
        each.add_argument("--trusted", action="store_true", help="let a saved formula run any code")

    check = command(
        checking.check,
        "units.csv --repairs log.csv",
        f"{_FILE}; or a log by itself",
    )
    for name, each in commands.items():
        each.add_argument(
            "--scheduler",
            type=cluster.address,
            metavar="ADDRESS",
            help=_SCHEDULER if each is fit else argparse.SUPPRESS,  # the others refuse it by name
        )
        if each is not check:
            add_model_flags(each, name)
        add_input_flags(each)
    return parser
