"""The flags that say how to read files, and the rows that they give."""

import argparse
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from recurreg.cli.terminal import spelt
from recurreg.core.model import flag
from recurreg.data import log_columns
from recurreg.data.export import write_tables
from recurreg.data.files.reading import Reader
from recurreg.data.table import Table
from recurreg.formula.conditions import names_in
from recurreg.formula.parsing import parse
from recurreg.logs.nevada import from_nevada
from recurreg.logs.rows import from_logs


def number_or_column(text: str) -> float | str:
    """Read the value of a flag that may be either."""
    try:
        return float(text)
    except ValueError:
        return text


def assignment(text: str) -> tuple[str, str]:
    """Read the value of a flag of the form COLUMN=VALUE."""
    name, sign, value = text.partition("=")
    if not (name and sign):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return name.strip(), value.strip()


_READING: dict[str, dict[str, Any]] = {
    "dayfirst": {
        "action": argparse.BooleanOptionalAction,
        "help": "01/02/2024 is in February, or not",
    },
    "decimal": flag([".", ","], "MARK", "the decimal mark: . or ,"),
    "encoding": flag(str, "NAME", "such as cp1252 (default: detected)"),
    "sep": flag(str, "CHAR", "the delimiter (default: detected)"),
    "sheet": flag(str, "NAME", "the sheet of a workbook (default: the largest)"),
    "keep": flag(str, "TEXT", "a real value that looks blank, such as NA", action="append"),
}
_LOGS: dict[str, dict[str, Any]] = {
    "id": flag(
        str, "COLUMN", "the unit, in both files; or IN_UNITS,IN_LOG for two names (default: id)"
    ),
    "in_service": flag(
        str, "COLUMN", "the entry into service, or one date for all units (default: in_service)"
    ),
    "date": flag(str, "COLUMN", "the date of a repair (default: date)"),
    "observed_from": flag(
        str, "DATE", "the first day that the log covers, or its column; older units enter late"
    ),
    "freeze": flag(str, "DATE", "the last day that the log covers"),
    "where": flag(
        str, "CONDITION", "which lines are repairs, as in \"kind == 'fault' and cost > 0\""
    ),
    "merge_within": flag(
        str, "TIME", "make one event of a unit's lines within this time, such as 2 or '12 hours'"
    ),
    "reported": flag(str, "COLUMN", "the date on which a repair reached the log"),
    "retired": flag(str, "COLUMN", "the date on which a unit left service"),
    "terminal": flag(
        str, "COLUMN", "the date of a unit's death or scrapping; becomes the column terminal"
    ),
    "warranty": flag(number_or_column, "AGE", "the limit on age, or its column"),
    "usage_limit": flag(number_or_column, "USAGE", "the limit on usage, or its column"),
    "usage_rate": flag(str, "COLUMN", "the usage per unit of time"),
    "cause": flag(str, "COLUMN", "becomes the column cause"),
    "cost": flag(str, "COLUMN", "becomes the column cost"),
    "pm": flag(
        str, "CONDITION", "which lines are preventive, or a column of flags; becomes the column pm"
    ),
    "unit": flag(
        ["seconds", "minutes", "hours", "days", "weeks", "months", "years"],
        None,
        "of time (default: days)",
    ),
    "duplicates": flag(["drop", "keep"], None, "lines that repeat another (default: drop)"),
}
_CHARTS: dict[str, dict[str, Any]] = {
    "period": flag(str, "COLUMN", "the period of a shipment (default: the first column)"),
    "shipped": flag(str, "COLUMN", "the number of units shipped (default: detected)"),
    "repaired": {
        "action": argparse.BooleanOptionalAction,
        "help": "returned units go back into service (the default), or leave",
    },
}
_RAW = ("repairs", "nevada")
#: The columns that models and forecasts read although no formula or flag names them.
_IMPLIED = (*log_columns.ALL, "delay", "degree", "perfect")
#: The flags that make a column of their own name, which `Recur` takes by that keyword.
_MARKS = ("cause", "cost", "pm", "terminal")


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading a file, a repair log and a warranty chart."""
    reading = parser.add_argument_group("reading files")
    logs = parser.add_argument_group(
        "raw logs",
        "With --repairs, FILE has a line for each unit, and the formula sees the columns id, "
        "start, stop and event. With no FILE, the units are those in the log.",
    )
    logs.add_argument(
        "--repairs",
        type=Path,
        action="append",
        metavar="LOG",
        help="a file with a line for each repair; repeat the flag for several files",
    )
    charts = parser.add_argument_group("warranty charts")
    charts.add_argument(
        "--nevada", action="store_true", help="FILE counts shipments and returns by period"
    )
    for group, flags in [(reading, _READING), (logs, _LOGS), (charts, _CHARTS)]:
        for name, settings in flags.items():
            group.add_argument(spelt(name), **settings)
    logs.add_argument(
        "--left-out", type=Path, metavar="F", help="list the unused lines in a .csv or .xlsx file"
    )


def refuse_idle_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if a flag is for a log or a chart and there is none, rather than ignore it."""
    may_be_log = arguments.command == "check" and not arguments.formula and not arguments.nevada
    if not (arguments.repairs or may_be_log):
        for name in given_flags(arguments, {**_LOGS, "left_out": None}):
            parser.error(f"{spelt(name)} goes with --repairs")
    for name in [] if arguments.nevada else given_flags(arguments, _CHARTS):
        parser.error(f"{spelt(name)} goes with --nevada")
    if arguments.nevada and arguments.repairs:
        parser.error("--nevada and --repairs do not go together")


