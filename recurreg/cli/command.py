"""The arguments of the command, and its errors."""

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from recurreg._base import __version__
from recurreg.cli import actions
from recurreg.cli.inputs import add_input_flags, as_flags, refuse_log_flags
from recurreg.cli.models import add_model_flags, fitting_flags, refuse_foreign_flags
from recurreg.errors import RecurregError

_ROWS = '"Recur(start, stop, event, id) ~ usage + brand"'
_FILE = "a CSV, TSV, xlsx or Parquet file of (start, stop] rows"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 1 if the input was refused."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    _refuse_conflicts(parser, arguments)
    failure = None
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            output = arguments.action(arguments)
        except OSError as error:
            is_output = error.filename in map(str, _outputs(arguments))
            failure = (
                f"cannot {'write' if is_output else 'read'} {error.filename}: {error.strerror}"
            )
        except RecurregError as error:
            failure = str(error)
        except OverflowError as error:
            failure = f"a number is too large ({error}). Choose a smaller one."
        except MemoryError:
            failure = "out of memory. Use fewer rows, terms or simulations."
    if failure is not None:
        print(f"recurreg: error: {_one_line(failure)}", file=sys.stderr)
        return 1
    messages = list(dict.fromkeys(_one_line(str(each.message)) for each in caught or []))
    for message in messages:
        print(f"recurreg: warning: {message}", file=sys.stderr)
    if isinstance(output, dict):
        output = json.dumps({**output, "warnings": messages}, indent=2, allow_nan=False)
    encoding = sys.stdout.encoding or "utf-8"  # which may lack letters that the data have
    print(output.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _one_line(message: str) -> str:
    return as_flags(" ".join(message.splitlines()))


def _outputs(arguments: argparse.Namespace) -> list[Path]:
    return [
        path for name in ("save", "report", "output") if (path := getattr(arguments, name, None))
    ]


def _refuse_conflicts(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    refuse_log_flags(parser, arguments)
    if arguments.command == "forecast" and arguments.formula is None:
        for flag in fitting_flags(arguments):
            parser.error(f"{flag} goes with a FORMULA; a saved fit has its options already")
    elif arguments.command != "check":
        refuse_foreign_flags(parser, arguments)
    if getattr(arguments, "save_rows", False) and not arguments.save:
        parser.error("--save-rows goes with --save")
    names = ("file", "repairs", "data", "new_units")
    paths = [path.resolve() for name in names if (path := getattr(arguments, name, None))]
    for output in _outputs(arguments):
        if output.resolve() in paths:
            parser.error(f"{output} is named twice, and would be overwritten")
        paths.append(output.resolve())


def _parser() -> argparse.ArgumentParser:
    # Abbreviated flags would stop working as soon as a later flag shared their prefix.
    parser = argparse.ArgumentParser(
        prog="recurreg", description="Regression for recurrent events.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"recurreg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, example: str, file: str, **formula: Any) -> Any:
        own = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"example: recurreg {name} {example}",
            usage=f"%(prog)s FILE {'[FORMULA]' if formula else 'FORMULA'} [options]",
            allow_abbrev=False,
        )
        own.set_defaults(action=getattr(actions, name))
        own.add_argument("file", metavar="FILE", type=Path, help=file)
        own.add_argument(
            "formula", metavar="FORMULA", help="Recur(start, stop, event, id) ~ terms", **formula
        )
        own.add_argument("--json", action="store_true", help="print one JSON object")
        return own

    fit = command("fit", "fit a model and print its summary", f"claims.csv {_ROWS}", _FILE)
    fit.add_argument("--save", type=Path, metavar="F", help="save the fit as JSON")
    fit.add_argument("--save-rows", action="store_true", help="include the rows in that file")
    fit.add_argument("--report", type=Path, metavar="F.html", help="write a report")
    fit.add_argument("--horizon", type=float, metavar="TIME", help="that of the report's forecast")

    forecast = command(
        "forecast",
        "forecast the events to come, from a formula or a saved fit",
        f"claims.csv {_ROWS} --horizon 365",
        f"{_FILE}; or with no FORMULA, a saved fit",
        nargs="?",
    )
    add = forecast.add_argument
    add("--horizon", type=float, metavar="TIME", required=True, help="how far ahead")
    add(
        "--data", type=Path, metavar="FILE", help="the units to forecast (default: the fitted ones)"
    )
    add("--new-units", type=Path, metavar="FILE", help="further units, which start new")
    add("--end", metavar="AGE", help="the age past which events do not count, or its column")
    add("--cost-each", type=float, metavar="COST", help="the cost of an event")
    add("--pm-every", type=float, metavar="TIME", help="the time between preventive actions")
    add("--max-events", type=int, metavar="N", help="stop each unit at this event number")
    add("--n-sim", type=int, metavar="N", default=1000, help="simulations (default: 1000)")
    add("--output", type=Path, metavar="F", help="write each unit's forecast to .csv or .xlsx")
    add("--report", type=Path, metavar="F.html", help="write a report of the fit")
    add("--trusted", action="store_true", help="let a saved fit's formula run any code")

    check = command(
        "check",
        "check a file, and say what is unusual in it",
        "claims.csv",
        _FILE,
        nargs="?",
        default="Recur(start, stop, event, id) ~ 1",
    )
    for each in (fit, forecast):
        add_model_flags(each)
    for each in (fit, forecast, check):
        add_input_flags(each)
    return parser
