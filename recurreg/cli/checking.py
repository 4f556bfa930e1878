"""The command ``check``: what is in some rows, or in a raw log, and what to try next."""

import argparse
import calendar
import shlex
from dataclasses import dataclass
from typing import Any

import pandas as pd

from recurreg.cli import inputs
from recurreg.cli.terminal import as_flags, spelt
from recurreg.data import columns, log_columns
from recurreg.data.checks import check_rows
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.errors import DataError, listing, printable
from recurreg.formula.design import read_formula
from recurreg.logs.left_out import share
from recurreg.logs.roles import contents, guess_roles, is_category, lists_units
from recurreg.logs.survey import DatedRows, silences
from recurreg.tables import Panel, Summary

_WIDTH = 78
_NEEDED = ("id", "in_service", "date")
#: The options of `from_logs` that name a column of the log. The others name one of the units.
_OF_LINES = ("date", "reported", "cost", "cause", "pm", "where")
_OF_UNITS = (
    "in_service",
    "retired",
    "terminal",
    "observed_from",
    "warranty",
    "usage_limit",
    "usage_rate",
)


@dataclass(frozen=True)
class _RawLog:
    """A log and any list of its units, with the roles that were given or guessed for columns."""

    arguments: argparse.Namespace
    units: pd.DataFrame | None
    log: pd.DataFrame
    guessed: dict[str, Any]

    @classmethod
    def of(
        cls, arguments: argparse.Namespace, units: pd.DataFrame | None, log: pd.DataFrame
    ) -> "_RawLog":
        """Guess the roles that neither a flag nor a column's usual name settles."""
        lines, given = Table(log), inputs.log_options(arguments, log)
        fleet = lines if units is None else Table(units)
        usual = {"id": "id" in lines and "id" in fleet, "date": "date" in lines}
        usual["in_service"] = "in_service" in fleet or {"id", "observed_from"} <= given.keys()
        guesses = guess_roles(None if units is None else fleet, lines)
        guessed = {
            role: name
            for role, name in guesses.items()
            if role not in given and not usual.get(role)
        }
        for role in ("id", "date"):
            if not (usual[role] or role in given or role in guessed):
                raise DataError(
                    f"Cannot tell which column of the log holds the {role}. Name it with "
                    f"{spelt(role)}. The columns are {listing(lines.names)}."
                )
        if not (usual["in_service"] or "in_service" in given):
            guessed.setdefault("in_service", None)
        return cls(arguments, units, log, guessed)

    def rows(self) -> pd.DataFrame:
        """Make the rows. Only guesses that they cannot be made without are used."""
        needed = {role: name for role, name in self.guessed.items() if role in _NEEDED}
        try:
            return inputs.rows_of_log(self.units, self.log, self.arguments, **needed)
        except DataError as error:
            if flags := _command_line(_as_arguments(needed)):
                raise DataError(f"{error} The columns were guessed as {flags}.") from error
            raise

    def roles(self) -> dict[str, Any]:
        """Give the column of each role, be it named by a flag, by default or by a guess."""
        usual = {name: name for name in _NEEDED}
        roles = usual | inputs.log_options(self.arguments, self.log) | self.guessed
        return {x: roles[x] for x in ("id", *_OF_UNITS, *_OF_LINES) if roles.get(x) is not None}

    def column_tables(self) -> list[str]:
        """List each file's columns, with their roles and what they hold."""
        roles = self.roles()
        ids = roles["id"] if isinstance(roles["id"], tuple) else (roles["id"],) * 2
        of_lines = _OF_LINES if self.units is not None else (*_OF_LINES, *_OF_UNITS)
        files = [
            (self.units, [self.arguments.file], ids[0], list(_OF_UNITS)),
            (self.log, self.arguments.repairs, ids[1], list(of_lines)),
        ]
        blocks = []
        for frame, paths, id, own in files:
            if frame is not None:
                table, named = Table(frame), {"id": id} | {x: roles[x] for x in own if x in roles}
                flags = {
                    table.spelt(name): spelt(role) + " (guess)" * (role in self.guessed)
                    for role, name in named.items()
                }
                title = f"Columns of {', '.join(path.name for path in paths)}"
                blocks.append(f"{title} ({len(table):,} lines)\n{_column_table(table, flags)}")
        return blocks

    def command(self, rows: pd.DataFrame, dated: DatedRows | None) -> str:
        """Write a command that forecasts from these files, with every guess spelt out."""
        options = inputs.given_options(self.arguments) | self.guessed | rows.attrs["guessed"]
        if "cause" in self.guessed:  # a forecast has no use for it
            del options["cause"]
        if "cost" in self.guessed and columns.blanks(self.log[options["cost"]]).any():
            del options["cost"]
        files = [] if self.units is None else [str(self.arguments.file)]
        files += [word for path in self.arguments.repairs for word in ("--repairs", str(path))]
        if self.arguments.terms:
            options["terms"] = self.arguments.terms
        options["horizon"] = _horizon(rows, dated)
        return _command_line(["recurreg", "forecast", *files, *_as_arguments(options)])


