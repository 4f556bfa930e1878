"""Checking each evaluated factor, and fixing its levels, before formulaic codes it."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.parser.types import Factor
from formulaic.transforms import C
from formulaic.utils.cast import as_columns

from recurreg._base import Ints
from recurreg.data import columns
from recurreg.data.covariates import codes_among, finite_numbers
from recurreg.data.labels import lookalikes, warn_of_lookalikes
from recurreg.errors import DataError, FormulaError, quote, warn

_NUMBER_WITH_COMMA = re.compile(r"\s*[+-]?[\d.]+(,[\d.]+)+\s*")
_NUMBER_WITH_WORD = re.compile(r"[+-]?[\d.,]+( [^\d]+)")
#: A text column of numbers is taken as category codes, such as "1", "2" and "3", if it has at most
#: this many distinct values.
_MOST_CODES = 20


@dataclass(frozen=True)
class _Categorical:
    values: Any
    contrasts: Any
    levels: Any


def categorical(
    values: Any, contrasts: Any = None, *, levels: Any = None, **unknown: Any
) -> _Categorical:
    """Replace formulaic's ``C()``, so that we can fix the levels before formulaic codes them."""
    if unknown or (contrasts is not None and np.isscalar(contrasts)):
        raise FormulaError(
            "C() takes a column, then a contrast, and levels=. To choose the reference level, "
            "write C(brand, Treatment('B'))."
        )
    return _Categorical(without_coding(values), contrasts, levels)


def without_coding(value: Any) -> Any:
    """Return the values inside a ``C()``, or `value` itself if it is not one."""
    return value.values if isinstance(value, _Categorical) else value


def as_labels(value: Any) -> Any:
    """Give the values of a factor of one column if it may be categorical, and otherwise None."""
    if isinstance(value, _Categorical):
        return value.values
    if _says_categorical(value):
        return value.__wrapped__
    return value if columns.kind_of(pd.Series(value, copy=False)) == "label" else None


def emptied(value: Any) -> Any:
    """Give the value that an expression would have on no rows, from its `value` on some."""
    nothing = np.zeros(0)
    if isinstance(value, _Categorical):
        return _Categorical(nothing, value.contrasts, None)
    if _says_categorical(value):
        return _Categorical(nothing, getattr(value, "_self_contrasts", None), None)
    if isinstance(value, dict) or np.ndim(value) == 2:
        return dict.fromkeys(as_columns(value), nothing)
    return nothing


@dataclass
class FactorCoder:
    """Learns each factor's type and levels from the fitted rows, and applies them to new rows."""

    levels: dict[str, pd.Index] = field(default_factory=dict)
    spans_intercept: dict[str, bool] = field(default_factory=dict)
    is_settled: bool = False
    """Whether the learning is over, as in a saved fit. If so, a numeric factor stays numeric."""

    def prepare(self, name: str, value: Any, index: pd.Index, fitting: bool) -> Any:
        """Turn the `value` of the factor `name` into finite floats or fixed categories."""
        if _says_categorical(value) and (name in self.levels or not self.is_settled):
            value = _Categorical(value.__wrapped__, getattr(value, "_self_contrasts", None), None)
        if isinstance(value, _Categorical):
            column = columns.as_column(value.values, name, index)
            return C(self._categories(name, column, value.levels), value.contrasts)
        if isinstance(value, dict) or np.ndim(value) == 2:
            return self._basis(name, value, index)
        column = columns.as_column(value, name, index, rename=True)
        if name in self.levels:
            return C(self._categories(name, column))
        is_new = fitting and not self.is_settled
        if is_new and columns.kind_of(column) == "label" and _are_categories(column):
            return C(self._categories(name, column))
        return finite_numbers(column)

    def _categories(self, name: str, column: pd.Series, listed: Any = None) -> pd.Series:
        # Each of the steps below would otherwise hash the text again.
        coded = column.astype("category") if pd.api.types.is_string_dtype(column) else column
        columns.refuse(column, columns.blanks(coded), "Give every row a level.")
        if name not in self.levels:
            self.levels[name] = _levels_in_use(coded, listed)
            if listed is None and lookalikes(self.levels[name]):
                warn_of_lookalikes(column)
        levels = self.levels[name]
        return pd.Series(pd.Categorical.from_codes(codes_among(coded, levels), levels))

    def _basis(self, name: str, value: Any, index: pd.Index) -> Any:
        parts = {
            key: finite_numbers(pd.Series(np.asarray(part), index, name=name))
            for key, part in as_columns(value).items()
        }
        # The columns of a basis such as cr() add up to 1, like an intercept, so the first is
        # dropped.
        if name not in self.spans_intercept:
            total = sum(parts.values())
            self.spans_intercept[name] = len(parts) > 1 and np.allclose(total, 1, 0, 1e-10)
        return FactorValues(
            parts,
            kind="numerical",
            spans_intercept=self.spans_intercept[name] and len(parts) > 1,
            drop_field=next(iter(parts)),
        )


