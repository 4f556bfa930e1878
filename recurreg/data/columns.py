"""Turning one column, of any dtype, into plain values."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from recurreg._base import Bools, Floats, Ints
from recurreg.data.findings import Convention
from recurreg.data.numerals import Numerals, is_numeral
from recurreg.data.sources import find_cell
from recurreg.data.strings import as_strings
from recurreg.data.table import from_polars
from recurreg.errors import DataError, hold, is_holding, quote

#: The words that stand for 1 and 0.
TRUTHS = {"true": 1, "false": 0, "yes": 1, "no": 0, "y": 1, "n": 0}
_NUMBER_KINDS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}


def row_name(rows: pd.Series | pd.Index, position: int | np.integer[Any]) -> str:
    """Name a row by its file and line if a column knows them, and otherwise by its label."""
    return find_cell(rows, position).row


def and_others(flagged: Bools) -> str:
    """Say how many rows share the fault that a message shows for the first."""
    others = int(flagged.sum()) - 1
    at_least = "at least " * is_holding()  # other partitions may have the fault too
    return f" (and {at_least}{others:,} more)" if others else ""


def as_column(values: Any, role: str, index: pd.Index, rename: bool = False) -> pd.Series:
    """Make a column of `values` for the rows in `index`. A scalar is repeated.

    The result is named after its `role` if it has no name of its own, or if `rename` is set.
    """
    name = role if rename else getattr(values, "name", None) or role
    if isinstance(values, pd.Series):
        if len(values) == len(index) and not values.index.equals(index):
            raise DataError(
                f"{quote(name)} has another index than the other columns, so its rows may not "
                "match theirs. Align it, or pass .to_numpy() to match rows by position."
            )
    elif np.ndim(values) == 0:
        values = pd.Series([values]).repeat(len(index))
    elif np.ndim(values) == 1:
        values = from_polars(values) if hasattr(values, "to_arrow") else pd.Series(values)
    else:
        raise DataError(f"{quote(name)} has shape {np.shape(values)}. Pass a single column.")
    if len(values) != len(index):
        raise DataError(
            f"{quote(name)} has {len(values):,} rows where the other columns have "
            f"{len(index):,}. Pass one value for each row."
        )
    column = values.copy(deep=False)
    column.index, column.name = index, name
    return column


def with_values(column: pd.Series, values: Any) -> pd.Series:
    """Make a column of other `values` that has the name, labels and source of `column`."""
    changed = pd.Series(values, column.index, name=column.name, copy=False)
    changed.attrs = column.attrs
    return changed


def int_if_whole(label: Any) -> Any:
    """Turn a label such as 1.0 back into 1. A single blank makes floats of a column of codes."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def kind_of(column: pd.Series) -> str:
    """Classify a column as ``"number"``, ``"duration"``, ``"date"`` or ``"label"``."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "label"
    if column.dtype.kind in "biufmM":
        return {"m": "duration", "M": "date"}.get(column.dtype.kind, "number")
    inferred = infer_dtype(column, skipna=True)
    if inferred in _NUMBER_KINDS:
        return "number"
    if inferred.startswith("timedelta"):
        return "duration"
    return "date" if inferred.startswith("date") else "label"


def blanks(column: pd.Series) -> Bools:
    """Flag missing values, and text that holds only spaces."""
    if column.dtype.kind == "f":  # nullable and Arrow floats can hold NaN as well as NA
        return np.isnan(as_numbers(column))
    if kind_of(column) != "label":
        return column.isna().to_numpy(dtype=bool)
    return factorize(column)[0] < 0


def factorize(column: pd.Series, sort: bool = False) -> tuple[Ints, pd.Index]:
    """Number the distinct values of a column; blanks get -1."""
    codes, labels = pd.factorize(column, sort=sort)
    if labels.dtype.kind in "OU":
        empty = np.array([isinstance(x, str) and not x.strip() for x in labels.tolist()], bool)
        if empty.any():
            return factorize(column.mask(np.isin(codes, np.flatnonzero(empty))), sort)
    return codes, labels


def are_plain_integers(column: pd.Series) -> bool:
    """Tell whether a column has one of NumPy's integer dtypes, and so can have no blank."""
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"


