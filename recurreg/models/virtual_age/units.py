"""What a virtual-age fit says about each unit, and whether the units bear it out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints, ragged_range
from recurreg.curves import as_ages
from recurreg.errors import DataError, RecurregError, count, quote, suggest, warn
from recurreg.models.virtual_age.forecasts import VirtualAgeForecasts
from recurreg.models.virtual_age.replicas import Replicas
from recurreg.numerics.virtual_age.residuals import discrepancy, rescale
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.seeded_runs import SeededRuns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS_DRAWN, _MOST_UNITS_DRAWN = 4, 12


class ResidualTest(NamedTuple):
    """A statistic, and its p-value among `n_boot` simulated fleets."""

    statistic: float
    pvalue: float
    n_boot: int


class Units(VirtualAgeForecasts):
    """The part of the results that follows the fitted units through time."""

    @property
    def frailties(self) -> pd.Series:
        """Each unit's posterior mean frailty, by id. Above 1, it fails more than its like."""
        if not self.model.frailty:
            raise RecurregError("The model has no frailty. Fit it with frailty='gamma'.")
        return pd.Series(self._frailties(), self.model._rows.ids.rename("id"), name="frailty")

    def trajectories(self, units: Any = None, times: Any = None) -> pd.DataFrame:
        """Follow each unit's virtual age and intensity over time.

        Parameters
        ----------
        units : id or list of ids, optional
            By default, all.
        times : array_like, optional
            Calendar times; at that of an action, the values are those just before it. By default
            both ends of every row are given, so that each action shows as a drop.

        Returns
        -------
        DataFrame
            ``id``, ``time``, ``virtual_age`` and ``intensity``, by unit and time, for the times at
            which a unit is in the likelihood. The intensity includes any posterior frailty.
        """
        sample = self._rows_of(units)
        if times is None:
            return self._along_rows(sample, 2)
        asked = np.unique(as_ages(times))
        length = sample.elapsed[1] - sample.elapsed[0]
        start = self.model._rows.start.take(sample.row)
        follows = np.append(False, (np.diff(sample.unit) == 0) & (start[1:] <= sample.time[:-1]))
        first = np.searchsorted(asked, start)
        first[follows] = np.searchsorted(asked, sample.time[:-1], side="right")[follows[1:]]
        row, place = ragged_range(first, np.searchsorted(asked, sample.time, side="right"))
        before_stop = np.minimum(sample.time[row] - asked[place], length[row])
        return self._frame(sample.take(row), asked[place], before_stop)

    def plot_trajectories(self, units: Any = None, *, axes: Any = None) -> "Figure":
        """Draw some units' virtual ages and intensities, with their failures and maintenance.

        Parameters
        ----------
        units : id or list of ids, optional
            At most 12. By default, the 4 with the most events.
        axes : array_like of Axes, optional
            Two axes for each unit. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.virtual_age import plot_trajectories

        rows, sample = self.model._rows, self.model._sample
        if units is None:
            busy = np.bincount(sample.unit, sample.event + 1e-9)
            units = rows.ids[
                np.argsort(-busy, kind="stable")[: np.count_nonzero(busy)][:_UNITS_DRAWN]
            ]
        sample = self._rows_of(units)
        if not 0 < (n_units := len(np.unique(sample.unit))) <= _MOST_UNITS_DRAWN:
            raise RecurregError(f"Choose 1 to {_MOST_UNITS_DRAWN} units to draw, not {n_units:,}.")
        ends = self._frame(sample, sample.time, 0 * sample.time)
        preventive = np.zeros(len(sample), dtype=bool) if rows.pm is None else rows.pm[sample.row]
        marks = {"Failure": ends[sample.event], "Preventive action": ends[preventive]}
        return plot_trajectories(self._along_rows(sample, 24), 24, marks, axes)

    def residuals(self) -> pd.DataFrame:
        """Rescale time by the fitted intensity, for each gap between failures.

        If the model is right, the gaps become independent draws from the exponential distribution
        of mean 1, some of them censored. With a frailty, the intensity is the one given the
        unit's past alone.

        Returns
        -------
        DataFrame
            ``id``, the ``event_number`` of the failure that the gap waits for, its ``residual``,
            and ``event``, which is False if the gap is censored.
        """
        model, sample = self.model, self.model._sample
        row, residual, event = rescale(sample, self._best, self._baselines)
        return pd.DataFrame(
            {
                "id": model._rows.ids.take(sample.unit.take(row)),
                "event_number": model._layout.history.event_number.take(sample.row.take(row)),
                "residual": residual,
                "event": event,
            }
        )

    def plot_residuals(self, *, ax: Any = None) -> "Figure":
        """Draw a QQ plot of `residuals` against the exponential, allowing for censoring.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.virtual_age import plot_residuals

        _, residual, event = rescale(self.model._sample, self._best, self._baselines)
        order = np.lexsort((~event, residual))
        # The Nelson-Aalen sums are the expected order statistics of a censored exponential sample.
        expected = np.cumsum(event[order] / np.arange(len(order), 0, -1))
        return plot_residuals(expected[event[order]], residual[order][event[order]], ax)

    def residual_test(
        self, n_boot: int = 200, *, seed: Any = None, n_jobs: int | None = 1, progress: bool = True
    ) -> ResidualTest:
        """Test whether `residuals` are exponential, by a parametric bootstrap.

        The statistic is of the Cramer-von Mises kind. Fleets are simulated from the fit, with the
        units' own covariates, maintenance times and censoring, and each is fitted afresh.

        Parameters
        ----------
        n_boot : int
            The number of simulated fleets.
        seed, n_jobs, progress
            As in `VirtualAge.fit`.

        Returns
        -------
        ResidualTest
            ``statistic``, ``pvalue`` and ``n_boot``.
        """
        repeats, model = SeededRuns.of(n_boot, seed, n_jobs, progress), self.model
        method = replace(model._method, bandwidth=self.bandwidth)
        replicas = Replicas.of(model, method, self._best, self._baselines)
        simulated = np.array(repeats.run(replicas.discrepancy, "Residual test"))
        usable = simulated[np.isfinite(simulated)]
        if lost := n_boot - len(usable):
            warn(f"{count(lost, 'simulated fleet')} could not be fitted, and the test omits them.")
        observed = discrepancy(*rescale(model._sample, self._best, self._baselines)[1:])
        pvalue = (1 + np.count_nonzero(usable >= observed)) / (1 + len(usable))
        return ResidualTest(observed, float(pvalue), len(usable))

    def _frailties(self) -> Floats:
        frailties = np.ones(len(self.model._rows.ids))
        if self._best.variance:
            frailty, at = self._parameters.likelihood.frailty, self._parameters.evaluate(self._best)
            assert frailty
            frailties[: len(at.expected)] = frailty.posterior(self._best.variance, at.expected)
        return frailties

    def _rows_of(self, units: Any) -> Sample:
        """Take the rows of some units, in time order."""
        sample, ids = self.model._sample, self.model._rows.ids
        rows: Ints = np.lexsort((sample.time, sample.stretch))
        if units is not None:
            wanted = pd.Index([units] if np.ndim(units) == 0 else units)
            numbers = ids.get_indexer(wanted)
            for unknown in wanted[numbers < 0]:
                raise DataError(f"The data have no unit {quote(unknown)}. {suggest(unknown, ids)}")
            rows = rows[np.isin(sample.unit.take(rows), numbers)]
        return sample.take(rows)

    def _along_rows(self, sample: Sample, n_points: int) -> pd.DataFrame:
        length = sample.elapsed[1] - sample.elapsed[0]
        before_stop = np.outer(length, np.linspace(1, 0, n_points)).ravel()
        times = np.linspace(
            self.model._rows.start.take(sample.row), sample.time, n_points
        ).T.ravel()
        return self._frame(
            sample.take(np.repeat(np.arange(len(sample)), n_points)), times, before_stop
        )

    def _frame(self, sample: Sample, times: Floats, before_stop: Floats) -> pd.DataFrame:
        """Tabulate one point of each row."""
        best, hazard = self._best, np.empty(len(sample))
        entry, exit = sample.ages(best.effects)
        ages = np.where(
            before_stop < sample.elapsed[1] - sample.elapsed[0], exit - before_stop, entry
        )
        for stratum in np.unique(sample.stratum):
            own = sample.stratum == stratum
            hazard[own] = self._baselines[stratum].hazard(ages[own])
        risk = sample.risk(best.coef[: len(sample.x)]) * self._frailties().take(sample.unit)
        ids = self.model._rows.ids.take(sample.unit)
        return pd.DataFrame(
            {"id": ids, "time": times, "virtual_age": ages, "intensity": risk * hazard}
        )
