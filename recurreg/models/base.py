"""What every model shares: formulas, blank rows, weights, and its ties to statsmodels."""

import warnings
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.covariates import Covariates
from recurreg.data.recur import Recur, Surv
from recurreg.data.table import Table
from recurreg.errors import (
    DataError,
    DataWarning,
    MayLackRows,
    RecurregError,
    check_keywords,
    count,
    listing,
    quote,
    warn,
)
from recurreg.formula.design import read_formula, with_columns
from recurreg.formula.scope import callers_names
from recurreg.numerics.blocks import side_by_side
from recurreg.numerics.newton import Maximum
from recurreg.planning.futures import Costs

_ARRAYS = ("endog", "exog", "strata", "offset", "cluster")


class Model(MayLackRows, LikelihoodModel):
    """A statsmodels likelihood model of `Recur` rows.

    `endog` and `exog` hold the complete rows in the caller's order. `exog` begins with the
    model's own columns. `exog_names` lists all the parameters, those without a column too.
    """

    formula: str | None = None
    n_units: int
    n_events: int
    _total_events: float
    """The events, with their weights."""
    _compared_rows = "the rows in use"
    """Those between which a covariate must vary."""

    _table: Table | None = None
    _age_columns: list[str] = []  # noqa: RUF012
    """The options from which an effective age is read."""
    _n_numbered = 1
    """How many baselines a stratum has in a forecast."""
    _given: dict[str, Any]
    """The constructor's options; in `_options`, columns still go by their names."""

    def __new__(cls, *args: Any, **options: Any) -> Self:
        """Note the options, for refitting and saving."""
        model = super().__new__(cls)
        model._given = {name: value for name, value in options.items() if name not in _ARRAYS}
        model._options = model._given
        return model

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
        self._covariate_names = list(covariates.columns)
        self.weights = None if weights is None else self._read_weights(weights)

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
        self.data.ynames = "Recur"
        self._name_parameters([*own_columns, *covariates.columns])
        self.nobs, self._is_lifetimes = len(index), isinstance(rows, Surv)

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
            The options of the class. One with a value for each row may name a column.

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
        read = read_formula(formula, table, callers_names(depth=1))
        return cls._from_table(formula, table, read, options)

    @classmethod
    def _from_table(
        cls, formula: str, table: Table, read: tuple[Recur, Covariates], options: dict[str, Any]
    ) -> Self:
        model = cls(*read, **with_columns(options, table))
        model.formula, model._table, model._options = formula, table.detached(), options
        model.data.ynames = formula.partition("~")[0].strip()
        return model

    def information(self, params: Any) -> Floats:
        """The observed information: minus `hessian`."""
        return -self.hessian(params)

    @cached_property
    def _mean_x(self) -> Floats:
        return self.exog.mean(axis=0)

    @cached_property
    def _costs(self) -> Costs | None:
        rows = self._rows
        if rows.cost is None:
            return None
        weights = None if self.weights is None else self._row_weights[rows.event]
        return Costs.observed(rows.cost[rows.event], weights)

    @property
    def _row_weights(self) -> Floats:
        """The weight of every row, blank or not. A row with a blank may have none, and gets 0."""
        assert self.weights is not None
        if not self._blanks.by_column:
            return self.weights
        given = columns.as_numbers(self._rows._line_up(self._given["weights"], "weights"))
        weights = np.where(np.isfinite(given) & (given > 0), given, 0.0)
        weights[self._blanks.complete] = self.weights
        return weights

    @property
    def _last_numbered(self) -> int | None:
        """The highest event number observed, if later ones might have baselines of their own."""
        return None

    def _refitted(self, kept: Bools, stop: Floats) -> Self:
        """Make the same model of some rows, each cut off at its entry in `stop`."""
        rows, is_whole = self._rows, stop >= self._rows.stop
        if not (rows.event & is_whole & kept).any():
            raise DataError("No event comes before the cutoff. Choose a shorter horizon.")
        shorter = Recur(
            rows.start[kept],
            stop[kept],
            (rows.event & is_whole)[kept],
            rows.ids[rows.unit_number[kept]].to_numpy(),
            pm=None if rows.pm is None else (rows.pm & is_whole)[kept],
            cost=None if rows.cost is None else (rows.cost * is_whole)[kept],
        )
        options: dict[str, Any] = {
            name: np.asarray(value)[kept]
            if name in ["weights", *self._age_columns] and np.ndim(value)
            else value
            for name, value in self._given.items()
        }
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            model = type(self)(shorter, self._covariates()[0].among(kept), **options)
        model._is_lifetimes = self._is_lifetimes
        return model

    def _require_whole_units(self) -> None:
        """A frailty belongs to a unit, so its weight and its cluster must too."""
        in_use = np.s_[:] if self.weights is None else self.weights > 0
        rows = np.flatnonzero(self._blanks.complete)[in_use]
        unit = self._rows.unit_number[rows]
        if len(np.unique(unit)) < 2:
            raise DataError("A frailty needs several units; there is one. Leave frailty= out.")
        for name, values in {"weight": self.weights, "cluster": self._cluster_numbers()[0]}.items():
            if values is not None:
                of_unit = np.empty(len(self._rows.ids))
                of_unit[unit[::-1]] = values[in_use][::-1]
                if (differs := values[in_use] != of_unit[unit]).any():
                    raise DataError(
                        f"The {name} changes within a unit, in "
                        f"{self._rows._locate(rows[differs.argmax()])}. With a frailty, give all "
                        f"rows of a unit one {name}."
                    )

    def _name_parameters(self, names: list[str]) -> None:
        for name in (name for name, times in Counter(names).items() if times > 1):
            raise DataError(
                f"The covariate {quote(name)} has the name of a parameter of "
                f"{type(self).__name__}. Rename the column, or write I({name}) in the formula."
            )
        self.data.xnames = names

    def _complete(self, values: Any) -> Any:
        """Keep the entries of the rows that have no blank."""
        return values[self._blanks.complete] if self._blanks.by_column else values

    def _covariates(self) -> tuple[Covariates, Floats | None]:
        """Give the covariates and the weights again, for another model of the same rows."""
        given = self.exog.T[self.exog.shape[1] - len(self._covariate_names) :]
        named = dict(zip(self._covariate_names, given, strict=True))
        terms = {term: names for term, names in self._terms.items() if set(names) <= set(named)}
        covariates = Covariates(
            self._design, self._blanks, named, terms, self._strata, self._offset, self._clusters
        )
        return covariates, None if self.weights is None else self._blanks.spread(self.weights)

    def _as_params(self, params: Any) -> Floats:
        names = self.exog_names
        if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(names):
            params = [params[name] for name in names]
        values = np.atleast_1d(np.asarray(params, dtype=np.float64))
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise RecurregError(f"Pass one finite number for each parameter: {', '.join(names)}.")
        return values

    def _fingerprint(self) -> Floats:
        """Summarise what the likelihood is of, whatever the order of the rows and the design."""
        raise NotImplementedError

    def _includes(self, restricted: Any) -> bool:
        """Tell whether the options of a model with the same fingerprint are a special case."""
        return True

    def _cluster_numbers(self) -> tuple[Ints, int]:
        """Number each complete row's cluster, which is its unit unless cluster() says else."""
        if self._clusters is None:
            return self._complete(self._rows.unit_number), len(self._rows.ids)
        codes, labels = columns.factorize(self._clusters)
        return codes, len(labels)

    def _count_groups(self, numbers: Ints) -> int:
        """Count the units or clusters that have a complete row of some weight."""
        return int(np.count_nonzero(np.bincount(numbers, self.weights)))

    def _cluster_problems(self, n_clusters: int) -> list[str]:
        remedy = "Use cov_type='nonrobust', or a grouping with more clusters."
        if n_clusters == 1:
            raise DataError(
                f"A clustered covariance needs several clusters; there is one. {remedy}"
            )
        if n_clusters > len(self.exog_names):
            return []
        problem = (
            f"With {n_clusters} clusters for {len(self.exog_names)} parameters, the clustered "
            f"covariance is singular and its errors are too small. {remedy}"
        )
        warn(problem)
        return [problem]

    def _convergence_problems(self, maximum: Maximum, names: Any) -> list[str]:
        names = np.array(names)
        if maximum.diverging.any():
            if problem := self._eventless_reference(set(names[maximum.diverging])):
                return [problem]
            return [
                f"Separation: the likelihood keeps rising with the size of the coefficient of "
                f"{listing(names[maximum.diverging])}, so that estimate is infinite and its "
                "standard error and Wald test mean nothing. Look for a level with no events, or a "
                "column that ranks the events perfectly; merge the level or remove the column."
            ]
        if not maximum.converged:
            return [
                f"The fit did not converge in {count(maximum.iterations, 'step')}: the estimate "
                f"of {listing(names[maximum.unsettled])} was still moving. Raise maxiter=, or "
                "check that column for separation and extreme values."
            ]
        return []

    def _eventless_reference(self, diverging: set[str]) -> str | None:
        """Blame a factor's reference level, if its lack of events sends all the others off."""
        covariates = self._covariates()[0]
        event = self._complete(self._rows.event) & (self.weights is None or self.weights > 0)
        for term, levels in getattr(getattr(self._design, "_coder", None), "levels", {}).items():
            names = covariates.terms.get(term, [])
            coded = {name.removeprefix(f"{term}[T.").removesuffix("]") for name in names}
            others = [level for level in levels if str(level) not in coded]
            if len(others) != 1 or not names or not set(names) <= diverging:
                continue
            if np.any([covariates.columns[name][event] for name in names], axis=0).all():
                rest = sorted(diverging - set(names))
                return (
                    f"Separation: {quote(others[0])}, the reference level of {quote(term)}, has no "
                    f"events. So the estimate of {listing(names)}, which is relative to it, is "
                    "infinite, and its standard error and Wald test mean nothing. Merge that level "
                    "with another, or leave its rows out."
                ) + (f" The estimate of {listing(rest)} is infinite too." if rest else "")
        return None

    def _require_events(self) -> None:
        if self.n_events:
            return
        if self._rows.event.any():
            raise DataError(
                "No events are left to fit: each is in a row with a blank, a weight of 0, or no "
                "time under observation. Fill in or correct those rows."
            )
        raise DataError(
            "The data have no events: the event column is 0 in every row. Check that it is the "
            "right column, and that 1 marks an event."
        )

    def _refuse_overflow(self, names: Any, squares: Floats) -> None:
        for name in np.array(names)[~np.isfinite(squares)]:
            raise DataError(f"{quote(name)} has values too large to square. Rescale it.")

    def _redundancy(self, name: str, partners: list[str]) -> str:
        """Explain why the coefficient `name` cannot be estimated."""
        within = " within each stratum" if self._strata else ""
        if partners:
            return (
                f"{quote(name)} is collinear with {listing(partners)}{within}, so their effects "
                "cannot be told apart. Remove one of them; if they are powers or products of a "
                "column far from 0, centre that column."
            )
        return (
            f"{quote(name)} is constant{within} among {self._compared_rows}, so the "
            "baseline absorbs its effect. Remove it from the model"
            f"{'; for a slope in each stratum, write x:group, not x * group' if within else ''}."
        )

    def _read_weights(self, weights: Any) -> Floats:
        if isinstance(weights, str):
            raise RecurregError("weights= names a column only in from_formula(). Pass the values.")
        column = self._blanks.drop(self._rows._line_up(weights, "weights"))
        values = np.array(columns.as_numbers(column))
        usable = np.isfinite(values) & (values >= 0)
        columns.refuse(column, ~usable, "Give every row a finite weight of 0 or more.")
        return values
