"""How far the rows of a proportional-intensity fit support a forecast, and what it uses beyond."""

import warnings
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.exposure import Exposure
from recurreg.errors import DataError, count, quote
from recurreg.models.intensity.holding import FEWEST_EVENTS, find_hold
from recurreg.models.intensity.predictions import Predictions
from recurreg.numerics.baseline import Baseline, estimate_baselines
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import Origin
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.rank import first_redundant
from recurreg.numerics.risk_sets import find_risk_sets
from recurreg.planning.unwatched import unwatched_ages

if TYPE_CHECKING:
    from recurreg.models.intensity.model import IntensityModel

#: Gamma tells nothing if the log risk of the highest event number has a larger standard error.
_MOST_DOUBT = 1.5


@dataclass(frozen=True)
class Support:
    """All that a forecast needs of the rows. A saved fit keeps these fields, by name."""

    places: Ints
    """Strata by event numbers: which of the baselines each uses. The last takes all later ones."""
    unwatched: list[Floats]
    repeats: Floats | None = None
    """For each baseline, the repairs to age 0 that were followed by a failure at once, and the
    rest; None if the fit is left to account for those."""
    hold: tuple[int, float, float] | None = None
    """The first three fields of a `Hold`."""
    has_wear: bool = True
    params: Floats | None = None
    covariance: Floats | None = None
    baselines: list[Baseline] | None = None
    """Each of the three is None where it is the fit's own."""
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
    def of(cls, model: "IntensityModel") -> "_Rows":
        weights = np.ones(model.nobs) if model.weights is None else model.weights
        return cls(
            model._exposure().among(model._blanks.complete).only(weights > 0),
            model._complete(model._history(model._rows).event_number),
            weights,
            model._strata.codes if model._strata else np.zeros(model.nobs, dtype=np.intp),
        )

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
        """Put no row at risk at the very time of the repair before it."""
        entry = np.where(self.renewed, 0.0, self.exposure.entry)
        event = self.exposure.event & ~(self.renewed & self.at_once)
        return replace(self, exposure=replace(self.exposure, entry=entry, event=event))


def find_support(own: Predictions) -> Support | None:
    """Go through the rows of a fit; None if it cannot be trusted to forecast."""
    recorded, fit = _Rows.of(own.model), None
    lacks_gamma = _lacks_gamma(own, recorded)
    if not (own.converged or lacks_gamma):
        return None
    # A repeat's chance is no hazard: a large risk would take it past 1, and it distorts gamma.
    is_apart = bool(recorded.renewed.any() and recorded.at_once.any())
    rows = recorded.without_repeats() if is_apart else recorded
    if is_apart and not lacks_gamma:
        fit = _refit(own, rows)
        lacks_gamma = bool(own.model._wear.names) and (not fit or _lacks_gamma(fit, rows))
    if lacks_gamma:
        fit = _refit(own, rows, has_wear=False)
    if not (fit and fit.converged):
        if not own.converged:
            return None
        fit, rows, is_apart = own, recorded, False

    places, codes = _pool(fit.model, rows)
    n_baselines, (entry, exit) = places.max() + 1, (rows.exposure.entry, rows.exposure.exit)
    members = np.split(np.argsort(codes), np.cumsum(np.bincount(codes, minlength=n_baselines))[:-1])
    support = Support(places, [unwatched_ages(entry[each], exit[each]) for each in members])
    if fit is not own:
        support = replace(support, params=fit.params, covariance=fit.cov_params())
    support = _with_baselines(support, fit, rows, codes)
    if support.baselines is None and fit is not own:
        support = replace(support, baselines=fit._baselines)
    if is_apart:
        support = _with_repeats(support, recorded, codes)
    if fit.model._wear.names != own.model._wear.names:
        return _without_wear(support, own)
    return _with_hold(support, fit, rows)


def _lacks_gamma(fit: Predictions, rows: _Rows) -> bool:
    """Tell whether the events say next to nothing of gamma, or make it infinite.

    Many first events and never a second are no accident of a small fleet, and are not passed over.
    """
    n_own, event = len(fit.model._wear.names), rows.exposure.event
    if n_own and rows.events.sum() < FEWEST_EVENTS:
        return True
    if (exponent := fit.model._wear.exponent) and fit.converged:
        error = np.sqrt(fit.cov_params()[0, 0])
        doubt = error * exponent(rows.numbers[event].max(keepdims=True))[0]
        return bool(doubt > _MOST_DOUBT and abs(fit.params[0]) < 3 * error)
    is_one_shot = rows.numbers[event].max() == 1 and event.sum() >= FEWEST_EVENTS
    return bool(fit._plain.diverging[:n_own].any() and not is_one_shot)


def _refit(own: Predictions, rows: _Rows, has_wear: bool = True) -> Predictions | None:
    """Fit the model to other `rows`, or without gamma; None if they cannot determine it."""
    model = own.model
    strata = model._baseline_strata.codes if model._baseline_strata else None
    with suppress(DataError), warnings.catch_warnings(action="ignore", category=UserWarning):
        model = _rearranged(model if has_wear else model._with_exponent(None), rows, strata)
        null = model._evaluate(np.zeros(model.exog.shape[1]))
        if first_redundant(null):
            return None
        model._null = Origin(null.loglike, null.score, null.information)
        found = model.fit("nonrobust" if own.cov_type == "nonrobust" else "cluster")
        return cast(Predictions, found._results)
    return None


