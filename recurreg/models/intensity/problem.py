"""From rows to the partial likelihood of a proportional-intensity model."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Bools, Floats, Ints
from recurreg.core import checks, cox, records
from recurreg.core.records import FRAILTY_VARIANCE, ModelData, ModelInfo, Problem
from recurreg.data.covariates import Covariates, Strata
from recurreg.data.exposure import Exposure
from recurreg.data.history import History, derive_history, report_assumptions
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import DataError, warn
from recurreg.models.intensity.census import KEYS_PER_STRATUM
from recurreg.numerics import newton, partial_likelihood, shared_frailty
from recurreg.numerics.blocks import total_by
from recurreg.numerics.exponents import Exponent, ExponentLike
from recurreg.numerics.partition import Partition
from recurreg.numerics.profile import Events

#: An event number needs this many events to have its own coefficient or baseline in a forecast.
#: A free exponent has at most so many levels.
FEWEST_EVENTS, _MOST_LEVELS = 10, 12
CONSTANT_EXPONENT = (
    "a(j) is constant among the rows at risk at each event. It needs units that are observed after "
    "a repair, an exponent that changes over their event numbers, and strata that do not fix the "
    "event number."
)


@dataclass(frozen=True)
class EventNumberTerm:
    """The columns through which the number of earlier events enters the model.

    With an `exponent` there is one column, a(j). Without one, each event number from 2 to `last`
    has an indicator column.
    """

    exponent: Exponent | None
    last: int
    """The highest event number observed, or the one from which a free exponent is pooled."""

    @classmethod
    def of(cls, given: ExponentLike | None, events: Floats) -> "EventNumberTerm":
        """Read ``exponent=``, given the `events` of each number from 1 to the highest observed."""
        if given is None:
            return cls(None, 1)
        if not (isinstance(given, str) and given == "free"):
            return cls(Exponent(given), len(events))
        counts = np.pad(events, (1, _MOST_LEVELS))
        onward = np.cumsum(counts[::-1])[::-1]
        last = 2
        while last < _MOST_LEVELS and min(counts[last], onward[last + 1]) >= FEWEST_EVENTS:
            last += 1
        return cls(None, last)

    def __str__(self) -> str:
        return str(self.exponent or "free")

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        if self.exponent:
            return ["gamma"]
        return [f"gamma[{j}{'+' * (j == self.last)}]" for j in range(2, self.last + 1)]

    def __call__(self, event_numbers: Ints) -> dict[str, Floats]:
        """Give the columns, by name."""
        if self.exponent:
            return {"gamma": self.exponent(event_numbers)}
        pooled = np.minimum(event_numbers, self.last)
        return {name: (pooled == j).astype(np.float64) for j, name in enumerate(self.names, 2)}


@dataclass(frozen=True)
class ByStratum:
    """One baseline for each stratum."""

    strata: Strata | None = None
    """The baseline of each complete row. It is None if they all share one."""
    n_numbered: int = 1
    """The number of baselines that a stratum has in a forecast."""

    @property
    def codes(self) -> Ints | None:
        """The number of each complete row's baseline, unless they all share one."""
        return self.strata.codes if self.strata else None

    def find(self, strata: Ints, event_numbers: Ints) -> Ints:
        """Find the baselines of new rows."""
        return strata

    def separate(self, strata: Ints, event_numbers: Ints) -> Ints:
        """Give rows the same number if they would share a baseline, whether it is fitted or not."""
        return strata

    def for_forecasts(self, info: ModelInfo) -> Ints:
        """List the baselines that a forecast uses, as strata by event numbers."""
        return np.arange(info.n_strata)[:, None]

    def last_number(self, info: ModelInfo) -> int | None:
        """Give the highest event number seen, if later ones might have baselines of their own."""
        return None


