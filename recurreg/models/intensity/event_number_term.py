"""The columns through which the number of earlier events enters a model."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.numerics.exponents import Exponent, ExponentLike

#: A level of a free exponent needs this many events, and there are at most so many levels.
_FEWEST_EVENTS, _MOST_LEVELS = 10, 12


@dataclass(frozen=True)
class EventNumberTerm:
    """One column a(j); or without an `exponent`, a dummy for each event number up to `last`."""

    exponent: Exponent | None
    last: int
    """The highest event number that the data tell of."""

    @classmethod
    def of(cls, given: ExponentLike | None, event_numbers: Ints, event: Bools) -> "EventNumberTerm":
        """Read the option ``exponent=``."""
        if given is None:
            return cls(None, 1)
        if not (isinstance(given, str) and given == "free"):
            return cls(Exponent(given), int(event_numbers.max()))
        counts = np.bincount(event_numbers[event], minlength=_MOST_LEVELS + 2)
        onward = np.cumsum(counts[::-1])[::-1]
        last = 2
        while last < _MOST_LEVELS and min(counts[last], onward[last + 1]) >= _FEWEST_EVENTS:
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
