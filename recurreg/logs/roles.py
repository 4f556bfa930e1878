"""Guessing what the columns of a raw log are for, from their names and their values.

The guesses are only shown to the user. Nothing is fitted on the strength of one.
"""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from recurreg.data import columns
from recurreg.data.dates import looks_like_dates
from recurreg.data.ids import loose_keys, spellings
from recurreg.data.table import Table, folded
from recurreg.errors import count

#: Parts of a column's name that speak for a role.
_HINTS = {
    "id": r"id$|^id|asset|unit|vehicle|serial|^vin|machine|equip|device|node|tag|chassis|engine",
    "in_service": r"instal|service|sold|sale|commission|purchas|deliver|buil|start|regist|laid",
    "retired": r"retir|scrap|remov|decommis|abandon|dispos|withdraw",
    "date": r"fail|incident|occur|event|break|repair|claim|out|start|open|^date$",
    "reported": r"report|enter|notif|logged|receiv|submit",
    "cost": r"cost|amount|paid|price|spend|charge",
    "cause": r"cause|reason|mode$|nature|fault",
}
_ENDINGS = r"return|clos|end|estimat|complet|finish|restor|updat"
_MOST_LEVELS = 50
_SAMPLE = 500


def guess_roles(units: Table | None, log: Table) -> dict[str, Any]:
    """Guess the column for each option of `from_logs`. An ``id`` with two names is a pair."""
    dates = _date_columns(log)
    numbers = [name for name in log.names if name not in dates and _holds_numbers(log[name])]
    reported = _hinted("reported", dates) if len(dates) > 1 else None
    listing = log if units is None else units
    unit_dates = [x for x in _date_columns(listing) if units is not None or len(dates) > 1]
    id = _id_in_log(log, dates) if units is None else _shared_id(units, log, dates)
    if units is None:  # a date of the unit is the same on all its lines
        unit_dates = [name for name in unit_dates if id and _is_constant(log[name], log[id])]
    retired = _hinted("retired", unit_dates)
    unit_dates = [name for name in unit_dates if name != retired]
    in_service = _hinted("in_service", unit_dates)
    if in_service is None and units is not None:
        in_service = next(iter(unit_dates), None)
    taken = [reported, *([in_service, retired] if units is None else [])]
    dates = sorted(
        (name for name in dates if name not in taken),
        key=lambda name: (bool(re.search(_ENDINGS, folded(name))), not _hinted("date", [name])),
    )
    roles = {
        "id": id,
        "in_service": in_service,
        "retired": retired,
        "date": next(iter(dates), None),
        "reported": reported,
        "cost": _hinted("cost", numbers),
        "cause": _hinted("cause", [name for name in log.names if is_category(log[name])]),
    }
    return {role: name for role, name in roles.items() if name is not None}


def lists_units(table: Table) -> bool:
    """Tell whether a table that was given alone is a list of units, and not a log."""
    roles = guess_roles(None, table)
    distinct = [name for name in table.names if table[name].nunique() == len(table)]
    has_repeating_id = _hinted("id", {roles.get("id", "")} - {*distinct}) is not None
    is_start = _hinted("in_service", [roles.get("date", "")]) is not None
    return bool(distinct) and is_start and not has_repeating_id


def is_category(column: pd.Series) -> bool:
    """Tell whether a column has few enough values to divide the lines into groups."""
    n_values = column.nunique()
    return 2 <= n_values <= min(_MOST_LEVELS, len(column) / 2) and not _holds_dates(column)


def contents(column: pd.Series, width: int) -> str:
    """Say in a few words what a column holds, with its commonest values."""
    is_blank = columns.blanks(column)
    filled, blank = column[~is_blank], f", {is_blank.sum():,} blank" * bool(is_blank.any())
    if filled.empty:
        return "nothing"
    if _holds_dates(filled):
        return f"dates{blank}"
    common = filled.value_counts()
    if len(common) == len(filled) > 1:
        return f"all different{blank}"
    if _holds_numbers(filled) and not is_category(column):
        return f"{len(common):,} different numbers{blank}"
    text = f"{count(len(common), 'value')}{blank}: {', '.join(map(str, common.index[:12]))}"
    return text if len(text) <= width else f"{text[: width - 3]}..."


def _hinted(role: str, names: Iterable[Any]) -> Any:
    """Pick the column that is named after a role, or else the first whose name hints at it."""
    hinted = [name for name in names if re.search(_HINTS[role], folded(name))]
    return min(hinted, key=lambda name: folded(name) != role, default=None)


def _sample(column: pd.Series) -> pd.Series:
    filled = column.dropna()
    return filled.iloc[:: len(filled) // _SAMPLE + 1]


def _holds_dates(column: pd.Series) -> bool:
    if columns.kind_of(column) == "date":
        return True
    texts = _sample(column).astype(str).astype(object)
    is_compact = len(texts) > 0 and texts.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d").all()
    return bool(is_compact) or (columns.kind_of(column) == "label" and looks_like_dates(texts))


def _date_columns(table: Table) -> list[Any]:
    return [name for name in table.names if _holds_dates(table[name])]


def _holds_numbers(column: pd.Series) -> bool:
    texts = _sample(column).astype(str)
    return len(texts) > 0 and bool(texts.str.fullmatch(r"[-+($€£\s]*\d[\d.,\s]*[)€]?").all())


def _is_constant(column: pd.Series, ids: pd.Series) -> bool:
    return bool(column.groupby(ids).nunique().max() <= 1)


def _id_in_log(log: Table, dates: list[Any]) -> Any:
    """Pick a column of short codes that repeat: one named like an id, or with the most values."""

    def merit(name: Any) -> tuple[bool, bool, bool, int]:
        n_values, is_hinted = log[name].nunique(), _hinted("id", [name]) is not None
        return folded(name) == "id", n_values < log[name].count(), is_hinted, n_values

    def holds_codes(name: Any) -> bool:
        texts = _sample(log[name]).astype(str)
        is_code = texts.str.fullmatch(r"[\w#/-]+( [\w#/-]+)?").mean() > 0.9
        return bool(is_code or _hinted("id", [name])) and _hinted("cost", [name]) is None

    return max((x for x in log.names if x not in dates and holds_codes(x)), key=merit, default=None)


def _shared_id(units: Table, log: Table, dates: list[Any]) -> Any:
    """Pick the column of the log whose values are most often in a column of distinct ids."""
    listed = {
        name: loose_keys(spellings(units[name])[1])
        for name in units.names
        if units[name].nunique() > 0.9 * len(units) and not _holds_dates(units[name])
    }
    merits = {}
    for name in log.names:
        if name not in dates and log[name].count():
            keys = loose_keys(spellings(_sample(log[name]))[1])
            for other, known in listed.items():
                # A small count can match a range of ids by chance, so names are weighed too.
                names_agree = 1 + bool(_hinted("id", [name])) + (folded(name) == folded(other))
                if (is_known := keys.isin(known)).any():
                    merits[other, name] = (is_known.mean() * names_agree, is_known.sum())
    if not merits:
        return None
    other, name = max(merits, key=lambda pair: merits[pair])
    return name if folded(name) == folded(other) else (other, name)
