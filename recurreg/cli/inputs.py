"""The flags that say how to read files, and the rows that they give."""

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from recurreg.data.files.reading import Reader
from recurreg.data.log_columns import END, FREEZE
from recurreg.formula.parsing import parse
from recurreg.logs.rows import from_logs


def number_or_column(text: str) -> float | str:
    """Read the value of a flag that may be either."""
    try:
        return float(text)
    except ValueError:
        return text


_READING: dict[str, dict[str, Any]] = {
    "dayfirst": {
        "action": argparse.BooleanOptionalAction,
        "help": "01/02/2024 is in February, or not",
    },
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "such as cp1252 (default: detected)"},
    "sep": {"metavar": "CHAR", "help": "the delimiter (default: detected)"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook (default: the largest)"},
    "keep": {
        "action": "append",
        "metavar": "TEXT",
        "help": "a real value that looks blank, such as NA",
    },
}
_LOGS: dict[str, dict[str, Any]] = {
    "freeze": {"metavar": "DATE", "help": "the last day that the log covers"},
    "id": {"metavar": "COLUMN", "help": "the unit, in both files (default: id)"},
    "in_service": {"metavar": "COLUMN", "help": "the entry into service (default: in_service)"},
    "date": {"metavar": "COLUMN", "help": "the date of a repair (default: date)"},
    "retired": {"metavar": "COLUMN", "help": "the date on which a unit left service"},
    "warranty": {
        "type": number_or_column,
        "metavar": "AGE",
        "help": "the limit on age, or its column",
    },
    "usage_limit": {
        "type": number_or_column,
        "metavar": "USAGE",
        "help": "the limit on usage, or its column",
    },
    "usage_rate": {"metavar": "COLUMN", "help": "the usage per unit of time"},
    "cause": {"metavar": "COLUMN", "help": "becomes the column cause"},
    "cost": {"metavar": "COLUMN", "help": "becomes the column cost"},
    "pm": {"metavar": "COLUMN", "help": "marks preventive actions; becomes the column pm"},
    "unit": {
        "choices": ["hours", "days", "weeks", "months", "years"],
        "help": "of time (default: days)",
    },
    "duplicates": {
        "choices": ["drop", "keep"],
        "help": "lines that repeat another (default: drop)",
    },
}


def spelt(option: str) -> str:
    """Write an option as a flag."""
    return "--" + option.replace("_", "-")


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags for reading a file, and for a repair log."""
    reading, logs = (
        parser.add_argument_group("reading files"),
        parser.add_argument_group(
            "raw logs",
            "With --repairs, FILE has a line for each unit, and the formula sees the columns id, "
            "start, stop and event.",
        ),
    )
    logs.add_argument(
        "--repairs", type=Path, metavar="LOG", help="a file with a line for each repair"
    )
    for group, flags in [(reading, _READING), (logs, _LOGS)]:
        for name, settings in flags.items():
            group.add_argument(spelt(name), **settings)


def refuse_log_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if a flag is for a log and there is none, rather than ignore it."""
    for name in given_flags(arguments, _LOGS) if arguments.repairs is None else []:
        parser.error(f"{spelt(name)} goes with --repairs")


def as_flags(message: str) -> str:
    """Reword a message's advice on reading for the command line."""
    message = message.replace("dayfirst=True or dayfirst=False", "--dayfirst or --no-dayfirst")
    names = "|".join([*_READING, "freeze", "duplicates"])
    return re.sub(
        rf"\b({names})=(?=(')?)", lambda m: spelt(m[1]) + " " * bool(m[2]), message
    ).replace("trusted=True", "--trusted")


def read_rows(
    path: Path, formula: str, arguments: argparse.Namespace, as_logs: bool = True
) -> pd.DataFrame:
    """Read the rows, or make them from logs. Only the columns in use can make a file fail."""
    parsed, logs = parse(formula, []), given_flags(arguments, _LOGS)
    named = [each for each in vars(arguments).values() if isinstance(each, str)]
    has_dot = re.search(r"(^|[~+\s(])\.($|[-+*\s)])", formula)
    used = None if has_dot else [*parsed.names, *named, END, FREEZE, "delay", "degree", "perfect"]
    reader = Reader(
        parsed.id_columns,
        **given_flags(arguments, _READING),
        used=used,
        dated=parsed.bare_arguments,
    )
    if arguments.repairs is None or not as_logs:
        return reader(path)
    reader = replace(reader, text=[logs.get("id", "id")], dated=[])
    return from_logs(reader(path), reader(arguments.repairs), **logs, dayfirst=arguments.dayfirst)


def given_flags(arguments: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    """Give the values of those `flags` that were passed."""
    return {name: value for name in flags if (value := getattr(arguments, name)) is not None}
