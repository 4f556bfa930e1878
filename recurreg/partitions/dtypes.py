"""Giving each column one dtype in all partitions: the one that it would have in memory.

Dask declares a dtype for each column, but does not enforce it. One blank turns a partition's
integers into floats, and each file of a Parquet folder has categories of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurreg.data import columns

#: Stands for the dtype of decimals that are too long for floats, and so are read as text.
_DIGITS = "digits"


@dataclass(frozen=True, eq=False)
class Contents:
    """What some partitions hold in one column."""

    samples: tuple[pd.Series, ...]
    """One value of each dtype that occurs. It is blank only if its whole partition is."""
    has_blanks: bool
    has_long_decimals: bool

    @classmethod
    def of(cls, column: pd.Series, stored: pd.Series, leaves_rows_out: bool) -> "Contents":
        """Describe one partition's `column`, as read from the `stored` one.

        Text that holds only spaces is looked for only where it `leaves_rows_out`, since that is
        slow for a million ids.
        """
        blank = columns.blanks(column) if leaves_rows_out else column.isna().to_numpy()
        sample = column.iloc[[blank.argmin()]].reset_index(drop=True)
        is_respelt = columns.kind_of(column) == "label" and columns.kind_of(stored) == "number"
        return cls((sample,), bool(blank.any()), is_respelt)

    def __add__(self, later: "Contents") -> "Contents":
        samples = list(self.samples)
        for sample in later.samples:
            if not any(_are_alike(sample, each) for each in samples):
                samples.append(sample)
        if all(map(_is_categorical, samples)):
            samples = [_with_all_categories(samples)]
        has_long_decimals = self.has_long_decimals or later.has_long_decimals
        return Contents(tuple(samples), self.has_blanks or later.has_blanks, has_long_decimals)

    @property
    def is_text(self) -> bool:
        """Whether the column may hold labels, and not only numbers or dates."""
        return any(columns.kind_of(each) == "label" for each in self._filled)

    @property
    def dtype(self) -> Any:
        """The dtype of the whole column. Partitions that have only blanks have little say in it."""
        if self.has_long_decimals:
            return _DIGITS
        filled = self._filled
        if all(map(_is_categorical, filled)):
            return _with_all_categories([x for x in self.samples if _is_categorical(x)]).dtype
        dtype = pd.concat(filled).dtype
        if len(filled) == len(self.samples) or not (
            isinstance(dtype, np.dtype) and dtype.kind in "biu"
        ):
            return dtype
        has_nan = any(each.dtype.kind == "f" for each in self.samples)
        return np.dtype(float if has_nan and dtype.kind != "b" else object)

    @property
    def _filled(self) -> list[pd.Series]:
        return [each for each in self.samples if each.notna().all()] or [self.samples[0]]


def converted(column: pd.Series, dtype: Any) -> pd.Series:
    """Convert one partition's column to the `dtype` of the whole column."""
    if isinstance(dtype, str):
        return column.astype(object).map(_digits, na_action="ignore").astype(object)
    if _is_categorical(column) and isinstance(dtype, pd.CategoricalDtype):
        # astype() would see no difference between the same categories in another order.
        return column.cat.set_categories(dtype.categories, ordered=dtype.ordered)
    if column.dtype == dtype:
        return column
    if column.isna().all():
        return pd.Series(index=column.index, dtype=dtype, name=column.name)
    return column.astype(dtype)


def without_categories(column: pd.Series) -> pd.Series:
    """Replace categories by their values, so that no subset of the column carries them all."""
    if not _is_categorical(column):
        return column
    codes, categories = column.cat.codes.to_numpy(), column.cat.categories
    return columns.with_values(
        column, categories.array.take(codes, allow_fill=True)
    ).infer_objects()


def _digits(value: Any) -> str:
    return str(columns.int_if_whole(value))


def _is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _are_alike(one: pd.Series, other: pd.Series) -> bool:
    return (
        one.dtype == other.dtype
        and one.hasnans == other.hasnans
        and columns.kind_of(one) == columns.kind_of(other)
    )


def _with_all_categories(samples: list[pd.Series]) -> pd.Series:
    """Unite the categories in order of appearance, as Dask does when it computes a frame."""
    lists = [each.cat.categories for each in samples if len(each.cat.categories)]
    sample = next((each for each in samples if not each.hasnans), samples[0])
    return sample.cat.set_categories(lists[0].append(lists[1:]).unique()) if lists else sample
