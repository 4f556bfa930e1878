"""How far the rows of a proportional-intensity fit support a forecast, and what it uses beyond."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from recurreg._base import Floats, Ints
from recurreg.core.records import from_rows, remembered
from recurreg.errors import DataError, count, quote
from recurreg.models.intensity.census import Census
from recurreg.models.intensity.estimation import IntensityFit, baselines
from recurreg.models.intensity.problem import FEWEST_EVENTS
from recurreg.models.intensity.refits import Fitted, FittedInMemory
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.blocks import total_by

#: Gamma is too uncertain to use if the log risk of the highest event number has a larger error.
_MOST_DOUBT = 1.5
#: The fit overshoots if the probability of seeing so few events is below this.
_SURPRISE = 0.005
#: With this many events, little of a forecast rests on the highest event numbers.
_PLENTY = 100


@dataclass(frozen=True)
class Support:
    """All that a forecast needs of the rows. The names of these fields are keys in saved files."""

    places: Ints
    """The baseline of each stratum and event number. The last column covers all later numbers."""
    unwatched: list[Floats]
    repeats: Floats | None = None
    """For each baseline, how many repairs to age 0 were followed at once by a failure, and how many
    were not. It is None if such repeats are not simulated apart from the other events."""
    hold: tuple[int, float, float] | None = None
    """Where and how the risk is held level, as the first three fields of a `Hold`."""
    has_wear: bool = True
    params: Floats | None = None
    covariance: Floats | None = None
    baselines: list[Baseline] | None = None
    """Each of these three is None if the forecast uses the fit's own."""
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    hold_note: str = ""
    overshoots: bool = False


@remembered
def find_support(fit: IntensityFit) -> Support | None:
    """Work out what a forecast may rest on. Give None if the fit cannot be trusted to forecast."""
    return support_of(FittedInMemory.of(fit))


def support_of(given: Fitted) -> Support | None:
    """Do as `find_support` does, for a fit whose rows may be in memory or on Dask."""
    own, recorded, used = given.fit, given.census(), None
    lacks_gamma = _lacks_gamma(own, recorded)
    if not (own.converged or lacks_gamma):
        return None
    # A repeat at the time of a repair has a probability, not a hazard. A large relative risk would
    # take that probability past 1, and such repeats distort gamma, so they are set apart.
    is_apart = recorded.may_repeat
    census = recorded.without_repeats() if is_apart else recorded
    if is_apart and not lacks_gamma:
        used = _refit(given, census, is_apart, has_gamma=True)
        lacks_gamma = bool(own.term.names) and (not used or _lacks_gamma(used.fit, census))
    if lacks_gamma:
        used = _refit(given, census, is_apart, has_gamma=False)
    if not (used and used.fit.converged):
        if not own.converged:
            return None
        used, census, is_apart = given, recorded, False

    fit = used.fit
    places, pools = _pool(fit, census)
    support = Support(places, census.unwatched(pools, places.max() + 1))
    if fit is not own:
        support = replace(support, params=fit.params, covariance=fit.covariance)
    support = _with_baselines(support, used, census, pools)
    if support.baselines is None and fit is not own:
        support = replace(support, baselines=baselines(fit))
    if is_apart:
        support = _with_repeats(support, recorded, pools)
    if fit.term.names != own.term.names:
        return _without_gamma(support, own)
    return _with_hold(support, used)


def _lacks_gamma(fit: IntensityFit, census: Census) -> bool:
    """Tell whether the events say next to nothing of gamma, or make it infinite.

    Many first events without any second one cannot be due to chance, so that case is not excused.
    """
    n_own = len(fit.term.names)
    if n_own and census.events.sum() < FEWEST_EVENTS:
        return True
    if (exponent := fit.term.exponent) and fit.converged:
        error = np.sqrt(fit.covariance[0, 0])
        doubt = error * exponent(np.array([census.last_event]))[0]
        return bool(doubt > _MOST_DOUBT and abs(fit.params[0]) < 3 * error)
    is_one_shot = census.last_event == 1 and census.n_events >= FEWEST_EVENTS
    return bool(from_rows(fit.plain).diverging[:n_own].any() and not is_one_shot)


