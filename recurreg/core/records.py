"""The frozen records that pass from a model to its results.

A model reads its rows into `ModelData`, describes itself in `ModelInfo`, and poses a `Problem`.
Estimation turns the problem into a `Fit`. Everything that results offer is a function of that fit.
A fit from a file is the same record, but it may lack the problem, and with it the rows.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.core.on_dask import USE_A_SAMPLE, Digest, refusal
from recurreg.data import columns, sparse_columns
from recurreg.data.covariates import Covariates, Design, Strata
from recurreg.data.recur import Recur, Surv, line_up
from recurreg.data.sparse_columns import Column
from recurreg.data.table import Table
from recurreg.errors import DataError, DataWarning, RecurregError, RowsNeededError, quote
from recurreg.numerics.blocks import side_by_side
from recurreg.planning.futures import Costs
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Summary

FRAILTY_VARIANCE = "frailty_variance"
#: The key under which `Fit.memo` holds the history that the calendar factor is estimated from.
CALENDAR = ("calendar",)
#: The key under which it holds what forecasts need to allow for late reports.
LATE_REPORTS = ("late reports",)
#: Use this context to set up the same rows again, since their warnings have been given once.
without_data_warnings = partial(warnings.catch_warnings, action="ignore", category=DataWarning)


@dataclass(frozen=True, eq=False)
class ModelData:
    """The rows of a model. A *complete* row has no blank covariate, and enters the estimates."""

    rows: Recur
    covariates: Covariates
    own: Mapping[str, Floats]
    """The model's own columns of the design, for the complete rows."""
    row_weights: Floats | None
    """The weight of every row. It is 0 for an incomplete row that has no usable weight."""
    extras: dict[str, Any] = field(default_factory=dict)
    """The options other than the weights that have a value for each row."""
    table: Table | None = None
    """The table that the formula was evaluated on, with all its columns."""

    @classmethod
    def of(
        cls, rows: Recur, covariates: Covariates, weights: Any, own: Mapping[str, Floats] = {}
    ) -> Self:
        """Check the weights, and put the model's `own` columns before the covariates."""
        blanks = covariates.blanks
        if weights is not None:
            if isinstance(weights, str):
                raise RecurregError(
                    "weights= names a column only in from_formula(). Pass the values."
                )
            column = line_up(rows, weights, "weights")
            weights = columns.as_numbers(column)
            is_usable = np.isfinite(weights) & (weights >= 0)
            remedy = "Give every row a finite weight of 0 or more."
            columns.refuse(column, ~is_usable & blanks.complete, remedy)
            weights = np.where(is_usable, weights, 0.0)
        own = {name: x[blanks.complete] if blanks.by_column else x for name, x in own.items()}
        # Keep only copies: before pandas 3, a column follows later changes to the caller's frame.
        copies = sparse_columns.detached(covariates.stored)
        clusters = None if covariates.clusters is None else covariates.clusters.copy()
        covariates = replace(covariates, stored=copies, clusters=clusters)
        return cls(rows, covariates, own, weights)

    def __len__(self) -> int:
        return int(np.count_nonzero(self.covariates.blanks.complete))

    def complete(self, values: Any) -> Any:
        """Take a value for each row, and keep those of the complete rows."""
        blanks = self.covariates.blanks
        return values[blanks.complete] if blanks.by_column else values

    @property
    def own_names(self) -> list[str]:
        """The names of the model's own columns."""
        return list(self.own)

    @property
    def column_names(self) -> list[str]:
        """The names of the `columns`."""
        return [*self.own, *self.covariates.columns]

    @property
    def columns(self) -> list[Column]:
        """The design of the complete rows: the model's own columns, then the covariates."""
        return [*self.own.values(), *self.covariates.stored.values()]

    def dense_columns(self) -> list[Floats]:
        """Give the `columns` as arrays, with any sparse ones filled in."""
        return sparse_columns.all_dense(self.columns)

    @cached_property
    def exog(self) -> Floats:
        """The `columns` as a matrix. It is another copy of them, so it is made only on demand."""
        return side_by_side(self.dense_columns(), len(self))

    @cached_property
    def weights(self) -> Floats | None:
        """The weights of the complete rows, or None if the model has no weights."""
        return None if self.row_weights is None else self.complete(self.row_weights)

    @property
    def weights_or_ones(self) -> Floats:
        """The weights of the complete rows, which are 1 if the model has no weights."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def units(self) -> Ints:
        """The unit number of each complete row."""
        return self.complete(self.rows.unit_number)

    @property
    def strata(self) -> Ints:
        """The stratum number of each complete row, which is 0 if the model has no strata."""
        strata = self.covariates.strata
        return strata.codes if strata else np.zeros(len(self), dtype=np.intp)

    @cached_property
    def frailty_groups(self) -> tuple[Ints, pd.Index]:
        """The number of each complete row's frailty, and their labels: the sites, or the ids."""
        if (sites := self.covariates.sites) is None:
            return self.units, self.rows.ids.rename("id")
        codes, labels = columns.factorize(sites)
        return self.complete(codes), pd.Index(labels.tolist(), name=sites.name, tupleize_cols=False)

    def cluster_numbers(self) -> tuple[Ints, int]:
        """Number the cluster of each complete row, and count the numbers.

        Each unit, or each site that shares a frailty, is a cluster, unless the formula has a
        ``cluster()`` term.
        """
        if self.covariates.clusters is None:
            return self.frailty_groups[0], len(self.frailty_groups[1])
        codes, labels = columns.factorize(self.covariates.clusters)
        return codes, len(labels)

    def count_groups(self, numbers: Ints) -> int:
        """Count the units or clusters that have a complete row of positive weight."""
        return int(np.count_nonzero(np.bincount(numbers, self.weights)))

    def linear_predictor(self, coefficients: Floats) -> Floats:
        """Compute the linear predictor of each complete row, including its offset."""
        offset = self.covariates.offset
        linear = sparse_columns.combination(self.columns, coefficients, len(self))
        return linear if offset is None else linear + offset

    def truncated(self, kept: Bools, stop: Floats, hidden: Bools) -> "ModelData":
        """Keep some of the rows, and censor each at its entry in `stop` if that is earlier.

        The `hidden` rows lose their events too.
        """
        rows, is_whole = self.rows, (stop >= self.rows.stop) & ~hidden
        if not (event := (rows.event & is_whole)[kept]).any():
            raise DataError("No event comes before the cutoff. Choose a shorter horizon.")
        if isinstance(rows, Surv):
            shorter: Recur = Surv(stop[kept], event, rows.start[kept])
        else:
            ids = rows.ids[rows.unit_number[kept]].to_numpy()
            pm = None if rows.pm is None else (rows.pm & is_whole)[kept]
            cost = None if rows.cost is None else (rows.cost * is_whole)[kept]
            died = None if rows.terminal is None else (rows.terminal & is_whole)[kept]
            shorter = Recur(
                rows.start[kept], stop[kept], event, ids, pm=pm, cost=cost, terminal=died
            )
        weights = None if self.row_weights is None else self.row_weights[kept]
        extras = {name: np.asarray(x)[kept] if np.ndim(x) else x for name, x in self.extras.items()}
        return replace(ModelData.of(shorter, self.covariates.among(kept), weights), extras=extras)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelInfo:
    """What is known of a model without its rows. Every saved file has all of it."""

    name: str
    """The name of the model's class, for titles and messages."""
    names: list[str]
    """The names of all the parameters."""
    terms: Mapping[str, list[str]]
    """The regression coefficients that each term expands to."""
    covariate_names: list[str]
    design: Design
    strata: Strata | None
    nobs: int
    n_units: int
    n_events: int
    total_events: float
    """The weighted number of events."""
    mean_x: Floats
    costs: Costs | None
    is_lifetimes: bool
    """Whether the response is `Surv`, so that each unit has at most one event."""
    age_columns: list[str]
    """The names of the options in `ModelData.extras`."""
    frailty: str | None = None
    late_entry: str | None = None
    formula: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    """The options as the user gave them, in which a column may go by its name."""
    is_on_dask: bool = False
    """Whether the rows were those of a Dask data frame, which a fit does not keep."""

    @classmethod
    def of(
        cls, name: str, data: ModelData, names: list[str], event: Bools | Floats, **more: Any
    ) -> Self:
        """Describe a model of `data`. `event` counts the events used in each complete row."""
        refuse_taken_names(name, names)
        rows, covariates, costs = data.rows, data.covariates, None
        if rows.cost is not None:
            weights = None if data.row_weights is None else data.row_weights[rows.event]
            costs = Costs.observed(rows.cost[rows.event], weights)
        more.setdefault("terms", {**{each: [each] for each in data.own_names}, **covariates.terms})
        with np.errstate(over="ignore", invalid="ignore"):  # a later check names such a column
            mean_x = np.array([sparse_columns.mean(column) for column in data.columns])
        return cls(
            name=name,
            names=names,
            covariate_names=list(covariates.columns),
            design=covariates.design,
            strata=covariates.strata,
            nobs=len(data),
            n_units=data.count_groups(data.units),
            n_events=int(event.sum()),
            total_events=float(event.sum() if data.weights is None else data.weights @ event),
            mean_x=mean_x,
            costs=costs,
            is_lifetimes=isinstance(rows, Surv),
            age_columns=list(data.extras),
            **more,
        )

    @property
    def coefficient_names(self) -> list[str]:
        """The names of the regression coefficients, which belong to the terms."""
        return [name for term in self.terms.values() for name in term]

    @property
    def n_strata(self) -> int:
        """The number of strata, which is 1 if the formula has no ``strata()``."""
        return len(self.strata.labels) if self.strata else 1

    def places(self, names: list[str]) -> list[int]:
        """Find the positions of some parameters."""
        place = {name: number for number, name in enumerate(self.names)}
        return [place[name] for name in names]

    def refuse_on_dask(self, request: str, remedy: str = USE_A_SAMPLE) -> None:
        """Refuse a `request` that needs the rows, if they were those of a Dask data frame."""
        if self.is_on_dask:
            raise refusal(request, remedy)


