"""The base class of every model: formulas, refitting, and the ties to statsmodels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from recurreg._base import Floats
from recurreg.core.lazy_data import LazyData
from recurreg.core.records import Fit, ModelData, ModelInfo, from_rows, without_data_warnings
from recurreg.core.results import Results
from recurreg.core.wrapper import ResultsWrapper
from recurreg.data.covariates import Covariates
from recurreg.data.deaths import censored_at_death
from recurreg.data.recur import Recur
from recurreg.data.remarks import repeat_warnings
from recurreg.data.table import Table, is_dask
from recurreg.errors import RecurregError, check_keywords
from recurreg.formula.design import read_formula, with_columns
from recurreg.formula.scope import callers_names
from recurreg.partitions.reading import PartitionedRows, read_frame

_ARRAYS = ("endog", "exog", "strata", "offset", "cluster")


def flag(
    kind: Callable[[str], Any] | list[str], metavar: str | None, help: str, **more: Any
) -> dict[str, Any]:
    """Give argparse's settings for a flag. `kind` converts its text, or lists its choices."""
    key = "choices" if isinstance(kind, list) else "type"
    return {key: kind, "metavar": metavar, "help": help, **more}


@dataclass(frozen=True)
class DaskRows:
    """Stands for `endog` and `exog`, when a model is set up from a Dask data frame.

    A model checks its options before it calls `read`, since that may take minutes.
    """

    formula: str
    options: dict[str, Any]
    read: Callable[[], PartitionedRows]