def _refit(given: Fitted, census: Census, is_apart: bool, has_gamma: bool) -> Fitted | None:
    """Fit without the repeats, or without gamma. Give None if the rows cannot determine that."""
    with suppress(DataError):
        return given.refit(is_apart, has_gamma) if census.n_events else None
    return None


def _pool(fit: IntensityFit, census: Census) -> tuple[Ints, Ints]:
    """Give `Support.places`, and the place of each fitted baseline.

    If each event number has a baseline, the highest number with enough events in a stratum is
    pooled with all later ones. The first event is never pooled.
    """
    size, strata = 1 if fit.info.is_lifetimes else fit.index.n_numbered, census.strata
    n_strata, number = strata.max() + 1, np.minimum(census.numbers, size) - 1
    events = total_by(strata * size + number, census.events, n_strata * size).reshape(-1, size)
    last = ((events >= FEWEST_EVENTS) * np.arange(size)).max(axis=1).clip(min(size - 1, 1))
    first = np.cumsum(last + 1) - (last + 1)
    places = first[:, None] + np.minimum(np.arange(size), last[:, None])
    return places, places[strata, number]


def _with_baselines(support: Support, used: Fitted, census: Census, pools: Ints) -> Support:
    """Estimate the baselines again if some are pooled, and fill in those that have no event."""
    fit, (present, pooled) = used.fit, np.unique_inverse(pools)
    found, size = baselines(fit), support.places.shape[1]
    if len(present) < len(found):
        found = used.pooled_baselines(pooled)
        note = "The highest event numbers have too few events each, so they share one baseline."
        support = replace(support, baselines=found, notes=(note,))
    events = total_by(pools, census.events, len(support.unwatched))
    if events.all():
        return support

    steps, unwatched = dict(zip(present.tolist(), found, strict=True)), [*support.unwatched]
    guide = found[int(events[present].argmax())]
    level = float(guide.centre @ fit.coefficients + guide.level)
    times = total_by(pools, used.times_at_risk(level, census.keys), len(events))
    is_later = ~np.isin(np.arange(len(events)), support.places[:, 0])
    for place in np.flatnonzero(events == 0).tolist():
        alike = is_later == is_later[place]
        alike |= not events[alike].any()
        # Divide half an event by the time observed plus the time that similar rows take for it.
        rate = 0.5 / (times[place] + 0.5 * times[alike].sum() / events[alike].sum())
        if times[place]:
            reach = steps[place].last_age
            watched = reach - np.diff(unwatched[place]).sum()
        else:
            reach = watched = max(each.last_age for each in found)
            unwatched[place] = np.array([[0, reach]])
        steps[place] = _constant(guide, reach, rate * watched)
    strata, numbers = np.nonzero(events[support.places] == 0)
    labels = fit.info.strata.labels if fit.info.strata else None
    which = f" number {numbers[0] + 1}" * (size > 1)
    where = "" if labels is None else f" in the stratum {quote(labels[strata[0]])}"
    note = (
        f"No event{which} was seen{where}. A baseline without events is given a constant hazard, "
        "as if it had half of one."
    )
    filled = [steps[place] for place in range(len(events))]
    return replace(support, baselines=filled, unwatched=unwatched, notes=(*support.notes, note))


def _constant(like: Baseline, reach: float, total: float) -> Baseline:
    """Make a baseline of one step at `reach`, which is as uncertain as half an event."""
    return replace(
        like,
        ages=np.array([reach]),
        slack=np.zeros(1),
        last_age=reach,
        cumulative=np.array([0, total]),
        relative_variance=np.array([0, 2.0]),
        mean_x=like.mean_x[[0, -1]],
    )