def factorize_sorted(ids: pd.Series) -> tuple[Ints, pd.Index] | None:
    """Number ids that are integers in order, as in the usual export, with no need to hash them.

    Any other ids give None.
    """
    if not are_plain_integers(ids) or ((values := ids.to_numpy())[1:] < values[:-1]).any():
        return None
    is_new = np.ones(len(values), dtype=bool)
    is_new[1:] = values[1:] != values[:-1]
    return np.cumsum(is_new, dtype=np.int32) - 1, pd.Index(values.compress(is_new))


def as_numbers(column: pd.Series, remedy: str = "Correct it to a number.") -> Floats:
    """Read a column as floats, with NaN for blanks. The result may share its memory."""
    kind = kind_of(column)
    if kind in ("date", "duration"):
        raise DataError(
            f"{quote(column.name)} holds {kind}s where numbers are needed. Convert it, for "
            "instance to a number of days."
        )
    if kind == "label":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if (is_text := numbers.isna().to_numpy() & ~blanks(column)).any():
            if amounts := find_amounts(column):
                _hold_conventions(column, amounts)
                return amounts.values()
            # Among $12, $15 and "free", the fault is in "free".
            is_word = is_text & ~are_numerals(column)
            refuse(column, is_word if is_word.any() else is_text, remedy)
        if is_holding() and (plain := Numerals.find(as_strings(column), ".")):
            _hold_conventions(column, plain)
        column = numbers
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy(dtype=np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _hold_conventions(column: pd.Series, numerals: Numerals) -> None:
    """Record how a partition's text was read as numbers, for comparison with the others."""
    if not is_holding():
        return
    hold_convention(column, "whether they are percentages", numerals.unit == "%")
    if numerals.unit:
        hold_convention(column, "their unit", numerals.unit.casefold())
    if numerals.has(".") or numerals.has(","):
        has_mark = column.astype(str).str.contains("[.,]", na=False).to_numpy(dtype=bool)
        hold_convention(column, "their decimal mark", numerals.marks[0], has_mark)


def hold_convention(
    column: pd.Series, matter: str, choice: Any, shown: Bools | None = None
) -> None:
    """Record a `choice` that all partitions must share. The rows in `shown` are evidence of it."""
    if is_holding() and (flagged := ~blanks(column) if shown is None else shown).any():
        hold(Convention(column.name, matter, choice, describe(column, flagged)))


def find_amounts(column: pd.Series) -> Numerals | None:
    """Recognise text such as $1,200.50, (45.00), 15% or 12 km, if it can be read only one way."""
    found = Numerals.find(as_strings(column))
    return found if found and not found.is_plain and not found.is_ambiguous else None


def are_numerals(column: pd.Series) -> Bools:
    """Flag the values that are written as a number, with or without a currency or unit."""
    codes, values = pd.factorize(column)
    return np.array([*(is_numeral(str(each)) for each in values.tolist()), False])[codes]


def as_flags(column: pd.Series, remedy: str) -> Floats:
    """Read numbers, or words such as yes and no, as `as_numbers` does."""
    if kind_of(column) == "label":
        codes, words = pd.factorize(column)
        values = [TRUTHS.get(str(each).strip().lower(), each) for each in words.tolist()]
        column = with_values(column, np.array([*values, None], dtype=object)[codes])
    return as_numbers(column, remedy)


def refuse(column: pd.Series, flagged: Bools, remedy: str) -> None:
    """Raise for the first flagged value of a column, if there is one."""
    if flagged.any():
        raise DataError(f"{describe(column, flagged)}{and_others(flagged)}. {remedy}")


def describe(column: pd.Series, flagged: Bools) -> str:
    """Say what the first flagged value of a column is, and where."""
    first = flagged.argmax()
    value = "blank" if blanks(column)[first] else quote(column.iloc[first])
    cell = find_cell(column, first)
    return f"{quote(cell.column)} is {value} in {cell.row}"
