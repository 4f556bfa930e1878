"""What every model shares: formulas, blank rows, weights, and its ties to statsmodels."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from recurreg._base import Floats, Ints
from recurreg.data import columns
from recurreg.data.covariates import Covariates
from recurreg.data.matrix import covariates_from_matrix
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.errors import DataError, RecurregError, check_choice, check_keywords, quote, warn
from recurreg.formula.design import read_formula
from recurreg.formula.scope import callers_names
from recurreg.numerics.blocks import side_by_side


class Model(LikelihoodModel):
    """A statsmodels likelihood model of `Recur` rows.

    `endog` and `exog` hold the complete rows in the caller's order. `exog` begins with the
    model's own columns, so that it has one for each parameter.
    """

    formula: str | None = None

    def __init__(
        self,
        rows: Recur,
        covariates: Covariates,
        own_columns: Mapping[str, Floats],
        weights: Any,
    ) -> None:
        self._rows, self._design, self._blanks = rows, covariates.design, covariates.blanks
        self._strata, self._offset = covariates.strata, covariates.offset
        # A copy, since before pandas 3 a column follows later changes to the caller's frame.
        self._clusters = None if covariates.clusters is None else covariates.clusters.copy()
        self._terms = {**{name: [name] for name in own_columns}, **covariates.terms}
        self.weights = None if weights is None else self._read_weights(weights)

        for name in own_columns.keys() & covariates.columns.keys():
            raise DataError(
                f"The covariate {quote(name)} has the name of a parameter of "
                f"{type(self).__name__}. Rename the column, or write I({name}) in the formula."
            )
        named = {name: self._complete(values) for name, values in own_columns.items()}
        named.update(covariates.columns)
        index = self._complete(rows.index)
        matrix = side_by_side(list(named.values()), len(index))
        # Frames make statsmodels label the results; hasconst=False skips its intercept search.
        super().__init__(
            pd.DataFrame(self._complete(np.asarray(rows)), index, copy=False),
            pd.DataFrame(matrix, index, list(named), copy=False),
            hasconst=False,
        )
        self.data.ynames, self.data.xnames = "Recur", list(named)
        self.nobs = len(index)

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            ``"Recur(start, stop, event, id) ~ terms"``. Terms are formulaic's, with the
            intercept absorbed by the baseline, plus ``strata()``, ``offset()`` and
            ``cluster()``. Row data come from `data` alone; functions and constants may also
            be the caller's variables.
        data : DataFrame or mapping
            A pandas or polars frame, or columns by name. It is never modified.
        **options
            The options of the class. `weights` may be the name of a column.

        Returns
        -------
        Model
            Ready to `fit`.

        Raises
        ------
        FormulaError
            If the formula cannot be parsed or names a column that is not there.
        DataError
            If the rows cannot be used; the message says which, and what to do.
        """
        check_keywords(cls, options)
        table = Table(data)
        rows, covariates = read_formula(formula, table, callers_names(depth=1))
        if isinstance(options.get("weights"), str):
            options["weights"] = table[options["weights"]]
        model = cls(rows, covariates, **options)
        model.formula = formula
        model.data.ynames = formula.partition("~")[0].strip()
        return model

    def information(self, params: Any) -> Floats:
        """The observed information: minus `hessian`."""
        return -self.hessian(params)

    def _complete(self, values: Any) -> Any:
        """Keep the entries of the rows that have no blank."""
        return values[self._blanks.complete] if self._blanks.by_column else values

    def _as_params(self, params: Any) -> Floats:
        names = self.exog_names
        if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(names):
            params = [params[name] for name in names]
        values = np.atleast_1d(np.asarray(params, dtype=np.float64))
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise RecurregError(f"Pass one finite number for each parameter: {', '.join(names)}.")
        return values

    def _cluster_numbers(self) -> tuple[Ints, int]:
        """Number each complete row's cluster, which is its unit unless cluster() says else."""
        if self._clusters is None:
            return self._complete(self._rows.unit_number), len(self._rows.ids)
        codes, labels = columns.factorize(self._clusters)
        return codes, len(labels)

    def _count_groups(self, numbers: Ints) -> int:
        """Count the units or clusters that have a complete row of some weight."""
        return int(np.count_nonzero(np.bincount(numbers, self.weights)))

    def _read_weights(self, weights: Any) -> Floats:
        if isinstance(weights, str):
            raise RecurregError("weights= names a column only in from_formula(). Pass the values.")
        column = self._blanks.drop(self._rows._line_up(weights, "weights"))
        values = np.array(columns.as_numbers(column))
        usable = np.isfinite(values) & (values >= 0)
        columns.refuse(column, ~usable, "Give every row a finite weight of 0 or more.")
        return values


def as_covariates(exog: Any, rows: Recur, missing: str, **extras: Any) -> Covariates:
    """Accept what `from_formula` has built, or build the same from arrays; report its blanks.

    `extras` are the strata, offset and cluster that go with arrays.
    """
    check_choice("missing", missing, ["drop", "raise"])
    if isinstance(exog, Covariates):
        for name in (name for name, given in extras.items() if given is not None):
            raise RecurregError(f"{name}= goes with arrays. In a formula, write + {name}(column).")
    else:
        exog = covariates_from_matrix(exog, rows, **extras)
    if exog.blanks.by_column:
        found = exog.blanks.describe(rows._locate(exog.blanks.complete.argmin()))
        if missing == "raise":
            raise DataError(f"{found}. Fill them in, or pass missing='drop' to leave them out.")
        warn(
            f"{found}. Those rows are left out of the likelihood; their events still count in "
            "their units' histories. To use them, fill the blanks in the data."
        )
    return exog
