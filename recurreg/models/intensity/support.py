"""How far the rows of a proportional-intensity fit support a forecast, and what it uses beyond."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from recurreg._base import Bools, Floats, Ints
from recurreg.core import cox
from recurreg.core.records import from_rows, remembered
from recurreg.data.exposure import Exposure
from recurreg.errors import DataError, count, quote
from recurreg.models.intensity.estimation import IntensityFit, baselines, estimate
from recurreg.models.intensity.problem import FEWEST_EVENTS, IntensityProblem
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import Origin
from recurreg.numerics.rank import first_redundant
from recurreg.planning.unwatched import unwatched_ages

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


@dataclass(frozen=True)
class _Rows:
    """The complete rows of a model."""

    exposure: Exposure
    numbers: Ints
    weights: Floats
    strata: Ints

    @classmethod
    def of(cls, problem: IntensityProblem) -> "_Rows":
        data, numbers = problem.data, problem.data.complete(problem.history().event_number)
        return cls(cox.in_use(data, problem.exposure()), numbers, data.weights_or_ones, data.strata)

    @property
    def events(self) -> Floats:
        return self.weights * self.exposure.event

    @property
    def renewed(self) -> Bools:
        """The rows that follow a repair to age 0."""
        return np.isneginf(self.exposure.entry) & (self.numbers > 1)

    @property
    def at_once(self) -> Bools:
        return self.exposure.event & (self.exposure.exit == 0)

    def without_repeats(self) -> "_Rows":
        """Take each row out of the risk set at the instant of the repair that precedes it."""
        entry = np.where(self.renewed, 0.0, self.exposure.entry)
        event = self.exposure.event & ~(self.renewed & self.at_once)
        return replace(self, exposure=replace(self.exposure, entry=entry, event=event))


@remembered
def find_support(own: IntensityFit) -> Support | None:
    """Work out what a forecast may rest on. Give None if the fit cannot be trusted to forecast."""
    recorded, fit = _Rows.of(own.problem), None
    lacks_gamma = _lacks_gamma(own, recorded)
    if not (own.converged or lacks_gamma):
        return None
    # A repeat at the time of a repair has a probability, not a hazard. A large relative risk would
    # take that probability past 1, and such repeats distort gamma, so they are set apart.
    is_apart = bool(recorded.renewed.any() and recorded.at_once.any())
    rows = recorded.without_repeats() if is_apart else recorded
    if is_apart and not lacks_gamma:
        fit = _refit(own, rows)
        lacks_gamma = bool(own.term.names) and (not fit or _lacks_gamma(fit, rows))
    if lacks_gamma:
        fit = _refit(own, rows, has_gamma=False)
    if not (fit and fit.converged):
        if not own.converged:
            return None
        fit, rows, is_apart = own, recorded, False

    places, codes = _pool(fit, rows)
    n_baselines, (entry, exit) = places.max() + 1, (rows.exposure.entry, rows.exposure.exit)
    members = np.split(np.argsort(codes), np.cumsum(np.bincount(codes, minlength=n_baselines))[:-1])
    support = Support(places, [unwatched_ages(entry[each], exit[each]) for each in members])
    if fit is not own:
        support = replace(support, params=fit.params, covariance=fit.covariance)
    support = _with_baselines(support, fit, rows, codes)
    if support.baselines is None and fit is not own:
        support = replace(support, baselines=baselines(fit))
    if is_apart:
        support = _with_repeats(support, recorded, codes)
    if fit.term.names != own.term.names:
        return _without_gamma(support, own)
    return _with_hold(support, fit, rows)


def _lacks_gamma(fit: IntensityFit, rows: _Rows) -> bool:
    """Tell whether the events say next to nothing of gamma, or make it infinite.

    Many first events without any second one cannot be due to chance, so that case is not excused.
    """
    n_own, event = len(fit.term.names), rows.exposure.event
    if n_own and rows.events.sum() < FEWEST_EVENTS:
        return True
    if (exponent := fit.term.exponent) and fit.converged:
        error = np.sqrt(fit.covariance[0, 0])
        doubt = error * exponent(rows.numbers[event].max(keepdims=True))[0]
        return bool(doubt > _MOST_DOUBT and abs(fit.params[0]) < 3 * error)
    is_one_shot = rows.numbers[event].max() == 1 and event.sum() >= FEWEST_EVENTS
    return bool(from_rows(fit.plain).diverging[:n_own].any() and not is_one_shot)


def _refit(own: IntensityFit, rows: _Rows, has_gamma: bool = True) -> IntensityFit | None:
    """Fit the model to other `rows`, or without gamma. Give None if they cannot determine it."""
    with suppress(DataError), warnings.catch_warnings(action="ignore", category=UserWarning):
        problem = own.problem if has_gamma else own.problem.with_exponent(None)
        problem = _rearranged(problem, rows, own.index.codes)
        null = cox.evaluate(problem.likelihood, np.zeros(len(problem.likelihood.x)))
        if not first_redundant(null):
            problem = replace(problem, null=Origin.of(null))
            return estimate(problem, "nonrobust" if own.cov_type == "nonrobust" else "cluster")
    return None


def _rearranged(problem: IntensityProblem, rows: _Rows, strata: Ints | None) -> IntensityProblem:
    """Pose the same problem with the risk sets of other `rows` and `strata`."""
    if not rows.exposure.event.any():
        raise DataError("No events are left.")
    likelihood = cox.partial_likelihood(problem.data, rows.exposure, strata, problem.spec.ties)
    return replace(problem, likelihood=likelihood)


def _pool(fit: IntensityFit, rows: _Rows) -> tuple[Ints, Ints]:
    """Give `Support.places`, and the baseline of each row.

    If each event number has a baseline, the highest number with enough events in a stratum is
    pooled with all later ones. The first event is never pooled.
    """
    size = 1 if fit.info.is_lifetimes else fit.index.n_numbered
    n_strata, number = rows.strata.max() + 1, np.minimum(rows.numbers, size) - 1
    events = total_by(rows.strata * size + number, rows.events, n_strata * size).reshape(-1, size)
    last = ((events >= FEWEST_EVENTS) * np.arange(size)).max(axis=1).clip(min(size - 1, 1))
    first = np.cumsum(last + 1) - (last + 1)
    places = first[:, None] + np.minimum(np.arange(size), last[:, None])
    return places, places[rows.strata, number]


def _with_baselines(support: Support, fit: IntensityFit, rows: _Rows, codes: Ints) -> Support:
    """Estimate the baselines again if some are pooled, and fill in those that have no event."""
    present, strata = np.unique(codes, return_inverse=True)
    found, beta, size = baselines(fit), fit.coefficients, support.places.shape[1]
    if len(present) < len(found):
        pooled = _rearranged(fit.problem, rows, strata)
        if fit.spec.frailty:
            found = pooled.with_frailty().at(beta, fit.frailty_variance).baselines()
        else:
            found = estimate_baselines(cox.evaluate(pooled.likelihood, beta))
        note = "The highest event numbers have too few events each, so they share one baseline."
        support = replace(support, baselines=found, notes=(note,))
    events = total_by(codes, rows.events, len(support.unwatched))
    if events.all():
        return support

    steps, unwatched = dict(zip(present.tolist(), found, strict=True)), [*support.unwatched]
    guide = found[int(events[present].argmax())]
    log_risks = fit.data.linear_predictor(beta) - guide.centre @ beta - guide.level
    lengths = rows.exposure.exit - np.maximum(rows.exposure.entry, 0)
    times = total_by(codes, rows.weights * np.exp(log_risks) * lengths, len(events))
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


def _with_repeats(support: Support, rows: _Rows, codes: Ints) -> Support:
    counted = [rows.weights * (rows.renewed & kind) for kind in (rows.at_once, ~rows.at_once)]
    repeats = np.column_stack([total_by(codes, each, len(support.unwatched)) for each in counted])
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


def _with_hold(support: Support, fit: IntensityFit, rows: _Rows) -> Support:
    term, evaluation = fit.term, fit.evaluation()
    if not term.exponent:
        return support
    numbers = rows.numbers[evaluation.likelihood.risk.rows] - 1
    observed = total_by(numbers, evaluation.likelihood.observed(), term.last)
    expected = total_by(numbers, np.maximum(evaluation.expected, 0), term.last)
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
