"""The base class of all results. It holds a `Fit`, and gives it statsmodels' interface."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from recurreg._base import Floats
from recurreg.core import checks, frailty, inference, rechecks, records, summary
from recurreg.core.hypotheses import read_hypotheses
from recurreg.core.report import page
from recurreg.core.report.briefing import Briefing, Outlook
from recurreg.core.report.meaning import Effects, Evidence, meaning
from recurreg.core.report.past import Past
from recurreg.core.storage import saving
from recurreg.core.summary import Contents, Labels
from recurreg.core.wrapper import ResultsWrapper
from recurreg.errors import (
    RecurregError,
    RowsNeededError,
    check_alpha,
    check_positive,
    check_whole,
    suggest,
    warn,
)
from recurreg.nonparametric.events import plot_events
from recurreg.tables import Summary, interval_headers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(LikelihoodModelResults):
    """Estimates with a covariance, and the inference that statsmodels offers for them.

    The class is complete as it stands. A family adds its own methods, and overrides the private
    ones at the end to put more in the summary, the report or the saved file.
    """

    _storage: ClassVar = saving.Storage()
    #: The family's ways to test its conclusions by other analyses, if it has any.
    _rechecks: ClassVar[rechecks.Rechecks | None] = None
    #: The family's own attributes that the command's ``--json`` shows.
    _json_attributes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Any, fit: records.Fit[Any]) -> None:
        super().__init__(model, fit.params, fit.covariance)
        self._fit, info = fit, fit.info
        self.nobs, self.n_units, self.n_events = info.nobs, info.n_units, info.n_events
        self.df_model, self.df_resid = len(fit.params), info.nobs - len(fit.params)
        self.cov_type, self.n_clusters, self.converged = fit.cov_type, fit.n_clusters, fit.converged

    @property
    def llf(self) -> float:
        """The maximised log-likelihood. A model without a likelihood refuses to give one."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion. A model without a likelihood refuses to give one."""
        return self._fit.criterion(2)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the sample size."""
        return self._fit.criterion(float(np.log(self.n_events)))

    @cached_property
    def pvalues(self) -> Floats:
        """Two-sided p-values.

        They are Wald tests, except for the frailty variance and the effects of a virtual-age
        model, where zero is a boundary and a likelihood-ratio test is used. A virtual-age fit
        with clustered or bootstrap errors has Wald tests throughout.
        """
        if self._fit.saved_pvalues is not None:
            return self._fit.saved_pvalues
        pvalues = np.array(super().pvalues)
        for place, pvalue in self._boundary_pvalues().items():
            pvalues[place] = pvalue
        return pvalues

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give a Wald confidence interval for each parameter.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The lower and the upper end, in the columns 0 and 1, indexed by parameter.

        See Also
        --------
        hazard_ratios : Give the intervals of the coefficients as ratios.
        """
        check_alpha(alpha)
        return super().conf_int(alpha).reshape(-1, 2)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Exponentiate the regression coefficients and their confidence intervals.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``lower`` and ``upper``, indexed by parameter.

        See Also
        --------
        plot_forest : Draw the same ratios.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.hazard_ratios().round(2)
                         estimate  lower  upper
        gamma                1.40   1.19   1.64
        treat[T.rIFN-g]      0.39   0.23   0.67
        """
        with np.errstate(over="ignore"):
            return np.exp(self._coefficient_intervals(alpha))

    def plot_forest(self, alpha: float = 0.05, *, ax: Any = None) -> "Figure":
        """Draw each coefficient's hazard ratio, or hazard difference, with its interval.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        See Also
        --------
        hazard_ratios : Give the ratios and their intervals as a table.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> figure = fit.plot_forest()
        """
        from recurreg.plots.diagnostics import plot_forest

        if not self._fit.info.terms:
            raise RecurregError("The model has no coefficient to draw.")
        are_ratios = all(each.are_ratios for each in self._effects())
        table = self.hazard_ratios(alpha) if are_ratios else self._coefficient_intervals(alpha)
        return plot_forest(table, are_ratios, alpha, ax)

    @property
    def frailties(self) -> pd.Series:
        """Each unit's posterior mean frailty, by id, if the model has a frailty.

        A unit with a frailty above 1 fails more often than others with the same covariates. With
        ``frailty_by=``, there is one for each group instead.
        """
        frailty.require_frailty(self._fit)
        return pd.Series(self._evidence().means, frailty.labels(self._fit), name="frailty")

    def rank_units(self, alpha: float = 0.05) -> pd.DataFrame:
        """List the units from the most to the least prone to fail, given their covariates.

        The model must have a frailty. With ``frailty_by=``, the groups are listed instead.

        Parameters
        ----------
        alpha : float
            The posterior intervals have level ``1 - alpha``. They take the parameters as known.

        Returns
        -------
        DataFrame
            Indexed by id: the unit's ``events``, the number ``expected`` of an average unit with
            its covariates, and its ``frailty`` with the ``lower`` and ``upper`` ends.

        See Also
        --------
        frailty_test : Test whether the units differ at all.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula, cgd = "Recur(start, stop, event, id) ~ treat", rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula(formula, cgd, frailty="gamma").fit()
        >>> fit.rank_units().head(2).round(2)
            events  expected  frailty  lower  upper
        id
        2        7      1.55     2.97   1.30   5.32
        15       3      0.42     2.59   0.74   5.58
        """
        frailty.require_frailty(self._fit)
        check_alpha(alpha)
        return frailty.ranking(self._fit, self._evidence(), alpha)

    def frailty_test(self) -> tuple[float, float]:
        """Test that the frailty variance is 0, by a likelihood ratio that allows for the boundary.

        Returns
        -------
        statistic : float
            The likelihood-ratio statistic.
        pvalue : float
            Half the p-value of chi-square with one degree of freedom.

        See Also
        --------
        rank_units : Find the units that are most prone to fail.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula, cgd = "Recur(start, stop, event, id) ~ treat", rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula(formula, cgd, frailty="gamma").fit()
        >>> statistic, pvalue = fit.frailty_test()
        >>> round(statistic, 1), round(pvalue, 4)
        (10.8, 0.0005)
        """
        frailty.require_frailty(self._fit)
        return inference.boundary_test(self._frailty_statistic(), 1)[:2]

    def compare_lr_test(self, restricted: "Results") -> tuple[float, float, int]:
        """Test this model against a special case of it, by their likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit with fewer parameters to the same rows, with the same strata, weights and ties.
            It may lack covariates or the frailty. A virtual-age fit may also hold an effect, or
            have a Weibull or log-linear baseline in place of a spline.

        Returns
        -------
        statistic : float
            The likelihood-ratio statistic.
        pvalue : float
            If `restricted` lacks the frailty or holds an effect at a bound, this is the mean of
            the p-values for ``df - 1`` and ``df`` degrees of freedom. That is right for one such
            parameter, and conservative for several.
        df : int
            The difference in the number of parameters.

        Raises
        ------
        RecurregError
            If the two likelihoods are not comparable, or the models are not nested.

        See Also
        --------
        wald_test_terms : Test each term without fitting a second model.
        recurreg.compare : Rank fits by AIC, whether or not they are nested.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> smaller = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ 1", cgd).fit()
        >>> statistic, pvalue, df = fit.compare_lr_test(smaller)
        >>> round(statistic, 1), df
        (13.0, 1)
        """
        full, part = self._fit, record_of(restricted)
        full.require_likelihood()
        checks.require_nested(full, part)
        if {full.cov_type, part.cov_type} != {"nonrobust"}:
            warn("A likelihood-ratio test ignores clustering. Use wald_test for a robust test.")
        is_on_dask = full.digest or part.digest  # the two then differ only in their columns
        is_mixture = not is_on_dask and full.problem.has_on_boundary(part.problem)
        test = inference.boundary_test if is_mixture else inference.chi_square_test
        df = len(full.params) - len(part.params)
        return test(inference.likelihood_ratio(full.llf, part.llf), df)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, as statsmodels' ``t_test`` does.

        Parameters
        ----------
        r_matrix : str or array_like
            The hypotheses, as text such as ``"gamma = usage"``, or as a matrix with one linear
            combination of the parameters in each row.
        cov_p : array_like, optional
            A covariance to use in place of the fit's own.
        use_t : bool, optional
            Use Student's t distribution in place of the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The estimate, standard error and test of each linear combination.
        """
        return super().t_test(read_hypotheses(r_matrix, self.model.exog_names), cov_p, use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **options: Any
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels' ``wald_test`` does.

        Parameters
        ----------
        r_matrix : str or array_like
            The hypotheses, as text such as ``"gamma = usage"``, or as a matrix with one linear
            combination of the parameters in each row.
        cov_p : array_like, optional
            A covariance to use in place of the fit's own.
        invcov : array_like, optional
            The inverse covariance of the linear combinations, if it is known already.
        *args
            Further arguments of statsmodels' method.
        **options
            Further options of statsmodels' method, such as ``scalar``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The ``statistic`` and its ``pvalue``.

        See Also
        --------
        wald_test_terms : Test each term of the formula.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> round(float(fit.wald_test("treat[T.rIFN-g] = -1", scalar=True).pvalue), 2)
        0.71
        """
        matrix, values = read_hypotheses(r_matrix, self.model.exog_names)
        # Work in standard errors, since statsmodels mistakes very different scales for lost rank.
        if invcov is None:
            covariance = self.cov_params() if cov_p is None else np.asarray(cov_p)
            errors = np.sqrt(((matrix @ covariance) * matrix).sum(axis=1, keepdims=True))
            errors[errors == 0] = 1
            matrix, values = matrix / errors, values / errors
        return super().wald_test((matrix, values), cov_p, invcov, *args, **options)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error, since statsmodels' version needs a patsy design. Use `t_test`."""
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
            Leave out the terms that have a single column.
        extra_constraints : list of (str, array_like or str), optional
            Further hypotheses with their names, as `wald_test` takes them.
        combine_terms : list of str, optional
            For each string, also test together all the terms whose names contain it.
        scalar : bool
            Give each statistic as a number, and not as an array of one element.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has the statistic, p-value and degrees of freedom of each test.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> fit.wald_test_terms().table.round(3)
               statistic  pvalue  df_constraint
        gamma     17.196   0.000              1
        treat     11.702   0.001              1
        """
        terms = self._fit.info.terms
        groups = [each for each in terms.items() if len(each[1]) > 1 or not skip_single]
        for part in combine_terms or []:
            members = [name for term in terms if part in term for name in terms[term]]
            if not members:
                raise RecurregError(f"No term contains {part!r}. {suggest(part, terms)}")
            groups.append((part, members))
        hypotheses = [(label, self._all_zero(members)) for label, members in groups]
        hypotheses += extra_constraints or []

        tests = [self.wald_test(constraint, scalar=scalar) for _, constraint in hypotheses]
        rows = [(test.statistic, float(test.pvalue), int(test.df_denom)) for test in tests]
        labels = [label for label, _ in hypotheses]
        table = pd.DataFrame(rows, labels, ["statistic", "pvalue", "df_constraint"])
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
        yname : str, optional
            A name to show for the response.
        xname : list of str, optional
            A name to show for each parameter.
        title : str, optional
            A title in place of the usual one.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_text``, ``as_html`` or ``as_latex``.

        See Also
        --------
        report : Write a page that adds plain-language conclusions, checks and plots.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
        >>> print(fit.summary().tables[1])
        ==============================================================================
                                coef   std err         z     P>|z|    [0.025    0.975]
        ------------------------------------------------------------------------------
        gamma                 0.3371    0.0813     4.147    <0.001    0.1778    0.4965
        treat[T.rIFN-g]      -0.9385    0.2744    -3.421     0.001   -1.4762   -0.4008
        ------------------------------------------------------------------------------
        """
        if (saved := self._fit.saved_summary) and (yname, xname, alpha) == (None, None, 0.05):
            return saved.titled(title)
        labels = Labels.of(self._fit.info, yname, xname, title)
        table = self._coefficient_table(alpha).set_axis(labels.parameters)
        return Summary(labels.title, *self._summary(labels, table, alpha))

    def save(self, path: str | Path, *, rows: bool = False) -> None:
        """Write the fit to a versioned JSON file, which `recurreg.load` reads.

        Parameters
        ----------
        path : str or Path
            Where to write. An old file there is replaced only once the new one is whole.
        rows : bool
            Include the columns of the data that the fit uses. Without them, the loaded fit has its
            summary, tests of coefficients, curves and predictions, and it can forecast rows that
            are passed to it. It then has no residuals, profiles or refits. A fit of a Dask
            data frame is always saved without them.

        See Also
        --------
        recurreg.load : Read the file. Its page has an example.
        """
        model, kind = self.model, type(self.model)
        if rows:
            self._fit.info.refuse_on_dask("save(rows=True)", "Leave rows= out.")
        if "saved_as" not in vars(kind):
            raise RecurregError(
                f"{kind.__name__} does not declare saved_as, so its file would load as another "
                "model. Pickle the fit; or if it may load as the class that it derives from, "
                "repeat that class's saved_as in it."
            )
        state = saving.shared_state(self._fit) | {"summary": self.summary()}
        state["covariance"], state["results"]["pvalues"] = self.cov_params(), self.pvalues
        state["model"] |= {name: getattr(model, name) for name in kind._saved_attributes}
        state |= self._saved_for_forecasts()
        name, per_row = kind.saved_as, kind.per_row_options
        saving.save(Path(path), name, self._fit, state, self._storage, per_row, rows)

    load = ResultsWrapper.load

    def report(
        self,
        path: str | Path | None = None,
        *,
        horizon: float | None = None,
        seed: Any = 0,
        forecast: Any = None,
        windows: int | None = None,
    ) -> str:
        """Write one self-contained HTML page that a manager can act on.

        It gives a forecast beside the last periods' counts, how such forecasts would have done, the
        units to look at first, the effects in words, and what was left out of the data. The summary
        and the diagnostics follow in an appendix. A model that cannot forecast gives the rest.

        Parameters
        ----------
        path : str or Path, optional
            Where to write the page.
        horizon : float, optional
            How far ahead to forecast. The default is a round time, such as a year or a quarter, of
            at most about a quarter of the mean time observed.
        seed : int, optional
            The seed of the forecast and its back-tests.
        forecast : Forecast, optional
            A forecast that this fit has made, to show in place of a new one. A fit that was saved
            without its rows needs one, and a fit of a Dask data frame shows no other.
        windows : int, optional
            The most back-tests to make. Each fits the model again. The default is 4, or 0 if the
            fit has bootstrap errors or over 200,000 rows.

        Returns
        -------
        str
            The HTML of the page.

        See Also
        --------
        summary : Show the estimates as text.

        Examples
        --------
        >>> page = fit.report("report.html", horizon=365)  # doctest: +SKIP
        """
        if horizon is not None:
            check_positive("horizon", horizon)
        if windows is not None:
            check_whole("windows", windows, least=0)
        fit = self._fit
        past = None if fit.info.is_on_dask or (forecast and fit.source is None) else Past.of(fit)
        outlook = self._outlook(past, horizon, seed, forecast, windows)
        bare: dict[str, page.Section] = {"The fit": lambda: [self.summary().as_html()]}
        statistics = self._sections() if past else bare
        return Briefing(fit, past, outlook, self._meaning, fit.info.name, statistics).write(path)

    def forecast(self, *args: Any, **options: Any) -> Any:
        """Raise an error, since this model cannot be simulated from."""
        raise RecurregError(
            f"{self._fit.info.name} makes no forecast. Fit a model of the intensity, such as "
            "AndersenGill or EGFRR."
        )

    def remove_data(self) -> NoReturn:
        """Raise an error, since curves are computed from the rows when they are first needed."""
        raise NotImplementedError("For a fit without its rows, save it and load it again.")

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        """Tabulate all the estimates, with their errors, tests and intervals."""
        values = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        headers = ["coef", "std err", "z", "P>|z|", *interval_headers(alpha)]
        return pd.DataFrame(np.column_stack(values), self._fit.info.names, headers)

    def _coefficient_intervals(self, alpha: float) -> pd.DataFrame:
        """Tabulate the regression coefficients and their intervals."""
        info, values = self._fit.info, np.column_stack([self.params, self.conf_int(alpha)])
        table = pd.DataFrame(values, info.names, ["estimate", "lower", "upper"])
        return table.loc[info.coefficient_names]

    def _evidence(self) -> frailty.UnitFrailties:
        """Give what is known of the frailties. That of sites is kept even without the rows."""
        if (sites := self._fit.sites) is None:
            return self._unit_frailties()
        return frailty.UnitFrailties(**{name: each.to_numpy() for name, each in sites.items()})

    def _all_zero(self, names: list[str]) -> Floats:
        """Write the hypothesis that some parameters are all zero, as a matrix."""
        return np.eye(self.df_model)[self._fit.info.places(names)]

    def _meaning(self, data: records.ModelData | None = None) -> list[str]:
        """Say in plain words what the fit shows of the covariates in `data`, or of its own."""
        fit, own, doubts = self._fit, dict[str, str](), list[rechecks.Caveat]()
        with suppress(RowsNeededError):
            own = self._own_sentences()
            doubts = self._caveats(0.05, at_any_cost=True)
            data = data or fit.data
        table = self._coefficient_table(0.05)
        return meaning(fit, Evidence(table, self.cov_params(), self._effects(), own, doubts), data)

    def _outlook(
        self, past: Past | None, horizon: Any, seed: Any, forecast: Any, windows: int | None
    ) -> Outlook:
        """Forecast and back-test for the report. Only some results can."""
        return Outlook()

    # A family may override any of the methods from here on.

    def _summary(self, labels: Labels, table: pd.DataFrame, alpha: float) -> Contents:
        """Give the panels and the notes of the summary, from the coefficient `table`."""
        fit = self._fit
        facts = {} if fit.loglike is None else summary.likelihood_facts(fit)
        panels = summary.panels(fit, labels, facts, table, "hazard ratio")
        return panels, [*fit.problems, *summary.row_notes(fit)]

    def _saved_for_forecasts(self) -> dict[str, Any]:
        """Give whatever else forecasts learn from the rows. Only some results have it."""
        return {}

    def _sections(self) -> dict[str, page.Section]:
        """List the sections of the report's appendix, by title."""
        rows, events = self._fit.data.rows, "Each unit's events over its time in service"
        return {
            "The fit": self._fit_section,
            "Events": lambda: [page.image(plot_events(rows), events)],
        }

    def _fit_section(self) -> Iterator[str]:
        summary = self.summary()
        yield summary.as_html()
        doubts = (each.text for each in self._caveats(0.05, at_any_cost=True))
        yield from (page.paragraph(each) for each in doubts if each not in summary.notes)
        if 0 < len(self._fit.info.terms) <= 40:
            yield page.image(self.plot_forest(), "The coefficients, with their intervals")

    def _effects(self) -> list[Effects]:
        """Group the regression coefficients by the kind of event that they act on."""
        return [Effects(self._fit.info.terms)]

    def _own_sentences(self) -> dict[str, str]:
        """Give the family's own conclusions for the report, by what each is about."""
        return {}

    def _caveats(self, alpha: float, *, at_any_cost: bool = False) -> list[rechecks.Caveat]:
        """List the conclusions that another analysis would change."""
        if self._rechecks is None:
            return []
        return rechecks.caveats(self._fit, self._rechecks, self.conf_int(alpha), alpha, at_any_cost)

    def _boundary_pvalues(self) -> dict[int, float]:
        """Give the p-values that do not come from Wald tests, by the position of the parameter."""
        return {self._fit.frailty_place: self.frailty_test()[1]} if self._fit.info.frailty else {}

    def _unit_frailties(self) -> frailty.UnitFrailties:
        """Give the evidence on each unit. A family with a frailty must supply this."""
        raise NotImplementedError

    def _frailty_statistic(self) -> float:
        """Give the likelihood-ratio statistic for no frailty. Such a family must supply it too."""
        raise NotImplementedError


def record_of(results: Any) -> records.Fit[Any]:
    """Give the record behind a user's results."""
    if not isinstance(results, Results | ResultsWrapper):
        raise RecurregError(f"Pass the results of .fit(), not a {type(results).__name__}.")
    return results._fit


def meaning_of(results: Any, data: records.ModelData) -> list[str]:
    """Say in plain words what a user's results show of the covariates in `data`."""
    return results._meaning(data)


def json_facts(results: Any) -> dict[str, Any]:
    """Gather the facts of a fit for the command's ``--json``. An undefined one is None."""

    def if_defined(name: str) -> Any:
        try:
            value = getattr(results, name)
        except RecurregError:  # such as the AIC of a model with no likelihood
            return None
        return None if isinstance(value, float) and not math.isfinite(value) else value

    names = ["llf", "aic", "nobs", "n_units", "n_events", "cov_type", "converged"]
    return {name: if_defined(name) for name in [*names, *results._json_attributes]}
