"""Refitting a virtual-age model to resampled units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import DataError, MayLackRows, count, warn
from recurreg.models.resampling import times_drawn
from recurreg.numerics.virtual_age.kernel import KernelBaseline, Sketch
from recurreg.numerics.virtual_age.surface import Estimator, Fitted, FittedBaseline
from recurreg.seeded_runs import SeededRuns

if TYPE_CHECKING:
    from recurreg.models.virtual_age.model import VirtualAge


@dataclass(frozen=True)
class _Resampler:
    """All that a worker needs. A group drawn twice counts twice; no row is copied."""

    estimator: Estimator
    groups: Ints
    held: Floats

    def draw(self, rng: np.random.Generator) -> Estimator | None:
        sample = self.estimator.sample.repeated(times_drawn(self.groups, rng))
        return self.estimator.on(sample) if sample.event.any() else None

    def __call__(self, rng: np.random.Generator) -> Fitted | None:
        surface = self.draw(rng)
        return surface.peaks(self.held)[0] if surface else None


class Bootstrap(MayLackRows):
    """The fits to the resamples, made when first needed. Knots and bandwidth stay as they are."""

    def __init__(self, model: "VirtualAge", repeats: SeededRuns) -> None:
        groups, self.resampled = model._resampled_groups()
        self._resampler = _Resampler(model._surface(), groups, model._held)
        self._parameters, self._repeats = model._parameters, repeats
        self._fits: dict[int, Fitted] = {}
        self._params: Floats | None = None
        if not groups.any():
            raise DataError(
                f"A bootstrap needs several {self.resampled}; there is one. Use a finer cluster(), "
                "or none."
            )

    def run(self) -> dict[int, Fitted]:
        """Give the fits, by the number of their resample."""
        if not self._fits:
            fits = enumerate(self._repeats.run(self._resampler, "Bootstrap"))
            kept = {number: fit for number, fit in fits if fit and np.isfinite(fit.loglike)}
            if len(kept) < 2:
                raise DataError("Too few resamples have an event. Raise n_boot=, or add units.")
            if lost := self._repeats.number - len(kept):
                warn(
                    f"{count(lost, 'resample')} could not be fitted, and the bootstrap omits them."
                )
            self._fits = kept
        return self._fits

    def params(self) -> Floats:
        """Give the parameters: resamples by parameters."""
        if self._params is None:
            self._params = np.array([self._parameters.pack(fit)[0] for fit in self.run().values()])
        return self._params

    def covariance(self) -> Floats:
        """Give the covariance of the parameters over the resamples."""
        centred = self.params() - self.params().mean(axis=0)
        return centred.T @ centred / (len(centred) - 1)

    def interval(self, alpha: float) -> Floats:
        """Give percentile intervals: parameters by ends."""
        return np.quantile(self.params(), [alpha / 2, 1 - alpha / 2], axis=0).T

    def baselines(self) -> Iterator[tuple[Fitted, list[FittedBaseline]]]:
        """Draw each resample again, for its baselines, which would be too large to keep."""
        if self._lacks_rows:
            yield from self.sketches
            return
        for number, fit in self.run().items():
            surface = self._resampler.draw(self._repeats.generator(number))
            assert surface
            yield fit, surface.baselines(fit)

    @cached_property
    def sketches(self) -> list[tuple[Fitted, list[FittedBaseline]]]:
        """The same, cut down for forecasts and files."""
        return [
            (fit, [Sketch.of(each) if isinstance(each, KernelBaseline) else each for each in found])
            for fit, found in self.baselines()
        ]
