"""Simulated units that fail and die, with a gamma frailty. Nothing here uses recurreg's simulator.

`load` multiplies the rate of events, `arm` the hazard of death, and `batch` does nothing. So the
mean count is proportional in `load`, as Ghosh and Lin's model has it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import integrate, stats

RESPONSE = "Recur(start, stop, event, id, terminal=death)"
BY_LOAD, BY_ARM, ALPHA = 0.4, -0.4, 1.2
SHAPE, SCALE, DEATH_SHAPE = 1.2, 0.6, 1.3


@dataclass(frozen=True)
class Design:
    """How a fleet is made. Follow-up ends between ages 1.5 and 4, unless it runs until death."""

    n_units: int = 200
    variance: float = 0.8
    death_scale: float = 3.0
    until_death: bool = False
    enters_late: bool = False
    """Whether three units in four are first seen at an age up to 1.5, if they live that long."""
    tick: float = 0.0
    """The period to which times are rounded up."""

    def rows(self, rng: np.random.Generator, further: float = 0.0) -> pd.DataFrame:
        """Draw a fleet. Its rows go on for `further` past each unit's `end`."""
        size, variance = self.n_units, self.variance
        units = pd.DataFrame(rng.integers(2, size=(size, 3)), columns=["load", "arm", "batch"])
        frailty = rng.gamma(1 / variance, variance, size) if variance else np.ones(size)
        danger = frailty**ALPHA * np.exp(BY_ARM * units["arm"].to_numpy())
        life = self.death_scale * (rng.exponential(size=size) / danger) ** (1 / DEATH_SHAPE)
        end = np.full(size, np.inf) if self.until_death else rng.uniform(1.5, 4, size)
        end = np.ceil(end / self.tick) * self.tick if self.tick else end
        last = np.minimum(life, end + further)
        risk = frailty * np.exp(BY_LOAD * units["load"].to_numpy())
        owner = np.repeat(np.arange(size), rng.poisson(risk * (last / SCALE) ** SHAPE))
        unit = np.append(owner, np.arange(size))
        stop = np.append(last[owner] * rng.random(len(owner)) ** (1 / SHAPE), last)
        order = np.lexsort((stop, unit))
        unit, stop, event = unit[order], stop[order], order < len(owner)
        stop = np.ceil(stop / self.tick - 1e-9) * self.tick if self.tick else stop
        entry = (rng.uniform(-0.5, 1.5, size).clip(0) * self.enters_late)[unit]
        start = np.maximum(np.where(np.roll(event, 1), np.roll(stop, 1), 0), entry)
        made = {"id": unit, "start": start, "stop": stop, "event": 1 * event, "end": end[unit]}
        made["death"] = 1 * (~event & (life == last)[unit])
        rows = units.iloc[unit].reset_index(drop=True).assign(**made)
        return rows[stop > entry].reset_index(drop=True)

    @cached_property
    def at_age_2(self) -> dict[str, float]:
        """The true mean count, its area and its rate while alive; and the mean at a load of 0."""
        logs, ages, shares = np.zeros(1), 2 * np.linspace(0, 1, 1001) ** 2, np.ones(1)
        if self.variance:
            prior = stats.loggamma(1 / self.variance, loc=np.log(self.variance))
            logs = np.linspace(*prior.interval(1 - 1e-10), 300)
            shares = prior.pdf(logs) / prior.pdf(logs).sum()
        hazards = np.outer((ages / self.death_scale) ** DEATH_SHAPE, np.exp(ALPHA * logs))
        alive = (np.exp(-hazards) + np.exp(-hazards * np.exp(BY_ARM))) / 2
        rates, due = alive @ (np.exp(logs) * shares), (ages / SCALE) ** SHAPE
        unloaded = integrate.cumulative_trapezoid(rates, due, initial=0)
        means = unloaded * (1 + np.exp(BY_LOAD)) / 2
        area, lived = integrate.trapezoid([means, alive @ shares], ages)
        return {
            "curve": means[-1],
            "area": area,
            "while_alive": means[-1] / lived,
            "baseline": unloaded[-1],
        }
