"""The right-hand side of a model as plain arrays, whether from a formula or from a matrix."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns, sparse_columns
from recurreg.data.findings import Finding, Tally
from recurreg.data.labels import warn_of_lookalikes
from recurreg.data.sparse_columns import Column, DenseColumns
from recurreg.errors import DataError, listing, quote, suggest


class Design(Protocol):
    """The recipe that made a model's covariates, and can make them again for new rows."""

    @property
    def age_functions(self) -> Mapping[str, Callable[[Floats], Floats]]:
        """The function of age that multiplies the columns of each term that has one."""

    def encode(self, data: Any) -> "Covariates":
        """Code new rows as the fitted ones were. Clusters are not needed."""


@dataclass(frozen=True)
class Blanks:
    """Which rows have every value that a model needs."""

    index: pd.Index
    complete: Bools
    by_column: dict[Any, int]
    first_row: str | None = None
    """The name of the first row that has a blank."""
    searched: tuple[Any, ...] = ()
    """The names of all the columns that were searched, in order."""

    @classmethod
    def find(cls, needed: Iterable[pd.Series], index: pd.Index) -> "Blanks":
        """Find the rows that have a blank in any of the `needed` columns."""
        complete, by_column, first_rows = np.ones(len(index), dtype=bool), {}, {}
        for column in (needed := list(needed)):
            if (blank := columns.blanks(column)).any():
                complete &= ~blank
                by_column[column.name] = int(blank.sum())
                first_rows[blank.argmax()] = columns.row_name(column, blank.argmax())
        if len(index) == 0:
            raise DataError("The data have no rows. Check the filter or file that they came from.")
        first_row = first_rows[min(first_rows)] if first_rows else None
        return cls(index, complete, by_column, first_row, tuple(each.name for each in needed))

    def drop(self, column: pd.Series) -> pd.Series:
        """Keep the complete rows of a column."""
        return column[self.complete] if self.by_column else column

    def spread(self, values: Floats) -> Floats:
        """Expand the last axis from the complete rows to all rows, with NaN for the others."""
        spread = np.full((*values.shape[:-1], len(self.index)), np.nan)
        spread[..., self.complete] = values
        return spread

    def describe(self, first_row: str | None = None) -> str:
        """Say how many rows have blanks, in which columns, and which comes first."""
        by_column = dict.fromkeys(self.searched, 0) | self.by_column
        first_row = first_row or self.first_row
        first_row = first_row or columns.row_name(self.index, self.complete.argmin())
        return Finding(
            "Blank values in {where} affect {n:row}, first {first}",
            int((~self.complete).sum()),
            self.index[self.complete.argmin()],
            where=Tally({quote(name): number for name, number in by_column.items()}),
            first=first_row,
        )

    def require_some_rows(self) -> None:
        """Refuse to fit when no row is complete."""
        if not self.complete.any():
            raise DataError(self.describe() + ": no row is left. Fill them in or drop the column.")


@dataclass(frozen=True)
class Strata:
    """Each row's stratum, as a position in `labels`."""

    codes: Ints
    labels: pd.Index

    @classmethod
    def of(cls, keys: list[pd.Series], fitted: pd.Index | None) -> "Strata | None":
        """Make a stratum of each combination of `keys`, or look it up among the `fitted` ones."""
        if not keys:
            return None
        for key in keys if fitted is None else []:
            warn_of_lookalikes(key)
        if fitted is None and len(keys) == 1:
            codes, labels = columns.factorize(keys[0], sort=True)
            return cls(codes, pd.Index(labels.tolist(), name=keys[0].name, tupleize_cols=False))
        joint, name = keys[0], ", ".join(str(key.name) for key in keys)
        if len(keys) > 1:
            tuples = pd.MultiIndex.from_arrays(keys).to_flat_index()
            joint = pd.Series(tuples, joint.index, name=name)
        if fitted is None:
            return cls.of([joint], None)
        return cls(codes_among(joint, fitted), fitted)


@dataclass(frozen=True)
class Covariates:
    """Everything on the right of the ``~``, for the complete rows."""

    design: Design
    blanks: Blanks
    stored: Mapping[str, Column]
    """The columns by name. Those of a factor with many levels are sparse."""
    terms: Mapping[str, list[str]]
    """The columns that each term expands to."""
    strata: Strata | None
    offset: Floats | None
    clusters: pd.Series | None
    sites: pd.Series | None = None
    """With ``frailty_by=``, the group of every row, complete or not."""

    @property
    def columns(self) -> Mapping[str, Floats]:
        """The columns as arrays, each of which is made only when it is looked up."""
        return DenseColumns(self.stored)

    def among(self, kept: Bools) -> "Covariates":
        """Keep the rows flagged in `kept`, which covers all rows. No stratum may be left empty."""
        own, blanks = kept[self.blanks.complete], self.blanks
        if self.strata and len(np.unique(self.strata.codes[own])) < len(self.strata.labels):
            raise DataError("A stratum has no row before the cutoff. Choose a shorter horizon.")
        return Covariates(
            self.design,
            Blanks(
                pd.RangeIndex(kept.sum()),
                blanks.complete[kept],
                blanks.by_column if not blanks.complete[kept].all() else {},
            ),
            sparse_columns.among(self.stored, own),
            self.terms,
            self.strata and Strata(self.strata.codes[own], self.strata.labels),
            None if self.offset is None else self.offset[own],
            None if self.clusters is None else self.clusters[own],
            None if self.sites is None else self.sites[kept],
        )


def finite_numbers(column: pd.Series) -> Floats:
    """Read a covariate or offset that has no blanks, and refuse any value that is not finite."""
    values = columns.as_numbers(column, "A number is needed; in a formula, C() codes categories.")
    if not np.isfinite(values).all():
        remedy = "Correct the value or its transformation; a blank would drop the row."
        shown = column.astype(object).where(~np.isnan(values), "not a number")
        columns.refuse(shown, ~np.isfinite(values), remedy)
    return values


def codes_among(column: pd.Series, levels: pd.Index) -> Ints:
    """Find each value among known `levels`, refusing any other."""
    codes, values = pd.factorize(column)
    position = {level: place for place, level in enumerate(levels.tolist())}
    if columns.kind_of(column) == "number" and levels.dtype.kind == "O":
        position = _by_amount(levels) | position
    found = np.array([position.get(value, -1) for value in values.tolist()], dtype=np.intp)[codes]
    unseen = found < 0
    if unseen.any():
        hint = suggest(column.iloc[unseen.argmax()], levels)
        known = "" if hint.startswith("Choose") else f" The levels are {listing(levels)}."
        columns.refuse(column, unseen, f"That level is not in the model. {hint}{known}")
    return found


def _by_amount(levels: pd.Index) -> dict[float, int]:
    """Key levels such as "12 km" by their numbers, which is how `read_table` gives them."""
    found = columns.find_amounts(levels.to_series())
    numbers = [] if found is None else found.values().tolist()
    return {each: place for place, each in enumerate(numbers) if numbers.count(each) == 1}
