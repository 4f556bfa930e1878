"""New rows, coded for a fitted model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data import columns
from recurreg.data.covariates import Blanks, Covariates
from recurreg.data.sparse_columns import Column, all_dense, combination
from recurreg.data.table import Table
from recurreg.errors import DataError, check_size, warn


@dataclass(frozen=True)
class CovariateRow:
    """The one row for which a curve is wanted. Without a `stratum`, one is wanted for each."""

    x: Floats
    offset: float = 0.0
    stratum: int | None = None
    event_number: int | None = None


@dataclass(frozen=True)
class NewRows:
    """The design, offset and stratum of the complete rows of some new data."""

    blanks: Blanks
    columns: list[Column]
    offset: Floats
    strata: Ints

    @classmethod
    def of(cls, covariates: Covariates, own_columns: list[Floats]) -> "NewRows":
        """Put the model's own columns, given for the complete rows, before the covariates."""
        blanks = covariates.blanks
        if blanks.by_column:
            warn(f"{blanks.describe()}. Their predictions are NaN.")
        n_rows = int(blanks.complete.sum())
        return cls(
            blanks,
            [*own_columns, *covariates.stored.values()],
            np.zeros(n_rows) if covariates.offset is None else covariates.offset,
            covariates.strata.codes if covariates.strata else np.zeros(n_rows, dtype=np.intp),
        )

    @cached_property
    def x(self) -> Floats:
        """The `columns` as a matrix."""
        return np.column_stack([np.empty((len(self.offset), 0)), *all_dense(self.columns)])

    def linear_predictor(self, coefficients: Floats) -> Floats:
        """Compute the linear predictor of each row, including its offset."""
        return combination(self.columns, coefficients, len(self.offset)) + self.offset

    def only_row(self) -> CovariateRow:
        """Give the single row that ``at=`` must be."""
        if len(self.blanks.index) != 1 or len(self.offset) != 1:
            raise DataError(
                "at= must be a single row with no blank. For several rows, use "
                "predict_survival_function."
            )
        return CovariateRow(self.x[0], self.offset[0], self.strata[0])

    def check_grid(self, ages: Floats) -> None:
        """Refuse a table of times by rows that would fill the memory."""
        remedy = "Pass fewer times= (the default is every event's), or predict for fewer rows."
        check_size(len(ages), len(self.blanks.index), "The table of times by rows", remedy)

    def ages_now(self, given: Any, role: str, data: Any) -> Floats:
        """Read the current age of each complete row: one for all, one for each, or a column."""
        column = for_each_row(given, role, data, self.blanks)
        now = columns.as_numbers(column)
        columns.refuse(column, ~((now >= 0) & (now < np.inf)), "Give a finite age of 0 or more.")
        return now


def for_each_row(given: Any, role: str, data: Any, blanks: Blanks) -> pd.Series:
    """Read an option for the complete rows. It is one value, one for each row, or a column."""
    values = Table(data)[given] if isinstance(given, str) else given
    return blanks.drop(columns.as_column(values, role, blanks.index))


def event_numbers(given: Any, data: Any, blanks: Blanks) -> Ints:
    """Read the number of the event that each complete row is waiting for."""
    column = for_each_row(given, "event_number", data, blanks)
    numbers = columns.as_numbers(column)
    usable = (numbers >= 1) & (numbers < 2**62) & (np.floor(numbers) == numbers)
    columns.refuse(column, ~usable, "Event numbers are whole, and the first event is number 1.")
    return numbers.astype(np.int64)
