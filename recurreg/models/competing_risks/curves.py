"""Curves with intervals, for one set or path of covariates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.curves import as_ages, curve_on_scale, stacked
from recurreg.data.covariates import finite_numbers
from recurreg.data.table import Table
from recurreg.errors import DataError, check_alpha, check_choice, warn
from recurreg.models.competing_risks.predictions import Predictions, warn_of_negative_hazard
from recurreg.models.prediction import NewRows
from recurreg.numerics.additive import variances
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.additive.hazards import Hazards, Marginals, Outcomes, tabulate
from recurreg.numerics.time_grid import Reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Errors: TypeAlias = Callable[[int, list[int], Ints, Floats, Outcomes], Floats]
_HAZARDS = ("baseline", "cumulative_hazard")
_LINEARISED = {
    "survival": variances.survival_terms,
    "cumulative_incidence": variances.incidence_terms,
}
_TITLES = {
    "cumulative_incidence": "Cumulative incidence",
    "cumulative_hazard": "Cumulative hazard",
    "survival": "Survival",
    "baseline": "Baseline cumulative hazard",
}


@dataclass(frozen=True)
class _Path:
    """Covariates, of which row i holds from `starts[i]`; with no `stratum`, for each."""

    x: Floats
    starts: Floats
    stratum: int | None = None


class Curves(Predictions):
    """The part of the results that gives curves."""

    def baseline_cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, centered: bool = False, *, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate each cause's baseline as the paper does, so that it may dip.

        Parameters
        ----------
        times, alpha, cause
            As in `cumulative_incidence`.
        centered : bool
            Evaluate at the mean of each covariate rather than at zero.

        Returns
        -------
        DataFrame
            A curve, as in `cumulative_incidence`.
        """
        path = self._path(None)
        return self._curves("baseline", times, alpha, _Path(path.x * centered, path.starts), cause)

    def cumulative_hazard(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate each cause's cumulative hazard, held level wherever the estimate dips.

        Parameters
        ----------
        times, alpha, at, cause
            As in `cumulative_incidence`.

        Returns
        -------
        DataFrame
            A curve, as in `cumulative_incidence`.
        """
        return self._curves("cumulative_hazard", times, alpha, self._path(at), cause)

    def survival_function(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None
    ) -> pd.DataFrame:
        """Estimate the probability of no event by each time.

        Parameters
        ----------
        times, alpha, at
            As in `cumulative_incidence`.

        Returns
        -------
        DataFrame
            A curve, indexed by time, or by stratum and time.
        """
        return self._curves("survival", times, alpha, self._path(at), self.causes[0])

    def cumulative_incidence(
        self, times: Any = None, alpha: float = 0.05, *, at: Any = None, cause: Any = None
    ) -> pd.DataFrame:
        """Estimate the probability that the first event has come by each time, from each cause.

        Parameters
        ----------
        times : array_like, optional
            By default, those of the events.
        alpha : float
            The pointwise intervals have level ``1 - alpha``.
        at : mapping or DataFrame, optional
            One row of covariates, with any stratum; or a path of several rows, with the ``start``
            from which each holds. By default, the mean of each covariate.
        cause : optional
            One cause, which then leaves the index.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by cause, any stratum that `at`
            does not name, and time. It is NaN past the last time observed.

        Warns
        -----
        DataWarning
            If a fitted hazard is negative, as an additive model allows.
        """
        return self._curves("cumulative_incidence", times, alpha, self._path(at), cause)

    def plot(
        self,
        which: str = "cumulative_incidence",
        alpha: float = 0.05,
        *,
        at: Any = None,
        axes: Any = None,
    ) -> "Figure":
        """Draw a curve for each cause, with its interval.

        Parameters
        ----------
        which : {"cumulative_incidence", "cumulative_hazard", "survival", "baseline"}
        alpha, at
            As in `cumulative_incidence`. The baseline takes no `at`.
        axes : Axes or array_like of Axes, optional
            One for each stratum. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.curves import plot_curves

        check_choice("which", which, [each for each in _TITLES if at is None or each != "baseline"])
        ends = np.concatenate([[0, each.times[-1], *each.event_times] for each in self._hazards])
        times = np.unique(np.quantile(ends, np.linspace(0, 1, 2000)) if len(ends) > 2000 else ends)
        if which == "baseline":
            curves = self.baseline_cumulative_hazard(times, alpha)
        else:
            one = self.causes[0] if which == "survival" else None
            curves = self._curves(which, times, alpha, self._path(at), one)
        return plot_curves(curves, _TITLES[which], alpha, axes)

    def _path(self, at: Any) -> _Path:
        if at is None:
            return _Path(self.model._mean_x[None, :], np.zeros(1))
        rows, table = NewRows.of(self.model._design.encode(at), []), Table(at)
        if len(table) == 1 or "start" not in table:
            return _Path(rows.only_row().x[None, :], np.zeros(1), int(rows.strata[0]))
        starts = finite_numbers(table["start"])
        if (
            not rows.blanks.complete.all()
            or np.ptp(rows.strata)
            or starts[0]
            or (np.diff(starts) <= 0).any()
        ):
            raise DataError(
                "The rows of at= must be one path: no blanks, one stratum, and a 'start' that "
                "begins at 0 and rises. For several units, use predict_cumulative_incidence."
            )
        return _Path(rows.x, starts, int(rows.strata[0]))

    def _curves(self, which: str, times: Any, alpha: float, at: _Path, cause: Any) -> pd.DataFrame:
        check_alpha(alpha)
        model, places, is_hazard = self.model, self._places(cause), which in _HAZARDS
        scale = "linear" if self._beta.size else "log" if is_hazard else which
        limits = (-np.inf if which == "baseline" else 0, np.inf if is_hazard else 1)
        tables, errors_of = self._tables_and_errors(which, at)

        curves, negative = {place: list[pd.DataFrame]() for place in places}, []
        for stratum in range(len(tables)) if at.stratum is None else [at.stratum]:
            hazards = tables[stratum]
            ages = hazards.event_times if times is None else as_ages(times)
            read = Reading.of(hazards.times, ages)
            exposure = hazards.exposure(at.x, at.starts)
            cumulative = hazards.cumulative(self._beta, exposure)
            negative += self._negative_causes(hazards, cumulative, ages)
            outcomes = Outcomes(cumulative)
            values: dict[str, Any] = {
                "baseline": cumulative,
                "cumulative_hazard": outcomes.hazard,
                "survival": [outcomes.survival],
            }
            wanted, among = np.unique(
                np.where(read.share > 0, read.cells, read.cells[0]), return_inverse=True
            )
            by_place = errors_of(stratum, places, wanted, exposure, outcomes)
            for place, errors in zip(places, by_place, strict=True):
                estimate = read(values.get(which, outcomes.incidence)[place])
                error = read.blend(*errors[among.reshape(2, -1)])
                curves[place].append(curve_on_scale(ages, estimate, error, alpha, scale, limits))
        if negative and which != "baseline":
            warn_of_negative_hazard(list(dict.fromkeys(negative)), "these covariates")

        strata = model._strata.labels if model._strata and at.stratum is None else None
        joined = [each[0] if strata is None else stacked(each, strata) for each in curves.values()]
        return stacked(joined, self.causes) if cause is None else joined[0]

    def _tables_and_errors(self, which: str, at: _Path) -> tuple[list[Hazards], _Errors]:
        """Give each stratum's hazards, and a function for the errors of causes at some cells."""
        if self._lacks_rows:
            return self._hazards, self._saved_errors(which, at)
        equations, marginals, tables = self.model._equations, self._marginals, self._hazards
        if len(at.starts) > 1:
            equations = self.model._equations_cut_at(at.starts)
            marginals = Marginals.of(equations, self.model.estimator == "optimal")
            tables = tabulate(equations, marginals)
        sources = self._sources(equations, which in _HAZARDS)

        def errors(
            stratum: int, places: list[int], wanted: Ints, exposure: Floats, outcomes: Outcomes
        ) -> Floats:
            variance = variances.Variances(
                equations, sources, marginals[stratum], stratum, exposure, wanted
            )
            linearise = _LINEARISED.get(which, variances.hazard_terms)
            return np.sqrt([variance(linearise(outcomes, place)) for place in places])

        return tables, errors

    @cached_property
    def _standard_errors(self) -> dict[str, list[Floats]]:
        """For a file without rows: the errors of the baseline, and of each curve at the means."""
        found: dict[str, list[Floats]] = {}
        mean = self._path(None)
        for name in ["baseline", "cumulative_hazard", "survival", "cumulative_incidence"]:
            at = _Path(mean.x * (name != "baseline"), mean.starts)
            tables, errors_of = self._tables_and_errors(name, at)
            places, found[name] = self._places(self.causes[0] if name == "survival" else None), []
            for stratum, hazards in enumerate(tables):
                cells, exposure = np.arange(len(hazards.times)), hazards.exposure(at.x, at.starts)
                outcomes = Outcomes(hazards.cumulative(self._beta, exposure))
                found[name].append(errors_of(stratum, places, cells, exposure, outcomes))
        return found

    def _saved_errors(self, which: str, at: _Path) -> _Errors:
        name = which if which not in _HAZARDS else "cumulative_hazard" if at.x.any() else "baseline"
        if name == "baseline" or (at.x == self.model._mean_x).all():
            saved = self._standard_errors[name]
            return lambda stratum, places, wanted, *_: saved[stratum][places][:, wanted]
        warn("Intervals for these covariates need the rows. Save the fit with rows=True.")
        return lambda stratum, places, wanted, *_: np.full((len(places), len(wanted)), np.nan)

    def _sources(self, equations: Equations, is_hazard: bool) -> variances.Sources:
        """Hazards have the paper's variance; probabilities the jackknife's, as Greenwood's is."""
        groups: Ints | None
        if self.cov_type != "nonrobust":
            scale, groups = equations.weights, self.model._cluster_numbers()[0]
        else:
            units = self.model._complete(self.model._rows.unit_number)
            is_single = self.model.n_units == 1
            scale, groups = np.sqrt(equations.weights), None if is_hazard or is_single else units
        return variances.Sources.of(equations, self._blend, scale, groups)