def refuse_taken_names(model: str, names: list[str]) -> None:
    """Refuse a covariate that has the name of one of the `model`'s own parameters."""
    for twice in (each for each, times in Counter(names).items() if times > 1):
        raise DataError(
            f"The covariate {quote(twice)} has the name of a parameter of {model}. Rename the "
            f"column, or write I({twice}) in the formula."
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows that are ready for estimation. A family adds its likelihood or equations."""

    data: ModelData
    info: ModelInfo
    notes: list[str]
    """What was assumed of the rows, for the summary."""

    def fingerprint(self) -> tuple[str, list[float]]:
        """Name the kind of likelihood, and summarise its rows in a way that ignores their order.

        Two likelihoods can be compared if their fingerprints agree.
        """
        data, info = self.data, self.info
        return info.name, [info.nobs, info.total_events, data.complete(data.rows.stop).sum()]

    def includes(self, restricted: Self) -> bool:
        """Tell whether another problem's options, apart from its terms, are a special case."""
        if not (self.info.frailty and restricted.info.frailty):
            return not restricted.info.frailty
        return set(self.data.frailty_groups[1]) == set(restricted.data.frailty_groups[1])

    def has_on_boundary(self, restricted: Self) -> bool:
        """Tell whether a special case holds one of our parameters at an end of its range."""
        return self.info.frailty != restricted.info.frailty


P = TypeVar("P", bound=Problem)
T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Generic[P]):
    """The estimates of a model. A family adds whatever else its results need."""

    info: ModelInfo
    source: P | None
    """The problem that was solved. It is None on Dask, or if the rows were not saved."""
    digest: Digest | None = None
    """What a fit on Dask keeps in place of its rows."""
    params: Floats
    covariance: Floats | None
    """It is None only in a family whose results compute it when it is first needed."""
    cov_type: str
    loglike: float | None
    """It is None if the model has no likelihood."""
    n_clusters: int | None = None
    converged: bool = True
    problems: list[str] = field(default_factory=list)
    """The warnings that the fit gave."""
    repeats: SeededRuns | None = None
    """The number and the seed of any bootstrap resamples."""
    sites: pd.DataFrame | None = None
    """With ``frailty_by=``, the fields of `UnitFrailties` for each site."""
    saved_summary: Summary | None = None
    saved_pvalues: Floats | None = None
    """These two come from the file, since they can need the rows."""
    memo: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False, repr=False)
    """The answers of the `remembered` functions."""

    #: The message for a request that needs a likelihood, if there is none.
    no_likelihood: ClassVar[str] = (
        "The model is fitted by estimating equations, so it has no AIC, BIC, log-likelihood or "
        "likelihood ratio. Use wald_test or wald_test_terms."
    )

    @property
    def problem(self) -> P:
        """The problem that was solved. Asking for it is an error if the fit has no rows."""
        self.info.refuse_on_dask("That")
        return from_rows(self.source)

    @property
    def data(self) -> ModelData:
        """The fitted rows. Asking for them is an error if the fit has none."""
        return self.problem.data

    @property
    def llf(self) -> float:
        """The maximised log-likelihood. Asking for it is an error if the model has none."""
        if self.loglike is None:
            raise RecurregError(self.no_likelihood)
        return self.loglike

    def fingerprint(self) -> tuple[str, list[float]]:
        """Give the problem's fingerprint, which a fit on Dask has kept."""
        return self.digest.fingerprint if self.digest else self.problem.fingerprint()

    def require_likelihood(self) -> None:
        """Refuse a fit that has no likelihood to base a test or an information criterion on."""
        if self.loglike is None:
            raise RecurregError(self.no_likelihood)

    def criterion(self, penalty: float) -> float:
        """Compute an information criterion that charges `penalty` for each parameter."""
        self.require_likelihood()
        return penalty * len(self.params) - 2 * self.llf

    @property
    def frailty_place(self) -> int:
        """The position of the frailty variance among the parameters."""
        return self.info.names.index(FRAILTY_VARIANCE)

    @property
    def frailty_variance(self) -> float:
        """The estimated frailty variance, or 0 if the model has no frailty."""
        return float(self.params[self.frailty_place]) if self.info.frailty else 0.0

    @property
    def nuisance(self) -> list[str]:
        """The parameters that mean nothing one by one, which tables of fits leave out."""
        return []

    @property
    def models_maintenance(self) -> bool:
        """Whether preventive actions have an effect in this fit."""
        return False

    @property
    def models_deaths(self) -> bool:
        """Whether the fit's forecasts draw the deaths to come."""
        return False


def from_rows(value: T | None) -> T:
    """Pass on a value that only a fit with its rows has, or explain why it is missing."""
    if value is None:
        raise RowsNeededError(
            "That needs the fit's rows, and it was saved without them. Save it with rows=True; "
            "or for a forecast, pass the rows as data=."
        )
    return value


F = TypeVar("F", bound=Callable[..., Any])


def remembered(function: F) -> F:
    """Compute a function of a fit, and of any further positional arguments, only once."""

    @wraps(function)
    def recall(fit: Fit[Any], *arguments: Any) -> Any:
        if (key := (recall, *arguments)) not in fit.memo:
            fit.memo[key] = function(fit, *arguments)
        return fit.memo[key]

    return cast(F, recall)


def remember(fit: Fit[Any], answers: Mapping[Callable[..., Any], Any]) -> None:
    """Give `remembered` functions their answers from a file, so that they need no rows."""
    fit.memo.update({(function,): answer for function, answer in answers.items()})