def _rearranged(model: "IntensityModel", rows: _Rows, strata: Ints | None) -> "IntensityModel":
    """Copy a model, with the risk sets of other `rows` and `strata`."""
    model, exposure = copy(model), rows.exposure
    if not exposure.event.any():
        raise DataError("No events are left.")
    time = model._complete(model._rows.stop)
    risk = find_risk_sets(exposure.entry, exposure.exit, exposure.event, time, strata)
    model._likelihood = PartialLikelihood(
        risk,
        model.exog,
        model.weights,
        model._offset,
        model.ties == "efron",
        exposure.already_at_risk(strata),
    )
    model.__dict__.pop("_shared", None)
    return model


def _pool(model: "IntensityModel", rows: _Rows) -> tuple[Ints, Ints]:
    """Give `Support.places`, and each row's baseline.

    Where baselines go by event number, the last of a stratum that has enough events is pooled with
    all later ones. The first never is.
    """
    size = 1 if model._is_lifetimes else model._n_numbered
    n_strata, number = rows.strata.max() + 1, np.minimum(rows.numbers, size) - 1
    events = total_by(rows.strata * size + number, rows.events, n_strata * size).reshape(-1, size)
    last = ((events >= FEWEST_EVENTS) * np.arange(size)).max(axis=1).clip(min(size - 1, 1))
    first = np.cumsum(last + 1) - (last + 1)
    places = first[:, None] + np.minimum(np.arange(size), last[:, None])
    return places, places[rows.strata, number]


def _with_baselines(support: Support, fit: Predictions, rows: _Rows, codes: Ints) -> Support:
    """Estimate the baselines again if some are pooled, and fill in those that have no event."""
    present, strata = np.unique(codes, return_inverse=True)
    found, size = fit._baselines, support.places.shape[1]
    if len(present) < len(found):
        model = _rearranged(fit.model, rows, strata)
        if model.frailty:
            found = model._shared.at(fit._coefficients, fit._variance).baselines()
        else:
            found = estimate_baselines(model._evaluate(fit._coefficients))
        note = "The highest event numbers have too few events each, so they share one baseline."
        support = replace(support, baselines=found, notes=(note,))
    events = total_by(codes, rows.events, len(support.unwatched))
    if events.all():
        return support

    baselines, unwatched = dict(zip(present.tolist(), found, strict=True)), [*support.unwatched]
    guide = found[int(events[present].argmax())]
    log_risks = fit.model.predict(fit.params) - guide.centre @ fit._coefficients - guide.level
    lengths = rows.exposure.exit - np.maximum(rows.exposure.entry, 0)
    times = total_by(codes, rows.weights * np.exp(log_risks) * lengths, len(events))
    is_later = ~np.isin(np.arange(len(events)), support.places[:, 0])
    for place in np.flatnonzero(events == 0).tolist():
        alike = is_later == is_later[place]
        alike |= not events[alike].any()
        # Half an event, over the time watched and the time in which other rows would have had it.
        rate = 0.5 / (times[place] + 0.5 * times[alike].sum() / events[alike].sum())
        if times[place]:
            reach = baselines[place].last_age
            watched = reach - np.diff(unwatched[place]).sum()
        else:
            reach = watched = max(each.last_age for each in found)
            unwatched[place] = np.array([[0, reach]])
        baselines[place] = _constant(guide, reach, rate * watched)
    strata, numbers = np.nonzero(events[support.places] == 0)
    labels = fit.model._strata.labels if fit.model._strata else None
    which = f" number {numbers[0] + 1}" * (size > 1)
    where = "" if labels is None else f" in the stratum {quote(labels[strata[0]])}"
    note = (
        f"No event{which} was seen{where}. A baseline without events is given a constant hazard, "
        "as if it had half of one."
    )
    filled = [baselines[place] for place in range(len(events))]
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
    repeats = np.column_stack(
        [
            total_by(codes, rows.weights * (rows.renewed & kind), len(support.unwatched))
            for kind in (rows.at_once, ~rows.at_once)
        ]
    )
    note = (
        f"{repeats[:, 0].sum() / repeats.sum():.1%} of the repairs to age 0 were followed by "
        "another event at the same time. Such repeats are simulated at that rate, and the other "
        "events from a fit without them."
    )
    return replace(
        support, repeats=repeats, notes=(*support.notes, *[note] * bool(repeats[:, 0].any()))
    )


def _without_wear(support: Support, own: Predictions) -> Support:
    fault = "say too little of gamma" if own.converged else "make gamma infinite"
    caution = (
        f"The data, with {count(own.n_events, 'event')}, {fault}. The forecast comes from a fit "
        "without it, in which the risk does not depend on the event number."
    )
    return replace(support, has_wear=False, cautions=(caution,))


def _with_hold(support: Support, fit: Predictions, rows: _Rows) -> Support:
    wear, evaluation = fit.model._wear, fit._evaluation()
    if not wear.exponent:
        return support
    numbers = rows.numbers[evaluation.likelihood.risk.rows] - 1
    hold = find_hold(
        fit.params[0],
        np.sqrt(fit.cov_params()[0, 0]),
        wear.exponent(np.arange(1, wear.last + 1)),
        total_by(numbers, evaluation.likelihood.observed(), wear.last),
        total_by(numbers, np.maximum(evaluation.expected, 0), wear.last),
    )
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
