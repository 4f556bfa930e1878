"""Weight candidate forecasts by their back-tests, and size the blend's interval by its own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from recurreg.planning.backtest import Aftermath
from recurreg.planning.outcomes import Outcomes

#: A candidate has run away if it expects this many times as much as the median candidate's upper
#: limit.
_RUNAWAY = 3
#: The models' own idea of the forecast error counts as much as this many back-tests.
_TRUST = 6
#: A miss counts as at most this many standard deviations. The calendar factor answers for shifts.
_LARGEST_MISS = 3


@dataclass
class Blender:
    """Learns from back-tests, one window after another, how to blend the next forecast."""

    errors: list[dict[str, float]] = field(default_factory=list)
    """In each window, each candidate's squared error on the log scale."""
    misses: list[float] = field(default_factory=list)
    """In each window, the blend's error in units of its predicted standard deviation."""

    @property
    def spread(self) -> float:
        """The ratio of the blend's actual errors to those it predicted, shrunk towards 1."""
        return float(
            np.sqrt((_TRUST + np.sum(np.square(self.misses))) / (_TRUST + len(self.misses)))
        )

    def weights(self, candidates: dict[str, Outcomes]) -> pd.Series:
        """Weight each candidate by the inverse of its squared errors (Bates and Granger, 1969).

        All start with one window's worth of the same error, so that luck in a few windows decides
        little. A window in which a candidate failed counts as that window's worst error.
        """
        start = min(np.log1p(each.events[:, -1]).var() for each in candidates.values()) + 1e-9
        squares = {
            name: start + sum(window.get(name, max(window.values())) for window in self.errors)
            for name in candidates
        }
        weights = 1 / pd.Series(squares)
        weights[runaways(candidates)] = 0
        return (weights / weights.sum()).rename("weight").rename_axis("candidate")

    def blend(self, candidates: dict[str, Outcomes]) -> Outcomes:
        """Blend the candidates by what has been learnt so far."""
        return self._averaged(candidates).stretched(self.spread)

    def test(
        self, candidates: dict[str, Outcomes], aftermath: Aftermath, alpha: float
    ) -> dict[str, Any]:
        """Make a window's row in a table of back-tests, and only then learn from its outcome."""
        row = aftermath.beside(self.blend(candidates), alpha)
        actual, logs = np.log1p(row["actual"]), np.log1p(self._averaged(candidates).events[:, -1])
        if logs.std():
            self.misses.append(min(abs(actual - logs.mean()) / logs.std(), _LARGEST_MISS))
        estimates = {name: each.means[-1] for name, each in candidates.items()}
        self.errors.append({name: (np.log1p(x) - actual) ** 2 for name, x in estimates.items()})
        return row | estimates

    def _averaged(self, candidates: dict[str, Outcomes]) -> Outcomes:
        return Outcomes.blend([*candidates.values()], self.weights(candidates).to_numpy())


def runaways(candidates: dict[str, Outcomes]) -> list[str]:
    """Name the candidates whose forecasts are out of all proportion to the others'."""
    uppers = sorted(each.interval(0.05)[1, -1] for each in candidates.values())
    limit = _RUNAWAY * max(uppers[(len(uppers) - 1) // 2], 1)
    least = min(each.means[-1] for each in candidates.values())
    return [name for name, each in candidates.items() if each.means[-1] > max(limit, least)]