@dataclass(frozen=True, kw_only=True)
class ByEventNumber(ByStratum):
    """One baseline for each stratum and event number that occur together, as in the PWP model."""

    pool_from: int | None
    most: int
    """The highest event number, after pooling."""
    keys: Ints
    """``stratum * most + event number - 1`` for each baseline, in order."""

    @classmethod
    def of(cls, keys: Ints, events: Floats, info: ModelInfo, pool_from: int | None) -> Self:
        """Number the baselines, given the key and the weighted events of each complete row.

        Rows that have the same key may be added up first.
        """
        strata, numbers = keys // KEYS_PER_STRATUM, keys % KEYS_PER_STRATUM + 1
        most = int(numbers.max())
        enough = np.flatnonzero(np.bincount(numbers, events) >= FEWEST_EVENTS)
        n_numbered = int(enough.max(initial=_fewest_numbered(info, pool_from)))
        keys, codes = np.unique(strata * most + numbers - 1, return_inverse=True)
        given, numbers = np.divmod(keys, most)
        labels = pd.Index(numbers + 1, name="event_number")
        if info.strata:
            pairs = list(zip(info.strata.labels[given], labels.tolist(), strict=True))
            name = f"{info.strata.labels.name}, event_number"
            labels = pd.Index(pairs, name=name, tupleize_cols=False)
        return cls(Strata(codes, labels), n_numbered, pool_from=pool_from, most=most, keys=keys)

    def find(self, strata: Ints, event_numbers: Ints) -> Ints:
        """Find the baselines of new rows, and refuse an event number that has none."""
        numbers = np.minimum(event_numbers, self.pool_from or event_numbers)
        keys = strata * self.most + numbers - 1
        if (unseen := (numbers > self.most) | ~np.isin(keys, self.keys)).any():
            raise DataError(
                f"No fitted row of that stratum waits for event {numbers[unseen.argmax()]}, so it "
                "has no baseline. Ask for an earlier event, or fit with pool_from=."
            )
        return np.searchsorted(self.keys, keys)

    def separate(self, strata: Ints, event_numbers: Ints) -> Ints:
        """Give rows the same number if they have the same stratum and pooled event number."""
        numbers = np.minimum(event_numbers, self.pool_from or event_numbers).astype(np.int64)
        return numbers * (int(strata.max()) + 1) + strata

    def for_forecasts(self, info: ModelInfo) -> Ints:
        """List the baselines of a forecast. An event number that has none borrows the nearest."""
        strata = np.arange(info.n_strata)[:, None] * self.most
        numbers = np.arange(max(self.n_numbered, _fewest_numbered(info, self.pool_from)))
        places = np.searchsorted(self.keys, strata + numbers, "right") - 1
        return np.maximum(places, np.searchsorted(self.keys, strata))

    def last_number(self, info: ModelInfo) -> int | None:
        """Give the highest event number seen, unless it shares its baseline with all later ones."""
        is_pooled = self.most == self.pool_from or self.most > self.n_numbered == 2
        return None if is_pooled or info.is_lifetimes else self.most


def _fewest_numbered(info: ModelInfo, pool_from: int | None) -> int:
    """A forecast gives the first event a baseline of its own, unless the model does not."""
    return 1 if pool_from == 1 or info.is_lifetimes else 2


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What sets the members of the family apart. The defaults describe a renewal process."""

    ties: str = "breslow"
    frailty: str | None = None
    late_entry: str | None = None
    exponent: Any = None
    age: EffectiveAge = field(default_factory=EffectiveAge)
    is_effective: bool = False
    """Whether the age is an effective age. If not, it is the gap time or the time in service."""
    uses_history: bool = True
    """Whether a unit's earlier events affect its intensity at all."""
    is_numbered: bool = False
    """Whether each event number, up to `pool_from`, has its own baseline."""
    pool_from: int | None = None
    facts: dict[str, str] = field(default_factory=dict)
    """The member's own options, as the summary shows them."""

    @property
    def age_name(self) -> str:
        """The name of the time scale, for labels and sentences."""
        plain = "Time since the last event" if self.age.name == "gap" else "Time in service"
        return "Effective age" if self.is_effective else plain

    def history(self, line: Timeline) -> History:
        """Work out each row's event number, and the time since the unit's last event."""
        return derive_history(line, restart_at_entry=self.late_entry == "restart")

    def exposure(self, line: Timeline, history: History | None) -> tuple[Exposure, list[str]]:
        """Give the ages over which each row is at risk, and notes on any events left out."""
        if history is None or (self.age.name == "calendar" and not self.is_effective):
            return Exposure.in_service(line, history)
        return self.age.exposure(line, history), []

    def follow(self, rows: Recur) -> tuple[History | None, Exposure, list[str]]:
        """Give any history that the model uses, the ages at risk, and what they had to assume."""
        line, history, notes = Timeline(rows), None, []
        if self.uses_history:
            history = self.history(line)
            notes = report_assumptions(rows, history, accepted=self.late_entry is not None)
        exposure, left_out = self.exposure(line, history)
        return history, exposure, notes + left_out

    def baseline_keys(self, strata: Strata | None, numbers: Ints) -> Ints | None:
        """Give the key of each complete row's baseline, unless they all share one."""
        keys = strata.codes.astype(np.int64) * KEYS_PER_STRATUM if strata else None
        if not self.is_numbered:
            return keys
        pooled = np.minimum(numbers, self.pool_from or numbers).astype(np.int64) - 1
        return pooled if keys is None else keys + pooled


def events_by_number(history: History, complete: Bools) -> Floats:
    """Count the events of the complete rows, for each event number that any row waits for."""
    return total_by(history.event_number - 1, history.event & complete)