def reading_flags(arguments: argparse.Namespace) -> list[str]:
    """List the flags given that are about a text file, a workbook, a log or a chart."""
    names = [*given_flags(arguments, _READING), *(x for x in _RAW if vars(arguments)[x])]
    return [*map(spelt, names)]


def usual_formula(arguments: argparse.Namespace, marks: Iterable[str] = _MARKS) -> str:
    """Write the formula that ``--terms`` stands for, with any cause, cost and pm of a log."""
    keywords = "".join(f", {name}={name}" for name in marks if vars(arguments)[name])
    return f"Recur(start, stop, event, id{keywords}) ~ {arguments.terms or 1}"


def read_rows(
    path: Path | None, formula: str, arguments: argparse.Namespace, as_logs: bool = True
) -> pd.DataFrame:
    """Read the rows, or make them from a log or a chart. Unused columns cannot make a file fail."""
    if as_logs and arguments.repairs:
        return rows_of_log(*read_log(path, formula, arguments), arguments)
    assert path is not None
    if as_logs and arguments.nevada:
        chart = Reader(**given_flags(arguments, _READING), dated=[])(path)
        return from_nevada(chart, **given_flags(arguments, _CHARTS))
    return _reader(formula, arguments)(path)


def read_log(
    path: Path | None, formula: str, arguments: argparse.Namespace
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """Read the list of units, if there is one, and the files of ``--repairs`` as one log."""
    id = arguments.id or "id"
    reader = replace(_reader(formula, arguments), text=[id, *id.split(",")], dated=[])
    units = None if path is None else reader(path)
    if len(arguments.repairs) > 1:  # each file has its own order of day and month
        roles = ("date", "reported", "in_service", "retired", "observed_from")
        reader = replace(reader, dated=[vars(arguments)[role] or role for role in roles])
    return units, reader(arguments.repairs)


def rows_of_log(
    units: pd.DataFrame | None, log: pd.DataFrame, arguments: argparse.Namespace, **more: Any
) -> pd.DataFrame:
    """Call `from_logs` with the flags and `more` options, and write any list of unused lines."""
    options = log_options(arguments, log) | more | {"dayfirst": arguments.dayfirst}
    if arguments.left_out is None:
        return from_logs(units, log, **options)
    rows, left_out = from_logs(units, log, **options, return_left_out=True)
    write_tables({"left out": left_out.drop(columns="row").set_index("id")}, arguments.left_out)
    return rows


def log_options(arguments: argparse.Namespace, log: pd.DataFrame) -> dict[str, Any]:
    """Give the options of `from_logs` that were passed as flags."""
    options = given_flags(arguments, _LOGS)
    if "," in options.get("id", "") and options["id"] not in Table(log):
        options["id"] = tuple(name.strip() for name in options["id"].split(","))
    return options


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Give the flags that were passed for reading the files and making rows of a log."""
    return given_flags(arguments, _READING | _LOGS)


def given_flags(arguments: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    """Give the values of those `flags` that were passed."""
    return {name: value for name in flags if (value := getattr(arguments, name)) is not None}


def _reader(formula: str, arguments: argparse.Namespace) -> Reader:
    """Make a reader that converts only the columns which the formula and the flags use."""
    parsed = parse(formula, [])
    named = [each for each in vars(arguments).values() if isinstance(each, str)]
    named += [name for each in (arguments.where, arguments.pm) if each for name in names_in(each)]
    named += ["date"] if len(arguments.repairs or []) > 1 else []
    has_dot = re.search(r"(^|[~+\s(])\.($|[-+*\s)])", formula)
    return Reader(
        parsed.id_columns,
        **given_flags(arguments, _READING),
        used=None if has_dot else [*parsed.names, *named, *_IMPLIED],
        dated=[*parsed.bare_arguments, log_columns.DATE_AT_AGE_0, log_columns.DATE_AT_FREEZE],
    )