def _with_repeats(support: Support, census: Census, pools: Ints) -> Support:
    size = len(support.unwatched)
    repeats = np.column_stack([total_by(pools, each, size) for each in census.repeats.T])
    note = (
        f"{repeats[:, 0].sum() / repeats.sum():.1%} of the repairs to age 0 were followed by "
        "another event at the same time. Such repeats are simulated at that rate, and the other "
        "events from a fit without them."
    )
    notes = (*support.notes, note) if repeats[:, 0].any() else support.notes
    return replace(support, repeats=repeats, notes=notes)


def _without_gamma(support: Support, own: IntensityFit) -> Support:
    fault = "say too little of gamma" if own.converged else "make gamma infinite"
    caution = (
        f"The data, with {count(own.info.n_events, 'event')}, {fault}. The forecast comes from a "
        "fit without it, in which the risk does not depend on the event number."
    )
    return replace(support, has_wear=False, cautions=(caution,))


def _with_hold(support: Support, used: Fitted) -> Support:
    fit, term = used.fit, used.fit.term
    if not term.exponent:
        return support
    observed, expected = used.events_by_number()
    exponents, error = term.exponent(np.arange(1, term.last + 1)), np.sqrt(fit.covariance[0, 0])
    hold = _find_hold(fit.params[0], error, exponents, observed, expected)
    if hold is None:
        return support
    note = (
        f"The data have only {hold.observed:,.0f} events from number {hold.number} on, so the risk "
        "is held from there at its mean over those numbers."
    )
    if overshoots := fit.params[0] > 0 and hold.overshoots:
        note = (
            f"From event number {hold.number} on, a(j) makes the fit expect {hold.expected:,.0f} "
            f"events where the data have {hold.observed:,.0f}, so the risk is held from there at "
            "the level that they show. A slower exponent or a frailty may fit better."
        )
    return replace(support, hold=hold[:3], hold_note=note, overshoots=bool(overshoots))


class Hold(NamedTuple):
    """A level risk: from event `number` on, its log is ``gamma * exponent + shift``."""

    number: int
    exponent: float
    shift: float
    observed: float
    expected: float
    """These two are the events seen from that number on, and those that the fit expects."""

    @property
    def overshoots(self) -> bool:
        """Whether the fit expects far more events than there were."""
        return bool(special.gammaincc(self.observed + 1, self.expected) < _SURPRISE)


def _find_hold(
    gamma: float, error: float, exponents: Floats, observed: Floats, expected: Floats
) -> Hold | None:
    """Find the event number from which a forecast holds the risk level.

    `error` is the standard error of gamma, and the arrays have an entry for each event number j.
    The highest numbers are pooled, and get the mean of their fitted risks. If the fit expects far
    too many events there, they get their observed risk instead, and lower numbers whose fitted risk
    is higher than that join the pool. Nothing is held if there are plenty of events, and they fix
    the risk of the highest number to within a factor of 2.
    """

    def pooled(first: int) -> Hold:
        exponent, weights = exponents[first:], expected[first:]
        # A harmonic mean, weighted by the expected events, leaves their total unchanged.
        log_risk = -special.logsumexp(-gamma * exponent, b=weights / weights.sum())
        mean = exponent @ weights / weights.sum()
        totals = float(observed[first:].sum()), float(weights.sum())
        return Hold(first + 1, float(mean), float(log_risk - gamma * mean), *totals)

    def lowered(hold: Hold) -> Hold:
        return hold._replace(shift=hold.shift + float(np.log(hold.observed / hold.expected)))

    onward = np.cumsum(observed[::-1])[::-1]
    first = int(np.flatnonzero(onward >= FEWEST_EVENTS).max(initial=1).clip(1))
    if first >= len(exponents) or exponents[first] == exponents[-1] or not onward[first]:
        return None
    if not (gamma > 0 and pooled(first).overshoots):
        doubt = error * (exponents[-1] - np.average(exponents, weights=observed))
        return None if onward[0] >= _PLENTY and doubt <= np.log(2) else pooled(first)
    hold = lowered(pooled(first))
    while first > 1 and gamma * exponents[first - 1] > gamma * hold.exponent + hold.shift:
        first -= 1
        hold = lowered(pooled(first))
    return hold
