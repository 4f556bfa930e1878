"""The results of `NegativeBinomial` and `PanelCounts`."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core import inference, parametric, power_law_measures, reliability, summary
from recurreg.core.frailty import UnitFrailties
from recurreg.core.report import page
from recurreg.core.results import Results
from recurreg.curves import as_ages, hazard_curve
from recurreg.data.recur import Counts
from recurreg.errors import DataError, RecurregError, RowsNeededError, check_choice
from recurreg.models.counts import diagnostics, wording
from recurreg.models.counts.estimation import CountFit, StepFit, confidence_intervals
from recurreg.models.counts.storage import STORAGE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CountResults(Results):
    """A fit of `NegativeBinomial` or `PanelCounts`.

    The exponential of a coefficient is a ratio of rates, and so of mean counts. `hazard_ratios`
    gives those ratios. The dispersion of `NegativeBinomial` is the variance of a gamma frailty, so
    `frailties`, `rank_units` and `frailty_test` apply to it.
    """

    _fit: CountFit | StepFit
    _storage = STORAGE

    @property
    def expected_counts(self) -> pd.Series:
        """The mean count of each row, for a frailty of 1. A row with a blank gets NaN."""
        blanks = self._fit.data.covariates.blanks
        values = blanks.spread(diagnostics.expected_counts(self._fit))
        return pd.Series(values, blanks.index, name="expected")

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give a confidence interval for each parameter.

        The dispersion or frailty variance has a profile-likelihood interval, unless the errors are
        clustered or from a bootstrap. The others have Wald intervals, which for the shape and the
        scale are on the log scale.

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
        hazard_ratios : Give the intervals of the rate ratios.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> fit.conf_int().loc["treat[T.rIFN-g]"].round(1).tolist()
        [-1.6, -0.4]
        """
        if isinstance(self._fit, StepFit):
            return super().conf_int(alpha)
        return confidence_intervals(self._fit, alpha)

    def mean_count(self, times: Any = None, *, at: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the mean number of events of a unit from age 0 to each of some ages.

        Parameters
        ----------
        times : float or array_like, optional
            The ages. By default they run evenly to the oldest observed, or for a step baseline they
            are the ages at the inspections.
        at : mapping or DataFrame, optional
            The covariates, with any offset, of one or more units. By default they are the means
            over the fitted rows.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The ``estimate``, its ``se``, and the ``lower`` and ``upper`` ends, indexed by time, and
            first by row if `at` has several. A step baseline has no errors or intervals. It holds
            its value from one inspection to the next, and is NaN before the first and after the
            last.

        See Also
        --------
        plot_mean_count : Draw the same curves.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> fit.mean_count(365, at={"treat": "placebo"}).round(2).reset_index()
            time  estimate    se  lower  upper
        0  365.0      1.07  0.19   0.75   1.52
        """
        fit = self._fit
        if times is None:
            times = fit.times if isinstance(fit, StepFit) else np.linspace(0, fit.oldest, 101)
        ages = as_ages(times)

        def curve(x: Floats, offset: float) -> pd.DataFrame:
            return hazard_curve(ages, *fit.mean_count(ages, x, offset), alpha)

        return parametric.curves_at(fit.info, fit.law, at, curve)

    def mtbf(
        self,
        times: Any,
        alpha: float = 0.05,
        *,
        at: Any = None,
        cumulative: bool = False,
        window: float | None = None,
    ) -> pd.DataFrame:
        """Estimate the mean time between failures, with confidence bounds.

        Parameters
        ----------
        times : float or array_like
            Times in service.
        alpha : float
            The two-sided bounds have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any offset. By default they are the means, and the offset is 0.
        cumulative : bool
            Give the MTBF over the whole period from 0 to each time. By default it is the
            instantaneous MTBF, which is the reciprocal of the failure rate at that time.
        window : float, optional
            Average the rate over a period of this length around each time.

        Returns
        -------
        DataFrame
            A table like that of `IntensityResults.mtbf`.

        See Also
        --------
        mean_count : Give the mean number of events by each age.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> fit.mtbf(100, at={"treat": "placebo"})["estimate"].round().tolist()
        [341.0]
        """
        rate = partial(power_law_measures.rate, self._power_law_fit("mtbf"))
        return reliability.mtbf(self._fit, rate, times, alpha, at, cumulative, window)

    def mean_residual_life(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, limit: float | None = None
    ) -> pd.DataFrame:
        """Estimate the mean time that is left until a unit's first event, from each age.

        Parameters
        ----------
        times : float or array_like, optional
            The ages that the unit has reached. By default there are 100, up to the oldest observed.
        alpha : float
            The intervals have level ``1 - alpha``.
        at : mapping or one-row DataFrame, optional
            The covariates, with any offset. By default they are the means, and the offset is 0.
        limit : float, optional
            The age at which counting stops. By default there is none.

        Returns
        -------
        DataFrame
            A table like that of `IntensityResults.mean_residual_life`.

        See Also
        --------
        mtbf : Give the mean time between events.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> life = fit.mean_residual_life(0, at={"treat": "placebo"}, limit=300)
        >>> life["estimate"].round().tolist()
        [214.0]
        """
        life = partial(power_law_measures.life, self._power_law_fit("mean_residual_life"))
        of_row = partial(reliability.mean_residual_life, life, times, alpha, limit, 1)
        return reliability.by_stratum(self._fit, at, of_row)

    def plot_mean_count(self, *, at: Any = None, alpha: float = 0.05, ax: Any = None) -> "Figure":
        """Draw `mean_count` against age.

        Without `at`, a power law is drawn with the step estimate from the same rows, if there is
        one. That shows whether the power law fits.

        Parameters
        ----------
        at : mapping or DataFrame, optional
            The covariates, with any offset, of one or more units. By default they are the means
            over the fitted rows.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        See Also
        --------
        mean_count : Give the values that are drawn.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> figure = fit.plot_mean_count(at={"treat": "placebo"})
        """
        from recurreg.plots.counts import plot_mean_count

        fit, observed = self._fit, None
        if at is None and isinstance(fit, CountFit) and not fit.coordinates.has_intercept:
            with suppress(DataError, RowsNeededError):
                fit.problem.require_whole_lives()
                observed = diagnostics.observed_means(fit)
        curves = self.mean_count(at=at, alpha=alpha)
        return plot_mean_count(curves, observed, None if isinstance(fit, StepFit) else alpha, ax)

    def predict(self, exog: Any = None, which: str = "linear") -> pd.Series:
        """Predict each row's rate of events relative to a row whose covariates are all 0.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New rows, which need only the covariates and any offset. By default the fitted rows are
            used.
        which : {"linear", "rate_ratio"}
            Whether to give ``x @ beta + offset``, without any intercept, or its exponential.

        Returns
        -------
        Series
            The predictions, with the index of the data. A row with a blank gets NaN.

        See Also
        --------
        mean_count : Predict the number of events.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> fit.predict({"treat": ["placebo", "rIFN-g"]}, "rate_ratio").round(2).tolist()
        [1.0, 0.36]
        """
        return parametric.predictions(self._fit, exog, which, "rate_ratio")

    def residuals(self, kind: str = "martingale", *, by_unit: bool = False) -> pd.Series:
        """Compare each row's count with the one expected of it, given its unit's frailty.

        Parameters
        ----------
        kind : {"martingale", "deviance"}
            The count less the expected one, or the signed root of the row's Poisson deviance.
        by_unit : bool
            Add up each unit's rows first.

        Returns
        -------
        Series
            The residuals, by row or by id. A row with a blank gets NaN.

        See Also
        --------
        rank_units : List the units by their estimated frailty.

        Examples
        --------
        >>> import recurreg as rr
        >>> cgd = rr.datasets.load("cgd")
        >>> formula = "Recur(start, stop, event, id) ~ treat"
        >>> fit = rr.NegativeBinomial.from_formula(formula, cgd).fit()
        >>> fit.residuals(by_unit=True).head(2).round(2).tolist()
        [1.12, 2.63]
        """
        check_choice("kind", kind, ["martingale", "deviance"])
        return diagnostics.residuals(self._fit, kind, by_unit)

    def _power_law_fit(self, method: str) -> CountFit:
        if isinstance(self._fit, StepFit):
            raise RecurregError(
                f"{method}() needs the rate between inspections, which baseline='step' does not "
                "give. Fit with baseline='weibull'."
            )
        return self._fit

    def _summary(
        self, labels: summary.Labels, table: pd.DataFrame, alpha: float
    ) -> summary.Contents:
        fit = self._fit
        if isinstance(fit, StepFit):
            panels, notes = wording.step_summary(fit, labels, table)
        else:
            panels, notes = wording.likelihood_summary(fit, labels, table)
        return panels, [*fit.problems, *notes, *summary.row_notes(fit)]

    def _sections(self) -> dict[str, page.Section]:
        sections = super()._sections()
        if isinstance(self._fit.data.rows, Counts):  # the times of the events are not known
            del sections["Events"]
        return {**sections, "Diagnostics": self._diagnostics}

    def _diagnostics(self) -> Iterator[str]:
        fit = self._fit
        if isinstance(fit, StepFit) or not fit.coordinates.has_intercept:
            yield page.image(self.plot_mean_count(), "The mean count by age")
        if isinstance(fit, CountFit) and fit.info.frailty:
            yield "<p>The units with each number of events, and how many the model expects:</p>"
            table = diagnostics.frequencies(fit).reset_index()
            formats = [str, "{:,.0f}".format, "{:,.1f}".format]
            yield table.to_html(formatters=formats, index=False, border=0)

    def _own_sentences(self) -> dict[str, str]:
        fit = self._fit
        return {} if isinstance(fit, StepFit) else wording.sentences(fit, self.conf_int())

    def _unit_frailties(self) -> UnitFrailties:
        assert isinstance(self._fit, CountFit)
        return diagnostics.unit_frailties(self._fit)

    def _frailty_statistic(self) -> float:
        assert isinstance(self._fit, CountFit)
        return inference.likelihood_ratio(self.llf, self._fit.llf_without_frailty)
