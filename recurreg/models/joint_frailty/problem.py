"""From rows to the likelihood of the joint frailty model."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from recurreg.core.lives import FollowUp
from recurreg.core.records import FRAILTY_VARIANCE, ModelData, ModelInfo, Problem
from recurreg.data.covariates import Covariates
from recurreg.data.recur import Recur
from recurreg.errors import DataError, RecurregError, check_choice
from recurreg.numerics.terminal.joint_likelihood import JointLikelihood
from recurreg.numerics.terminal.joint_search import LARGEST_ALPHA

#: The two rates, by the words that begin the names of their parameters.
KINDS = ("event", "terminal")
ALPHA = "alpha"


@dataclass(frozen=True, eq=False)
class JointProblem(Problem):
    """The likelihood of the events and the deaths together."""

    follow_up: FollowUp
    likelihood: JointLikelihood
    baseline: str
    alpha: float | None
    """The power of the frailty, if it is held."""

    @classmethod
    def of(
        cls, rows: Recur, covariates: Covariates, weights: Any, baseline: str, alpha: Any
    ) -> Self:
        """Lay out the units' lives, and check that every parameter can be estimated."""
        check_choice("baseline", baseline, ["step", "weibull"])
        if not (alpha is None or (isinstance(alpha, Real) and abs(float(alpha)) <= LARGEST_ALPHA)):
            raise RecurregError(
                f"alpha={alpha!r} must be a number from -{LARGEST_ALPHA:g} to {LARGEST_ALPHA:g}, "
                "or None to estimate it."
            )
        if covariates.strata:
            raise RecurregError(
                "JointFrailty takes no strata(). Write the column as a covariate, or fit each "
                "stratum by itself."
            )
        data = ModelData.of(rows, covariates, weights)
        follow_up = FollowUp.of("JointFrailty", data)
        _require_enough(follow_up, baseline)
        columns = data.column_names
        names = [f"{kind}:{column}" for kind in KINDS for column in columns]
        names += [FRAILTY_VARIANCE, *[ALPHA] * (alpha is None)]
        if baseline == "weibull":
            names += [f"{kind}:{each}" for kind in KINDS for each in ("shape", "scale")]
            for name in {"shape", "scale"}.intersection(columns):
                raise DataError(
                    f"The covariate {name!r} has the name of a parameter of the Weibull baseline. "
                    f"Rename the column, or write I({name}) in the formula."
                )
        terms = {
            f"{kind}:{term}": [f"{kind}:{column}" for column in own]
            for kind in KINDS
            for term, own in covariates.terms.items()
        }
        info = ModelInfo.of(
            "JointFrailty", data, names, follow_up.event, terms=terms, frailty="gamma"
        )
        likelihood = JointLikelihood(follow_up.lives, baseline == "step")
        _require_estimable(follow_up, likelihood)
        notes = [*follow_up.notes]
        if len(likelihood.late):
            notes.append(
                f"{len(likelihood.late):,} of the units entered late. The likelihood allows for "
                "their having survived until then, with their first covariates."
            )
        if covariates.offset is not None:
            notes.append("The offset is in the rate of events, and not in the hazard of death.")
        held = None if alpha is None else float(alpha)
        return cls(data, info, notes, follow_up, likelihood, baseline, held)

    def fingerprint(self) -> tuple[str, list[float]]:
        """Summarise the lives. The two kinds of baseline have likelihoods on different scales."""
        lives = self.follow_up.lives
        totals = np.array([lives.died, lives.stop - lives.start]) @ lives.weights
        return f"joint, {self.baseline}", [self.info.total_events, *totals]

    def includes(self, restricted: Self) -> bool:
        """Tell whether another problem is this one with fewer terms, or with alpha held."""
        return self.alpha is None or self.alpha == restricted.alpha


def _require_enough(follow_up: FollowUp, baseline: str) -> None:
    lives = follow_up.lives
    if not lives.unit.any():
        raise DataError(
            "JointFrailty needs several units, and there is one. Use VirtualAge or MCF."
        )
    if not follow_up.n_deaths:
        raise DataError(
            "There are no deaths, so JointFrailty has no hazard of death to estimate. Use "
            "AndersenGill with frailty='gamma', which is the same model of the events."
        )
    if baseline == "step":
        return
    for noun, spells, times in [
        ("event", lives.event_spell, lives.event_time),
        ("death", np.flatnonzero(lives.died), lives.stop[lives.died]),
    ]:
        if not times.all():
            raise DataError(
                f"A Weibull baseline gives no chance to any {noun} at age 0, but there is one in "
                f"the unit of {follow_up.locate(follow_up.source[spells[times.argmin()]])}. Move "
                "it a little later, or use baseline='step'."
            )
        if times.min() == lives.stop.max():
            raise DataError(
                f"Every {noun} is at the oldest age observed, so a Weibull baseline has no finite "
                "shape. Use baseline='step'."
            )


def _require_estimable(follow_up: FollowUp, likelihood: JointLikelihood) -> None:
    """Refuse a covariate that has no information on one of the two rates."""
    lives, size = follow_up.lives, len(follow_up.lives.x)
    with np.errstate(all="ignore"):  # the check names a column that overflows
        information = likelihood.start().profile(1e-9).information
    half = len(information) // 2 - 1
    for first, rate, noun in zip([0, half], likelihood.rates, ["event", "death"], strict=True):
        own = information[first : first + half, first : first + half]
        # Take out what the level of a Weibull baseline absorbs. A step baseline's is already out.
        level = own[:size, size : size + 1]
        own = own[:size, :size] - (level @ level.T / own[size, size] if half > size else 0)
        expected = np.full(len(lives.unit), rate.exposed.weight.sum() / len(lives.unit))
        follow_up.require_estimable(own, expected, f"the units at risk at each {noun}")
