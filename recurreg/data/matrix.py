"""Covariates given as arrays, a frame or a patsy matrix, in place of a formula."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from recurreg.data.covariates import Blanks, Covariates, Strata, finite_numbers
from recurreg.data.recur import Recur, line_up, locate
from recurreg.data.table import Table, is_table
from recurreg.errors import DataError, RecurregError, check_choice, listing, warn


@dataclass(frozen=True)
class MatrixDesign:
    """Finds a matrix model's columns in new data: by name in a table, else by position."""

    terms: dict[str, list[str]]
    strata: pd.Index | None
    has_offset: bool

    @property
    def age_functions(self) -> dict[str, Any]:
        """None of the columns changes with age, since only a formula can have ``tt()``."""
        return {}

    def encode(self, data: Any) -> Covariates:
        """Code new rows. Strata and offsets are read from columns of those names."""
        names = [name for term in self.terms.values() for name in term]
        table = _as_table(data, names)
        return _assemble(
            self,
            table.index,
            {name: table[name] for name in names},
            strata=None if self.strata is None else table["strata"],
            offset=table["offset"] if self.has_offset else None,
        )


def as_covariates(exog: Any, rows: Recur, missing: str, **extras: Any) -> Covariates:
    """Build covariates from arrays, unless a formula has built them, and report any blanks.

    `extras` are the strata, offset and cluster that go with arrays.
    """
    check_choice("missing", missing, ["drop", "raise"])
    if isinstance(exog, Covariates):
        for name in (name for name, given in extras.items() if given is not None):
            raise RecurregError(f"{name}= goes with arrays. In a formula, write + {name}(column).")
    else:
        exog = _from_matrix(exog, rows, **extras)
    if exog.blanks.by_column:
        found = exog.blanks.describe(
            locate(rows, exog.blanks.complete.argmin(), exog.blanks.first_row)
        )
        if missing == "raise":
            raise DataError(found + ". Fill them in, or pass missing='drop' to leave them out.")
        warn(
            found + ". Those rows are left out of the likelihood; their events still count in "
            "their units' histories. To use them, fill the blanks in the data."
        )
    return exog


def _from_matrix(exog: Any, rows: Recur, strata: Any, offset: Any, cluster: Any) -> Covariates:
    """Match `exog`, and any strata, offset and cluster, to the `rows`."""
    index = rows.index
    table = _as_table(pd.DataFrame(index=index) if exog is None else exog)
    if len(table) != len(index):
        raise DataError(
            f"exog has {len(table):,} rows and endog has {len(index):,}. Pass one row of exog for "
            "each; patsy drops rows with blanks unless NA_action=patsy.NAAction(NA_types=[])."
        )
    has_labels = isinstance(exog, pd.DataFrame | pd.Series)
    values = {
        name: line_up(rows, table[name] if has_labels else table[name].set_axis(index), name)
        for name in table.names
        if name != "Intercept" or (table[name] != 1).any()  # the baseline absorbs it
    }
    extras = {
        role: None if given is None else line_up(rows, given, role)
        for role, given in [("strata", strata), ("offset", offset), ("cluster", cluster)]
    }
    design = MatrixDesign(_terms(exog, list(values)), None, offset is not None)
    covariates = _assemble(design, index, values, **extras)
    covariates.blanks.require_some_rows()
    if covariates.strata is None:
        return covariates
    return replace(covariates, design=replace(design, strata=covariates.strata.labels))


def _assemble(
    design: MatrixDesign,
    index: pd.Index,
    values: dict[str, pd.Series],
    strata: pd.Series | None,
    offset: pd.Series | None,
    cluster: pd.Series | None = None,
) -> Covariates:
    extras = [column for column in (strata, offset, cluster) if column is not None]
    blanks = Blanks.find([*values.values(), *extras], index)
    return Covariates(
        design,
        blanks,
        {name: finite_numbers(blanks.drop(column)) for name, column in values.items()},
        design.terms,
        Strata.of([] if strata is None else [blanks.drop(strata)], design.strata),
        None if offset is None else finite_numbers(blanks.drop(offset)),
        None if cluster is None else blanks.drop(cluster),
    )


def _as_table(exog: Any, fitted_names: list[str] | None = None) -> Table:
    if isinstance(exog, pd.Series) and fitted_names is None:
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if isinstance(exog, pd.DataFrame):
        return Table(exog.rename(columns=str))
    if is_table(exog):
        return Table(exog)
    matrix = np.ma.filled(exog.astype(float), np.nan) if np.ma.isMA(exog) else np.asarray(exog)
    if matrix.ndim == 1:
        is_one_row = fitted_names is not None and len(fitted_names) > 1
        matrix = matrix[None, :] if is_one_row else matrix[:, None]
    if matrix.ndim != 2:
        raise DataError(f"exog has shape {matrix.shape}. Pass a matrix of rows by covariates.")
    names = [f"x{place + 1}" for place in range(matrix.shape[1])]
    if getattr(exog, "design_info", None) is not None:
        names = exog.design_info.column_names
    elif fitted_names is not None:
        if len(fitted_names) != len(names):
            raise DataError(
                f"The data have {len(names)} columns. Pass these, in order: "
                f"{listing(fitted_names)}."
            )
        names = fitted_names
    return Table(pd.DataFrame(matrix, columns=names, copy=False))


def _terms(exog: Any, names: list[str]) -> dict[str, list[str]]:
    info = getattr(exog, "design_info", None)
    if info is None:
        return {name: [name] for name in names}
    terms = {term: info.column_names[span] for term, span in info.term_name_slices.items()}
    return {term: members for term, members in terms.items() if set(members) <= set(names)}