def ignored_actions(name: str, rows: Recur) -> list[str]:
    """Warn that the model `name` ignores any preventive actions, and give that as a note."""
    if rows.pm is None or not rows.pm.any():
        return []
    note = f"{name} has no term for preventive actions, so pm= is ignored."
    warn(f"{note} Leave it out, or fit VirtualAge.")
    return [note]


@dataclass(frozen=True, eq=False)
class IntensityProblem(Problem):
    """The partial likelihood of ``exp(x @ params + offset) * baseline(age)``."""

    spec: Spec
    term: EventNumberTerm
    index: ByStratum
    likelihood: partial_likelihood.PartialLikelihood
    null: newton.Origin

    @classmethod
    def of(cls, name: str, spec: Spec, rows: Recur, covariates: Covariates, weights: Any) -> Self:
        """Lay the rows out in risk sets, and check that every parameter can be estimated."""
        history, exposure, notes = spec.follow(rows)
        term, own, keys = EventNumberTerm(None, 1), {}, None
        if history:
            complete = covariates.blanks.complete
            term = EventNumberTerm.of(spec.exponent, events_by_number(history, complete))
            own = term(history.event_number)
            if spec.is_numbered:
                keys = spec.baseline_keys(covariates.strata, history.event_number[complete])
        del history  # this lowers the peak of memory
        extras = {x: getattr(spec.age, x) for x in ["age", "degree", "perfect"]}
        extras = {x: each for x, each in extras.items() if not isinstance(each, str | None)}
        data = replace(ModelData.of(rows, covariates, weights, own), extras=extras)
        del own
        exposure = cox.in_use(data, exposure)
        checks.require_events(data, exposure.event)
        names = data.column_names + [FRAILTY_VARIANCE] * bool(spec.frailty)
        options = {"frailty": spec.frailty, "late_entry": spec.late_entry}
        info = ModelInfo.of(name, data, names, exposure.event, **options)
        index = ByStratum(info.strata)
        if keys is not None:
            events = data.complete(rows.event) * data.weights_or_ones
            index = ByEventNumber.of(keys, events, info, spec.pool_from)
        likelihood = cox.partial_likelihood(data, exposure, index.codes, spec.ties)
        del exposure
        null = cox.checked_origin(data, likelihood, CONSTANT_EXPONENT)
        if spec.frailty:
            checks.require_whole_units(data)
        return cls(
            data, info, notes + ignored_actions(name, rows), spec, term, index, likelihood, null
        )

    def with_exponent(self, exponent: Any) -> Self:
        """Pose the same problem with another exponent, or with None for no gamma."""
        data, spec = self.data, replace(self.spec, exponent=exponent)
        with records.without_data_warnings():
            return self.of(self.info.name, spec, data.rows, data.covariates, data.row_weights)

    def history(self) -> History:
        """Work out the histories again, which is cheaper than keeping them."""
        return self.spec.history(Timeline(self.data.rows))

    def exposure(self) -> Exposure:
        """Work out the ages of all the rows again, likewise."""
        line, spec = Timeline(self.data.rows), self.spec
        with records.without_data_warnings():
            return spec.exposure(line, spec.history(line) if spec.uses_history else None)[0]

    def with_frailty(self) -> shared_frailty.SharedFrailty:
        """Give each unit, or each site, a gamma frailty in the likelihood."""
        cox.refuse_age_terms(self.info, "A frailty", "Use cov_type='cluster' to allow for one.")
        groups, labels = self.data.frailty_groups
        groups = groups.take(self.likelihood.risk.rows)
        return shared_frailty.SharedFrailty(self.likelihood, groups, len(labels))

    def fingerprint(self) -> tuple[str, list[float]]:
        """Summarise the risk sets, on which a partial likelihood is conditional."""
        likelihood = self.likelihood
        return partial_fingerprint(self.info.nobs, likelihood.events, memberships(likelihood))


def memberships(rows: Partition) -> Floats:
    """Add up the number of risk sets that each row is in, and the rows, both with their weights."""
    risk, weights = (
        rows.risk,
        np.ones(len(rows.risk.rows)) if rows.weights is None else rows.weights,
    )
    n_sets = (risk.n_event_times if risk.past is None else risk.past) - risk.first
    return np.array([weights @ n_sets, weights.sum()])


def partial_fingerprint(n_rows: int, events: Events, times: Floats) -> tuple[str, list[float]]:
    """Make the fingerprint of a partial likelihood, given the `memberships` of all its rows."""
    kind = "partial" if events.efron is None else "partial, with Efron's ties"
    return kind, [n_rows, events.times.n_event_times, events.total, float(times[0] / times[1])]
