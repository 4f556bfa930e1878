"""Smooth baselines, which stand in for step baselines in a forecast with a calendar factor.

A step baseline remembers every swing of the calendar at the ages that the units then had. A
forecast from it would replay those swings, and count the season twice.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError
from recurreg.numerics.age_period import separate_age
from recurreg.numerics.blocks import total_by
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard, add_up

#: A baseline is taken as constant between these entries of its table. The first piece holds any
#: jump at age 0. The next few double in length, since a hazard can change fast there.
_KNOTS = np.unique(
    np.searchsorted(TABULATED, [TABULATED[1], *0.5 ** np.arange(8, 17), *np.linspace(0, 1, 129)])
)


def in_pieces(hazard: TabulatedHazard) -> tuple[Floats, Floats]:
    """Give, for each table, the ages that cut it into pieces and the mean hazard on each piece."""
    knots = hazard.reach[:, None] * TABULATED[_KNOTS]
    return knots, np.diff(hazard.levels[:, _KNOTS]) / np.diff(knots)


@dataclass(frozen=True)
class SmoothBaselines:
    """Hazards by age, net of the calendar, with a row for each baseline and a column a piece."""

    rates: Floats
    bands: Ints
    """The pieces of a band were estimated together."""
    precisions: Floats
    """For each band, the reciprocal of the relative variance of its hazard."""
    times: Floats
    """The time at risk, weighted by the relative risk."""
    fitted: Floats
    """The hazard of the step baseline."""

    def __post_init__(self) -> None:
        # These may come from a file, and compiled code would not notice a damaged one.
        values = np.array([self.rates, self.bands, self.times, self.fitted])
        is_usable = values.shape[2:] == (len(_KNOTS) - 1,) and np.isfinite(values).all()
        is_usable = is_usable and values.min() >= 0 and self.precisions.min() > 0
        if not (is_usable and self.precisions.shape == (self.bands.max() + 1,)):
            raise RecurregError("The baselines cannot be smoothed. Pass calendar=None.")

    @classmethod
    def of(cls, knots: Floats, fitted: Floats, exposure: Floats, events: Floats) -> Self:
        """Smooth the `fitted` hazards. The arguments are those of `separate_age`."""
        return cls(*separate_age(knots, fitted, exposure, events), exposure.sum(axis=2), fitted)

    def resting_on(self, times: Floats) -> Self:
        """Lower the precisions, if the events are those of only some `times` at risk."""
        seen, whole = (total_by(self.bands.ravel(), x.ravel()) for x in (times, self.times))
        shares = np.divide(seen, whole, out=np.ones(len(whole)), where=whole > 0)
        return replace(
            self, precisions=np.maximum(self.precisions * shares, self.precisions.clip(max=1))
        )

    def instead_of(
        self, drawn: TabulatedHazard, rng: np.random.Generator | None
    ) -> TabulatedHazard:
        """Replace drawn step baselines by smooth ones that expect as many past events.

        That keeps the draws' overall level, which moves with the other parameters. With `rng`, the
        bands' shares of that level are drawn too.
        """
        steps = in_pieces(drawn)[1].reshape(-1, *self.rates.shape)
        counts = self.times * self.fitted
        rates = np.tile(self.rates, (len(steps), 1, 1))
        if rng is not None:
            errors = rng.gamma(self.precisions, size=(len(steps), len(self.precisions)))
            rates *= (errors / self.precisions)[:, self.bands]
        target = (steps * self.times).sum(axis=2) * _ratio(
            self.times * self.rates, counts.sum(axis=1)
        )
        rates *= _ratio(target[..., None], (rates * self.times).sum(axis=2))[..., None]
        # A baseline that no unit was ever on has nothing to smooth.
        rates = np.where(counts.any(axis=1, keepdims=True), rates, steps)
        rates = rates.reshape(len(drawn.reach), -1)
        levels = np.zeros((len(rates), len(TABULATED)))
        levels[:, 1:] = np.repeat(rates * drawn.reach[:, None], np.diff(_KNOTS), axis=1)
        levels[:, 1:] *= np.diff(TABULATED)
        add_up(levels)
        return TabulatedHazard.of(levels, drawn.reach, rates[:, -1])


def _ratio(parts: Floats, totals: Floats) -> Floats:
    """Divide the sums along the last axis of `parts` by `totals`, giving 1 where those are 0."""
    return np.divide(parts.sum(axis=-1), totals, out=np.ones(totals.shape), where=totals > 0)
