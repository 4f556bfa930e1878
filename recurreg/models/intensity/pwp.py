"""The model of Prentice, Williams and Peterson, with a baseline for each event number."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data.covariates import Strata
from recurreg.data.exposure import Exposure
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Recur, as_recur
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import DataError, check_choice, check_keywords, check_whole
from recurreg.models.intensity.holding import FEWEST_EVENTS
from recurreg.models.intensity.model import IntensityModel
from recurreg.numerics.baseline import Baseline


class PWP(IntensityModel):
    """Regression in which the first, second and later events each have their own baseline.

    While a unit waits for its j-th event, its intensity is ``exp(x(t) @ beta + offset)`` times
    baseline j.

    Parameters
    ----------
    timescale : {"gap", "calendar"}
        Whether a baseline is a function of the time since the last event, or the time in service.
    pool_from : int, optional
        Give this event number and all later ones one baseline.
    endog, exog, ties, frailty, weights, missing, late_entry, strata, offset, cluster
        As in `EGFRR`.

    Examples
    --------
    >>> import recurreg as rr
    >>> bladder = rr.datasets.load("bladder")
    >>> fit = rr.PWP.from_formula("Recur(start, stop, event, id) ~ rx", bladder).fit()
    >>> fit.baseline_cumulative_hazard(12).index.names
    FrozenList(['event_number', 'time'])
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        timescale: str = "gap",
        pool_from: int | None = None,
        ties: str = "breslow",
        frailty: str | None = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(PWP, unknown)
        check_choice("timescale", timescale, ["gap", "calendar"])
        restart = ["restart"] if timescale == "gap" else []
        check_choice("late_entry", late_entry, [None, "from_zero", *restart])
        if pool_from is not None:
            check_whole("pool_from", pool_from, least=1, most=10**9)
        self.timescale, self.pool_from, self.late_entry = timescale, pool_from, late_entry
        self._age = EffectiveAge(timescale)
        self._age_name = self._age_name if timescale == "gap" else "Time in service"
        rows = as_recur(endog)
        covariates = as_covariates(
            exog, rows, missing, strata=strata, offset=offset, cluster=cluster
        )
        super().__init__(rows, covariates, ties, frailty, weights)

    def _own_facts(self) -> dict[str, str]:
        pooled = {} if self.pool_from is None else {"Pooled from event": str(self.pool_from)}
        return {"Time scale": self.timescale, **pooled}

    def _lay_out(self, rows: Recur) -> tuple[dict[str, Floats], Exposure]:
        history = self._take_history(rows)
        self._numbers = np.minimum(history.event_number, self.pool_from or len(rows))
        if self.timescale == "gap":
            return {}, Exposure.in_gaps(history)
        return {}, Exposure.in_service(Timeline(rows), history)[0]

    def _stratify(self) -> Strata:
        numbers = self._complete(self._numbers)
        given = self._strata.codes if self._strata else np.zeros(self.nobs, dtype=np.intp)
        self._most = int(numbers.max())
        events = self._complete(self._rows.event) * (1 if self.weights is None else self.weights)
        enough = np.flatnonzero(np.bincount(numbers, events) >= FEWEST_EVENTS)
        self._n_numbered = int(enough.max(initial=self._fewest_numbered))
        self._keys, codes = np.unique(given * self._most + numbers - 1, return_inverse=True)
        given, numbers = np.divmod(self._keys, self._most)
        if self._strata is None:
            return Strata(codes, pd.Index(numbers + 1, name="event_number"))
        pairs = list(zip(self._strata.labels[given], (numbers + 1).tolist(), strict=True))
        name = f"{self._strata.labels.name}, event_number"
        return Strata(codes, pd.Index(pairs, name=name, tupleize_cols=False))

    @property
    def _fewest_numbered(self) -> int:
        """A forecast keeps the first event's baseline to itself, unless the model does not."""
        return 1 if self.pool_from == 1 or self._is_lifetimes else 2

    @property
    def _last_numbered(self) -> int | None:
        is_pooled = self._most == self.pool_from or self._most > self._n_numbered == 2
        return None if is_pooled or self._is_lifetimes else self._most

    def _forecast_baselines(self, baselines: list[Baseline]) -> list[int]:
        strata = np.arange(len(self._strata.labels) if self._strata else 1)[:, None] * self._most
        numbers = np.arange(max(self._n_numbered, self._fewest_numbered))
        places = np.searchsorted(self._keys, strata + numbers, "right") - 1
        return np.maximum(places, np.searchsorted(self._keys, strata)).ravel().tolist()

    def _baseline_of(self, strata: Ints, event_numbers: Ints) -> Ints:
        numbers = np.minimum(event_numbers, self.pool_from or event_numbers)
        keys = strata * self._most + numbers - 1
        if (unseen := (numbers > self._most) | ~np.isin(keys, self._keys)).any():
            raise DataError(
                f"No fitted row of that stratum waits for event {numbers[unseen.argmax()]}, so it "
                "has no baseline. Ask for an earlier event, or fit with pool_from=."
            )
        return np.searchsorted(self._keys, keys)
