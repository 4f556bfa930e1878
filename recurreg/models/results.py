"""What the results of every model share."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.stats.contrast import WaldTestResults

from recurreg._base import Floats
from recurreg.data.export import write_atomically
from recurreg.errors import MayLackRows, RecurregError, check_alpha, listing, quote, suggest
from recurreg.models.base import Model
from recurreg.models.summary import Caveat, Labels
from recurreg.seeded_runs import SeededRuns
from recurreg.tables import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(MayLackRows, LikelihoodModelResults):
    """Estimates with a covariance: statsmodels' inference, without its patsy assumptions."""

    cov_type: str
    n_clusters: int | None
    _problems: list[str]
    """The warnings that the fit gave."""
    _is_multiplicative = True
    _saved_summary: Summary | None = None
    _repeats: SeededRuns | None = None

    def __init__(self, model: Model, params: Floats, covariance: Floats | None, llf: float) -> None:
        super().__init__(model, params, covariance)
        self._llf = llf
        self.nobs, self.n_units, self.n_events = model.nobs, model.n_units, model.n_events
        self.df_model = len(params)
        self.df_resid = self.nobs - self.df_model

    @property
    def llf(self) -> float:
        """The maximised log-likelihood."""
        return self._llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the sample size."""
        return self.df_model * float(np.log(self.n_events)) - 2 * self.llf

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Exponentiate the regression coefficients and their intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by parameter.
        """
        logs = np.column_stack([self.params, self.conf_int(alpha)])
        table = pd.DataFrame(logs, self.model.exog_names, ["estimate", "lower", "upper"])
        with np.errstate(over="ignore"):
            return np.exp(table.loc[self._coefficient_names])

    def plot_forest(self, alpha: float = 0.05, *, ax: Any = None) -> "Figure":
        """Draw each coefficient's hazard ratio, or hazard difference, with its interval.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.diagnostics import plot_forest

        if not self.model._terms:
            raise RecurregError("The model has no coefficient to draw.")
        if self._is_multiplicative:
            return plot_forest(self.hazard_ratios(alpha), True, alpha, ax)
        values = np.column_stack([self.params, self.conf_int(alpha)])
        return plot_forest(pd.DataFrame(values, self.model.exog_names), False, alpha, ax)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give Wald intervals of level ``1 - alpha``, one row for each parameter."""
        check_alpha(alpha)
        return super().conf_int(alpha).reshape(-1, 2)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, as statsmodels' ``t_test`` does."""
        return super().t_test(self._constraints(r_matrix), cov_p, use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **options: Any
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels' ``wald_test`` does."""
        matrix, values = self._constraints(r_matrix)
        if invcov is None:  # in standard errors, or statsmodels takes unlike scales for lost rank
            covariance = self.cov_params() if cov_p is None else np.asarray(cov_p)
            errors = np.sqrt(((matrix @ covariance) * matrix).sum(axis=1, keepdims=True))
            errors[errors == 0] = 1
            matrix, values = matrix / errors, values / errors
        return super().wald_test((matrix, values), cov_p, invcov, *args, **options)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: statsmodels' version reads a patsy design."""
        raise NotImplementedError("Name the pairs, as in t_test('brand[T.B] = brand[T.C]').")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test, for each term of the formula, that all its coefficients are zero.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with a single column.
        extra_constraints : list of (str, array_like or str), optional
            Further named hypotheses, as `wald_test` takes them.
        combine_terms : list of str, optional
            For each string, also test together all terms whose names contain it.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has the statistic, p-value and degrees of freedom of each test.
        """
        terms = self.model._terms
        groups = [each for each in terms.items() if len(each[1]) > 1 or not skip_single]
        for part in combine_terms or []:
            members = [name for term in terms if part in term for name in terms[term]]
            if not members:
                raise RecurregError(f"No term contains {quote(part)}. {suggest(part, terms)}")
            groups.append((part, members))
        hypotheses = [(label, self._all_zero(members)) for label, members in groups]
        hypotheses += extra_constraints or []

        tests = [self.wald_test(constraint, scalar=scalar) for _, constraint in hypotheses]
        table = pd.DataFrame(
            [(test.statistic, float(test.pvalue), int(test.df_denom)) for test in tests],
            index=[label for label, _ in hypotheses],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Lay out the fit for reading.

        Parameters
        ----------
        yname, xname, title : optional
            A name for the response, one for each parameter, and a title.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text``, ``as_html`` or ``as_latex``.
        """
        if self._saved_summary and (yname, xname, alpha) == (None, None, 0.05):
            return self._saved_summary.titled(title)
        return self._summary(Labels.of(self.model, yname, xname, title), alpha)

    def save(self, path: str | Path, *, rows: bool = False) -> None:
        """Write the fit to a versioned JSON file, which `recurreg.load` reads.

        Parameters
        ----------
        path : str or Path
            An old file there is replaced only once the new one is whole.
        rows : bool
            Include the columns of the data that the fit uses. Without them, the loaded fit has its
            summary, tests of coefficients, curves and predictions, and forecasts for rows passed
            to it; but no residuals, profiles or refits.
        """
        from recurreg.models.storage.files import save

        save(self, Path(path), rows)

    @classmethod
    def load(cls, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse statsmodels' pickle format."""
        raise NotImplementedError("Read a saved fit with recurreg.load(path).")

    def report(
        self,
        path: str | Path | None = None,
        *,
        horizon: float | None = None,
        seed: Any = 0,
        forecast: Any = None,
    ) -> str:
        """Write one self-contained HTML page on the data, the fit, its checks and a forecast.

        Parameters
        ----------
        path : str or Path, optional
            Where to write it.
        horizon : float, optional
            That of the forecast; by default, about a quarter of the typical time observed.
        seed : int, optional
            For the forecast.
        forecast : Forecast, optional
            One that is already made, to show instead.

        Returns
        -------
        str
            The page.
        """
        from recurreg.models.report.page import report

        page = report(self, horizon, seed, forecast)
        if path is not None:
            write_atomically(Path(path), page.encode())
        return page

    def remove_data(self) -> NoReturn:
        """Refuse: curves are computed from the rows when first asked for."""
        raise NotImplementedError("For a fit without its rows, save it and load it again.")

    def _summary(self, labels: Labels, alpha: float) -> Summary:
        raise NotImplementedError

    def _own_sentences(self) -> dict[str, str]:
        """Give the family's own part of a report's "What it means", by what each is about.

        One that goes by a parameter's name replaces the usual sentence on that parameter.
        """
        return {}

    def _caveats(self, alpha: float, *, at_any_cost: bool = False) -> list[Caveat]:
        """List the conclusions that another analysis would change. See `Rechecks`."""
        return []

    @property
    def _coefficient_names(self) -> list[str]:
        return [name for term in self.model._terms.values() for name in term]

    def _all_zero(self, names: list[str]) -> Floats:
        return np.eye(self.df_model)[[self.model.exog_names.index(name) for name in names]]

    def _constraints(self, given: Any) -> tuple[Floats, Floats]:
        """Read hypotheses as a matrix and a column of values. Names may keep their backticks."""
        # statsmodels has no public name for its parser; should it move, fitting must still work.
        from statsmodels.formula._manager import FormulaManager

        names = self.model.exog_names
        for spelling in [given, given.replace("`", "")] if isinstance(given, str) else [given]:
            try:
                found = FormulaManager().get_linear_constraints(spelling, names)
            except Exception as error:  # its class depends on statsmodels' formula engine
                reason = str(error).splitlines()[0]
            else:
                return found.constraint_matrix, np.reshape(found.constraint_values, (-1, 1))
        raise RecurregError(
            f"Cannot read the hypothesis {given!r}: {reason}. The parameters are {listing(names)}."
        )


class ResultsWrapper(LikelihoodResultsWrapper):
    """Labels the arrays of `Results` with pandas indexes."""

    load = Results.load

    def save(self, path: str | Path, *, rows: bool = False) -> None:
        """Write a versioned JSON file, where statsmodels' wrapper would pickle."""
        self._results.save(path, rows=rows)

    def conf_int(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Label the results' own intervals; statsmodels' wrapper would always give Wald's."""
        return self._results.model.data.wrap_output(self._results.conf_int(*args, **options))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Give the covariance of the estimates, of some of them, or of combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            Linear combinations of the parameters, one in each row.
        column : int, str or list of them, optional
            Parameters, by position or by name.
        scale : float, optional
            A factor to multiply the covariance by.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            Further combinations, whose covariance with those of `r_matrix` is wanted.

        Returns
        -------
        DataFrame, float or ndarray
            A frame labelled by parameter; for one `column`, its variance; for `r_matrix`, an array.
        """
        names = self._results.model.exog_names
        if column is not None:
            places = [_place(each, names) for each in np.ravel(np.array(column, dtype=object))]
            column = np.reshape(np.array(places, dtype=np.intp), np.shape(column))
        cov_p = None if cov_p is None else np.asarray(cov_p)
        found = self._results.cov_params(r_matrix, column, scale, cov_p, other)
        if r_matrix is not None or np.ndim(found) < 2:
            return found
        labels = names if column is None else [names[each] for each in column]
        return pd.DataFrame(found, labels, labels)

    def __repr__(self) -> str:
        results = self._results
        return f"<{type(results.model).__name__}Results: {results.model.formula or 'from arrays'}>"


def _place(parameter: Any, names: list[str]) -> int:
    """Find a parameter that is given by its name or its position."""
    if isinstance(parameter, str) and parameter in names:
        return names.index(parameter)
    if isinstance(parameter, Integral) and -len(names) <= int(parameter) < len(names):
        return int(parameter)
    raise RecurregError(f"column={parameter!r} is no parameter. {suggest(parameter, names)}")


def chi_square_test(statistic: float, df: int) -> tuple[float, float, int]:
    """Give a statistic with its p-value and degrees of freedom, in statsmodels' order."""
    return statistic, float(stats.chi2.sf(statistic, df)), df


def boundary_test(statistic: float, df: int) -> tuple[float, float, int]:
    """Do as `chi_square_test`, for a hypothesis that puts one parameter on its boundary.

    Half of the time the estimate lands there too, and that degree of freedom adds nothing.
    """
    fewer = stats.chi2.sf(statistic, df - 1) if df > 1 else float(statistic < 1e-9)
    return statistic, float(fewer + stats.chi2.sf(statistic, df)) / 2, df
