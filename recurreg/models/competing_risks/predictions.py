"""Point predictions of a competing-risks fit, for many rows at once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.curves import as_ages
from recurreg.data.columns import row_name
from recurreg.errors import RecurregError, count, listing, quote, suggest, warn
from recurreg.models.competing_risks.estimates import Estimates
from recurreg.models.prediction import NewRows
from recurreg.numerics.additive.hazards import Hazards, Marginals, Outcomes, tabulate
from recurreg.numerics.time_grid import Reading

#: A hazard counts as negative if its integral falls over one of this many stretches of events.
_STRETCHES, _FEWEST_EVENTS = 4, 25


class Predictions(Estimates):
    """The part of the results that gives times by rows."""

    def predict(self, exog: Any = None) -> pd.DataFrame:
        """Predict how much each row adds to each cause's baseline hazard.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            Covariates; by default, the rows that were fitted.

        Returns
        -------
        DataFrame
            Rows by causes, with NaN for a row with a blank.
        """
        rows = None if exog is None else NewRows.of(self.model._design.encode(exog), [])
        blanks = rows.blanks if rows else self.model._blanks
        excess = self.model.predict(self.params, rows.x if rows else None)
        return pd.DataFrame(blanks.spread(excess.T).T, blanks.index, self.causes)

    def predict_cumulative_hazard(
        self, data: Any, times: Any = None, *, cause: Any = None
    ) -> pd.DataFrame:
        """Predict the cumulative hazard, with each row's covariates held from time 0.

        Parameters
        ----------
        data : DataFrame or mapping
            Covariates, with any strata.
        times : array_like, optional
            By default, those of the events.
        cause : optional
            One cause; by default, all together.

        Returns
        -------
        DataFrame
            Times by rows of `data`. It never falls, and is NaN past the last time observed.

        Warns
        -----
        DataWarning
            If a fitted hazard is negative, as an additive model allows.
        """
        wanted = self._places(cause)
        return self._by_row(data, times, lambda outcomes: outcomes.hazard[wanted].sum(axis=0))

    def predict_survival_function(self, data: Any, times: Any = None) -> pd.DataFrame:
        """Predict the probability of no event by each time.

        Parameters
        ----------
        data, times
            As in `predict_cumulative_hazard`.

        Returns
        -------
        DataFrame
            Times by rows of `data`.
        """
        return self._by_row(data, times, lambda outcomes: outcomes.survival)

    def predict_cumulative_incidence(
        self, data: Any, times: Any = None, *, cause: Any = None
    ) -> pd.DataFrame:
        """Predict the probability that the first event has come by each time, and from a cause.

        Parameters
        ----------
        data, times, cause
            As in `predict_cumulative_hazard`.

        Returns
        -------
        DataFrame
            Times by rows of `data`. Over the causes it adds up to one less the survival.
        """
        wanted = self._places(cause)
        return self._by_row(data, times, lambda outcomes: outcomes.incidence[wanted].sum(axis=0))

    def forecast(self, *args: Any, **options: Any) -> NoReturn:
        """Refuse: an additive hazard can be negative, so it cannot be simulated."""
        raise RecurregError(
            "An additive model makes no forecast. Use predict_cumulative_incidence, or fit "
            "AndersenGill to the events of all causes, or of one."
        )

    @cached_property
    def _marginals(self) -> list[Marginals]:
        return Marginals.of(self.model._equations, self.model.estimator == "optimal")

    @cached_property
    def _hazards(self) -> list[Hazards]:
        return tabulate(self.model._equations, self._marginals)

    @property
    def _beta(self) -> Floats:
        return self.params.reshape(len(self.causes), len(self.model._covariate_names))

    def _places(self, cause: Any) -> list[int]:
        labels = [str(label) for label in self.causes]
        if cause is None:
            return list(range(len(labels)))
        if cause in self.causes or cause in labels:
            return [self.causes.get_loc(cause) if cause in self.causes else labels.index(cause)]
        raise RecurregError(f"There is no cause {quote(cause)}. {suggest(cause, self.causes)}")

    def _by_row(
        self, data: Any, times: Any, quantity: Callable[[Outcomes], Floats]
    ) -> pd.DataFrame:
        rows = NewRows.of(self.model._design.encode(data), [])
        ages = np.unique(np.concatenate([each.event_times for each in self._hazards]))
        ages = ages if times is None else as_ages(times)
        rows.check_grid(ages)
        values, negative = np.empty((len(ages), len(rows.x))), []
        for stratum in np.unique(rows.strata):
            hazards = self._hazards[stratum]
            read = Reading.of(hazards.times, ages)
            for row in np.flatnonzero(rows.strata == stratum):
                exposure = hazards.exposure(rows.x[row : row + 1], np.zeros(1))
                cumulative = hazards.cumulative(self._beta, exposure)
                values[:, row] = read(quantity(Outcomes(cumulative)))
                if causes := self._negative_causes(hazards, cumulative, ages):
                    negative.append((row, causes))
        if negative:
            row, causes = min(negative)
            first = row_name(rows.blanks.index, np.flatnonzero(rows.blanks.complete)[row])
            warn_of_negative_hazard(causes, f"{count(len(negative), 'row')}, first {first}")
        index = pd.Index(ages, name="time")
        return pd.DataFrame(rows.blanks.spread(values), index, rows.blanks.index)

    def _negative_causes(self, hazards: Hazards, cumulative: Floats, ages: Floats) -> list[Any]:
        """Between any two events a cumulative hazard may dip, so look over long stretches."""
        if not self._beta.size or not len(events := hazards.event_times):
            return []
        n_stretches = int(np.clip(len(events) // _FEWEST_EVENTS, 1, _STRETCHES))
        ends = events[np.arange(1, n_stretches + 1) * len(events) // n_stretches - 1]
        ends = ends[: np.searchsorted(ends, ages.max(initial=0)) + 1]
        levels = Reading.of(hazards.times, ends)(cumulative)
        return self.causes[(np.diff(levels, prepend=0) < -1e-12).any(axis=1)].tolist()


def warn_of_negative_hazard(causes: list[Any], where: str) -> None:
    """Say that a prediction has been made monotone."""
    warn(
        f"The fitted hazard of {listing(causes)} is negative over part of the time, for {where}. "
        "The prediction takes it as 0 there. Keep to covariates nearer the middle of the data."
    )