def _says_categorical(value: Any) -> bool:
    """Tell whether `value` is marked as categorical, as the result of ``hashed`` is."""
    return (
        isinstance(value, FactorValues)
        and value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
        and np.ndim(value) == 1
    )


def _levels_in_use(column: pd.Series, listed: Any) -> pd.Index:
    """List the levels that occur, in order.

    An unused level would give a column of zeros, or become a reference level with no rows.
    """
    levels = columns.factorize(column, sort=True)[1].tolist()
    if listed is not None:
        in_use = set(levels)
        levels = [level for level in listed if level in in_use]
    elif all(isinstance(level, float) and level.is_integer() for level in levels):
        levels = [int(level) for level in levels]  # one blank turns a column of codes to floats
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    if len(levels) < 2:
        codes_among(column, index)
        raise DataError(
            f"{quote(column.name)} is constant: it is {quote(levels[0])} in every row used. "
            "Remove it from the formula."
        )
    return index


def _are_categories(column: pd.Series) -> bool:
    """Tell labels from amounts such as 15% or $12, which are fitted as numbers with a warning."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    codes, distinct = pd.factorize(column)
    values = pd.Series(distinct, dtype=object)
    if found := columns.find_amounts(values):
        warn(
            f"{columns.describe(column, codes == 0)}, which is read as the number "
            f"{found.values()[0]:g}. Its other values are read likewise. If they are categories, "
            f"write C({column.name})."
        )
        return False
    _refuse_numbers_read_as_text(column, codes, values)
    return True


def _refuse_numbers_read_as_text(column: pd.Series, codes: Ints, values: pd.Series) -> None:
    """Refuse a text column that looks numeric, since each number would become a category.

    One "n/a" among the numbers, or a decimal comma, is enough for a column to be read as text.
    """
    otherwise = f"If they are all categories, write C({column.name})."
    is_text = np.asarray(pd.isna(pd.to_numeric(values, errors="coerce")))
    has_comma = np.array([bool(_NUMBER_WITH_COMMA.fullmatch(str(each))) for each in values])
    if has_comma.any() and (is_text & ~has_comma).sum() < len(values) / 2:
        remedy = f"Write numbers with a decimal point and no commas. {otherwise}"
        columns.refuse(column, has_comma[codes], remedy)
    if 0 < is_text.sum() < len(values) / 2:
        remedy = f"Its other values are numbers: correct this one or make it blank. {otherwise}"
        columns.refuse(column, is_text[codes], remedy)
    if not is_text.any() and len(values) > _MOST_CODES:
        raise DataError(
            f"{quote(column.name)} holds {len(values):,} different numbers stored as text. "
            f"Convert it with pandas.to_numeric. {otherwise}"
        )
    if is_text.any():
        _check_mixed_amounts(column, codes, values)


def _check_mixed_amounts(column: pd.Series, codes: Ints, values: pd.Series) -> None:
    """Point out amounts that are in several units or an unknown one, or have a word among them.

    A few, such as 6 months, 1 year and lifetime, may well be categories. Many are refused.
    """
    is_amount = columns.are_numerals(values)
    words = {match and match[1] for match in map(_NUMBER_WITH_WORD.fullmatch, map(str, values))}
    has_one_word = len(values) > 2 and len(words) == 1 and None not in words
    if is_amount.sum() <= len(values) / 2 and not has_one_word:
        return
    message = (
        f"{columns.describe(column, codes == is_amount.argmin())}. The column looks like amounts, "
        "but they are not all numbers in one known unit, so each would be a category. If they are "
        f"amounts, write them as plain numbers; if categories, write C({column.name})."
    )
    if is_amount.sum() > _MOST_CODES:
        raise DataError(message)
    warn(message)