class Model(LikelihoodModel):
    """A statsmodels likelihood model of recurrent events.

    `endog` and `exog` hold the complete rows in the caller's order. `exog` begins with the
    model's own columns. `exog_names` lists all the parameters, including those without a column.
    """

    #: The model's name in a saved file. A subclass cannot be saved unless it declares its own.
    saved_as: ClassVar[str]
    #: The model's name after the command's ``--model``.
    command_name: ClassVar[str]
    #: The command-line flags of the model's own options, as `flag` makes them.
    flags: ClassVar[Mapping[str, dict[str, Any]]] = {}
    #: The options that may name a column, with any words that each takes for something else.
    per_row_options: ClassVar[Mapping[str, tuple[str, ...]]] = {"weights": ()}
    #: Whether a formula may have ``tt()`` terms, whose effects change with age.
    takes_tt: ClassVar[bool] = False
    #: Whether the data may be a Dask data frame. The constructor is then given `DaskRows`.
    takes_dask: ClassVar[bool] = False
    _results_class: ClassVar[type[Results]] = Results
    #: The public attributes that a saved file keeps, besides those of every model.
    _saved_attributes: ClassVar[tuple[str, ...]] = ()
    #: Whether the model allows for deaths. If not, it takes them as censoring, and says so.
    _allows_deaths: ClassVar[bool] = False
    _given: dict[str, Any]
    _source: Any = None

    def __new__(cls, *args: Any, **options: Any) -> Self:
        """Note the options, which refitting and saving need."""
        model = super().__new__(cls)
        model._given = {name: value for name, value in options.items() if name not in _ARRAYS}
        return model

    def __init__(self, problem: Any) -> None:
        self._start_statsmodels()
        rows = problem.data.rows
        notes = problem.notes + ([] if self._allows_deaths else censored_at_death(rows))
        info = replace(problem.info, options=self._given)
        self._source = replace(problem, info=info, notes=notes)
        self._describe(self._source.info)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, progress: bool = True, **options: Any
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            A formula such as ``"Recur(start, stop, event, id) ~ usage + brand"``. The terms are
            those of formulaic, plus ``strata()``, ``offset()``, ``cluster()`` and, in some
            models, ``tt()``. The baseline absorbs the intercept. Columns come from `data` alone,
            but functions and constants may also be the caller's variables.
        data : DataFrame or mapping
            A pandas or polars frame, or a mapping of columns by name. It is never modified.
            `EGFRR`, `AndersenGill` and `PWP` also take a Dask data frame, whose rows stay on the
            workers. They hold them for as long as the model exists.
        progress : bool
            For a Dask data frame, show a progress bar for each pass over it, on standard error.
        **options
            The options of the class. An option with a value for each row may name a column.

        Returns
        -------
        Model
            The model, ready to `fit`.

        Raises
        ------
        FormulaError
            If the formula cannot be parsed, or names a column that is not there.
        DataError
            If the rows cannot be used. The message says which rows, and what to do.
        """
        check_keywords(cls, options)
        caller = callers_names(depth=1)
        if cls.takes_dask and is_dask(data):
            read_all = partial(read_frame, formula, data, caller, options, cls.per_row_options)
            read_all = partial(read_all, takes_tt=cls.takes_tt, progress=progress)
            return cast(Any, cls)(DaskRows(formula, options, read_all), **options)
        table = Table(data)
        read = read_formula(formula, table, caller, takes_tt=cls.takes_tt)
        repeat_warnings(table, is_weighted=options.get("weights") is not None)
        return cls._from_table(formula, table, read, options)

    def information(self, params: Any) -> Floats:
        """Compute the observed information, which is minus `hessian`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return -self.hessian(params)

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """Compute the linear predictor.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        exog : array_like, optional
            Rows with the columns of the model's own `exog`. By default the model's rows are used,
            and their offset is added.
        """
        beta = self._as_params(params)[self._info.places(self._info.coefficient_names)]
        if exog is None:
            self._info.refuse_on_dask("predict() without exog", "Pass the rows to predict.")
            return self._problem.data.linear_predictor(beta)
        return np.asarray(exog, dtype=np.float64) @ beta

    @property
    def weights(self) -> Floats | None:
        """The case weights of the complete rows, or None if the model has no weights."""
        self._info.refuse_on_dask("The attribute weights")
        return self._problem.data.weights

    @cached_property
    def exog(self) -> Any:
        """The design matrix. A model lacks it on Dask, or if it was saved without its rows."""
        self._info.refuse_on_dask("The attribute exog")
        return self.data.exog

    @cached_property
    def endog(self) -> Any:
        """The start, stop, event and unit number of each complete row."""
        self._info.refuse_on_dask("The attribute endog")
        return self.data.endog

    @property
    def _problem(self) -> Any:
        self._info.refuse_on_dask("That")
        return from_rows(self._source)

    @classmethod
    def _from_table(
        cls, formula: str, table: Table, read: tuple[Recur, Covariates], options: dict[str, Any]
    ) -> Self:
        """Build the model from the two sides of a `formula`, as `read` from a `table`."""
        model: Self = cast(Any, cls)(*read, **with_columns(options, table, cls.per_row_options))
        model._adopt(formula, table.detached(), options)
        return model

    @classmethod
    def _without_rows(cls, info: ModelInfo, state: dict[str, Any]) -> Self:
        """Make the model of a fit that was saved without its rows."""
        model: Self = cls.__new__(cls)
        model._start_statsmodels()
        for name in cls._saved_attributes:
            setattr(model, name, state["model"][name])
        model._describe(info)
        return model

    def _start_statsmodels(self) -> None:
        """Run statsmodels' constructor on a placeholder, so that it copies none of the rows."""
        LikelihoodModel.__init__(self, np.zeros(1), hasconst=False)
        del self.endog, self.exog
        self.data = LazyData()

    def _adopt(self, formula: str, table: Table, options: dict[str, Any]) -> None:
        """Note the formula, the table and the options that the model was built from."""
        info = replace(self._problem.info, formula=formula, options=options)
        self._source = replace(
            self._source, info=info, data=replace(self._source.data, table=table)
        )
        self._describe(info)

    def _describe(self, info: ModelInfo) -> None:
        """Show `info` in the attributes that statsmodels and its users read."""
        self._info, self.formula, self.data.xnames = info, info.formula, info.names
        self.data.source = self._source and self._source.data
        self.data.ynames = (info.formula or "Recur").partition("~")[0].strip()
        self.nobs, self.n_units, self.n_events = info.nobs, info.n_units, info.n_events

    def _refit(self, data: ModelData) -> Self:
        """Make the same model of other `data`."""
        weights = {} if data.row_weights is None else {"weights": data.row_weights}
        with without_data_warnings():
            return cast(Any, type(self))(
                data.rows, data.covariates, **self._given | data.extras | weights
            )

    def _announce(self, fit: Fit[Any], work: str) -> None:
        """Print how the search ended, after some amount of `work`."""
        outcome = "Converged" if fit.converged else "Stopped"
        print(f"{outcome} after {work} at a log-likelihood of {fit.llf:.6f}.")

    def _results(self, fit: Fit[Any]) -> Any:
        """Give a fit of this model to the user, as results with labelled arrays."""
        return ResultsWrapper(self._results_class(self, fit))

    def _as_params(self, params: Any) -> Floats:
        """Check a vector of parameters. One with labels may come in any order."""
        names = self.exog_names
        if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(names):
            params = [params[name] for name in names]
        values = np.atleast_1d(np.asarray(params, dtype=np.float64))
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise RecurregError(f"Pass one finite number for each parameter: {', '.join(names)}.")
        return values


def model_of(
    kind: type[Model], formula: str, table: Table, read: tuple[Recur, Covariates], options: Any
) -> Model:
    """Build a model as `Model.from_formula` does, from a formula that has been `read` already."""
    return kind._from_table(formula, table, read, options)