def check(arguments: argparse.Namespace) -> str | dict[str, Any]:
    """Read the rows as a fit would, and describe them."""
    name = (arguments.file or arguments.repairs[0]).name
    formula = arguments.formula or inputs.usual_formula(arguments, marks=["pm"])
    frame, raw = _read(arguments, formula)
    table = Table(frame)
    rows, covariates = read_formula(formula, table, {})
    facts, remarks = check_rows(rows)
    remarks = [*table.remarks.values(), *remarks]
    if covariates.blanks.by_column:
        remarks.append(f"{covariates.blanks.describe()}.")
    n_tied = (rows.event & (rows.start == rows.stop) & (rows.start > 0)).sum()
    if raw and n_tied and arguments.merge_within is None:
        remarks.append("If a unit's lines at one time are one job, pass merge_within=0.")
    if dated := DatedRows.of(rows, table):
        remarks += silences(dated, rows.ids, _groups(table, rows))
    remarks, months = [*map(as_flags, remarks)], dated.by_month() if dated else pd.Series()
    totals = {x: n for x in table.left_out if (n := table.n_lines.get(x.partition(":")[0]))}
    if arguments.json:
        return {
            "nobs": len(rows),
            "n_units": len(rows.ids),
            "n_events": int(rows.event.sum()),
            "left_out": table.left_out,
            "left_out_shares": {x: table.left_out[x] / total for x, total in totals.items()},
            "by_month": {str(month): times for month, times in months.items()},
            "roles": raw and raw.roles(),
            "command": raw and raw.command(frame, dated),
            "remarks": remarks,
        }
    panels = [Panel([list(each) for each in facts.items()], ["count"])]
    left_out = [
        [f"Left out of the {reason}", f"{times:,}", share(times, totals[reason])]
        for reason, times in table.left_out.items()
        if reason in totals
    ]
    panels += [Panel(left_out, ["lines", "share"])] * bool(left_out)
    blocks = raw.column_tables() if raw else []
    blocks += [_month_table(months)] if len(months) else []
    summary = Summary(f"Data checks: {name}", panels, remarks or ["Nothing unusual was found."])
    blocks.append(str(summary))
    if raw:
        blocks.append(
            "A command to try. Check its dates, choose lines with --where, and add\n"
            f"covariates with --terms:\n\n  {printable(raw.command(frame, dated))}"
        )
    return "\n\n".join(blocks)


def _read(arguments: argparse.Namespace, formula: str) -> tuple[pd.DataFrame, _RawLog | None]:
    """Read rows, or a log with or without its units. A lone file may be either."""
    if arguments.repairs:
        raw = _RawLog.of(arguments, *inputs.read_log(arguments.file, formula, arguments))
        return raw.rows(), raw
    frame = inputs.read_rows(arguments.file, formula, arguments)
    table, has_flags = Table(frame), bool(inputs.log_options(arguments, frame))
    if arguments.formula or "stop" in table or ("start" in table and "event" in table):
        if has_flags:
            raise DataError(f"{arguments.file} holds rows. The flags for a log go with --repairs.")
        return frame, None
    if not has_flags and (lists_units(table) or "date" not in guess_roles(None, table)):
        raise DataError(
            f"{arguments.file} has no column 'start' or 'stop', and does not look like a dated "
            "log. If it lists units, name their log with --repairs. If it holds rows, give a "
            f"FORMULA that names its columns, which are {listing(table.names)}."
        )
    as_log = argparse.Namespace(**{**vars(arguments), "repairs": [arguments.file]})
    raw = _RawLog.of(as_log, None, frame)
    return raw.rows(), raw


def _groups(table: Table, rows: Recur) -> dict[Any, pd.Series]:
    """Find the columns that divide the units into a few groups."""
    made = ("id", "start", "stop", "event", "pm", "cause", "cost", *log_columns.ALL)
    opens_unit = ~pd.Series(rows.unit_number).duplicated().to_numpy()
    names = [name for name in table.names if name not in made]
    return {name: table[name] for name in names if is_category(table[name][opens_unit])}


def _horizon(rows: pd.DataFrame, dated: DatedRows | None) -> str:
    """Choose a year, a quarter, a month or a week, so that the log is a few times as long."""
    oldest = rows[log_columns.FREEZE].max()
    if dated is None or not dated.event.any():
        return f"{oldest / 4:.3g}"
    span = dated.end.max() - dated.end[dated.event].min()
    days = next((each for each in (365, 91, 30) if 2.5 * each <= span), 7)
    return f"{days / dated.days_in_unit:.4g}"


def _as_arguments(options: dict[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(spelt(name if value else f"no_{name}"))
        elif value is not None:
            for each in value if isinstance(value, list) else [value]:
                text = ",".join(each) if isinstance(each, tuple) else each
                words += [spelt(name), f"{text:.15g}" if isinstance(text, float) else str(text)]
    return words


def _command_line(words: list[str]) -> str:
    """Quote words for a shell. A condition that has single quotes reads best in double ones."""
    return " ".join(
        f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)
        for word in words
    )


def _column_table(table: Table, flags: dict[Any, str]) -> str:
    names = {name: printable(str(name)) for name in table.names}
    name_width, flag_width = max(map(len, names.values())), max(map(len, flags.values()))
    room = max(_WIDTH - name_width - flag_width - 6, 36)
    return "\n".join(
        f"  {shown:<{name_width}}  {flags.get(name, ''):<{flag_width}}  "
        + printable(contents(table[name], room))
        for name, shown in names.items()
    )


def _month_table(months: pd.Series) -> str:
    width = max(5, len(f"{months.max():,}") + 1)
    index = pd.PeriodIndex(months.index)
    cells = {(x.year, x.month): f"{times:,}" for x, times in zip(index, months, strict=True)}
    names = "".join(f"{name:>{width}}" for name in calendar.month_abbr[1:])
    lines = ["Events by month", f"{'':6}{names}{'All':>{width + 2}}"]
    for year, total in months.groupby(index.year).sum().to_dict().items():
        counts = "".join(f"{cells.get((year, month), ''):>{width}}" for month in range(1, 13))
        lines.append(f"{year:>6}{counts}{total:>{width + 2},}")
    return "\n".join(lines)
