"""From rows to the likelihood of intensity reduction."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.core import checks
from recurreg.core.parametric import Coordinates, ParametricProblem, centred_design
from recurreg.core.records import ModelData, ModelInfo
from recurreg.data.columns import and_others
from recurreg.data.history import derive_history, report_assumptions
from recurreg.data.recur import locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, RecurregError, count, warn
from recurreg.numerics.blocks import total_by
from recurreg.numerics.intensity_reduction.likelihood import (
    RHO,
    SHAPE,
    Evaluation,
    Gaps,
    RepairedRows,
)

NAME = "IntensityReduction"


def ages_in_service(line: Timeline, late_entry: str | None) -> Floats:
    """Give the ages at which the rows start and stop, in the order of `line`: 2 by rows."""
    ages = np.array([line.start, line.stop])
    return ages - line.entry[np.cumsum(line.opens_unit) - 1] if late_entry == "restart" else ages


@dataclass(frozen=True, eq=False)
class ReductionProblem(ParametricProblem):
    """The full likelihood of the failure times."""

    rows: RepairedRows
    event_number: Ints
    """The failure that each row of the likelihood waits for."""
    sizes: list[float]
    """What `VirtualAge` also knows its rows by."""

    @classmethod
    def of(cls, data: ModelData, memory: float, rho: float | None, late_entry: str | None) -> Self:
        """Walk through each unit's rows, and check that every parameter can be estimated."""
        line, complete = Timeline(data.rows), data.covariates.blanks.complete
        history = derive_history(line, late_entry == "restart")
        notes = report_assumptions(data.rows, history, accepted=late_entry is not None)
        if data.rows.pm is not None and data.rows.pm.any():
            notes.append(f"{NAME} has no term for preventive actions, so pm= is ignored.")
            warn(f"{notes[-1]} Leave it out, or fit VirtualAge.")

        if n_holes := int(line.after_hole.sum()):
            notes.append(
                f"The records have {count(n_holes, 'hole')}, in which no repair is assumed. If "
                "repairs went unrecorded there, rho is too low."
            )

        order, ages = line.arrange(np.arange(len(complete))), ages_in_service(line, late_entry)
        row, event = (np.cumsum(complete) - 1)[order], history.event[order]
        kept = complete[order] & (data.weights_or_ones[row] > 0) & (event | ~line.instant)
        row, event, number = row[kept], event[kept], history.event_number[order]
        weights, lengths = data.weights_or_ones[row], (ages[1] - ages[0])[kept]
        checks.require_events(data, event)
        _require_enough(lengths, int(event.sum()), rho is None and not (number[kept] > 1).any())
        n_events, exposure = float(weights @ event), float(weights @ lengths)
        sizes = [len(data), n_events, exposure / n_events, (weights * event) @ line.stop[kept]]

        # A power law's hazard is 0 or infinite at age 0, so failures there move as in VirtualAge.
        if (is_at_zero := line.event & (ages[1] == 0)).any():
            gaps = history.gap_stop[order][kept][event]
            ages[1, is_at_zero] = delay = gaps[gaps > 0].min(initial=exposure / n_events) / 3
            notes.append(
                f"The event in {locate(data.rows, order[is_at_zero.argmax()])}"
                f"{and_others(is_at_zero)} is at age 0, where a power law's hazard is 0 or "
                f"infinite. It is counted at age {delay:.3g}, a third of the shortest gap."
            )
            warn(notes[-1])

        law, x, offset = centred_design(NAME, data, row, float(ages[1, kept].mean()))
        ages /= law.typical_age
        opens_gap = line.opens_unit | np.roll(line.event, 1)
        gap = np.cumsum(opens_gap)[kept] - 1
        history_of_gaps = Gaps(np.roll(ages[1], 1)[opens_gap], number[opens_gap] - 1, memory)
        rows = RepairedRows(history_of_gaps, gap, ages[:, kept], event, x, offset, weights)

        held = np.full(len(x) + 3, np.nan)
        held[RHO] = np.nan if rho is None else rho
        names = [*["rho"] * (rho is None), *data.column_names, "shape", "scale"]
        counted = total_by(row, event, len(data))
        info = ModelInfo.of(NAME, data, names, counted, late_entry=late_entry)
        constant = -n_events * float(np.log(law.typical_age))
        coordinates = Coordinates(law, held, 1)
        return cls(data, info, notes, coordinates, row, constant, rows, number[kept], sizes)

    @property
    def rho(self) -> float | None:
        """The value at which rho is held, or None if it is estimated."""
        value = self.coordinates.held[RHO]
        return None if np.isnan(value) else float(value)

    def at(self, coef: Floats) -> Evaluation:
        """Evaluate the log-likelihood and its derivatives."""
        if not 0 <= coef[RHO] <= 1 or (coef[RHO] > 0 and coef[SHAPE] < 1):
            raise RecurregError(
                "rho must be from 0 to 1, and the shape at least 1 unless rho is 0. Otherwise the "
                "intensity can be negative."
            )
        return self.rows.at(coef)

    def fingerprint(self) -> tuple[str, list[float]]:
        """Summarise the rows as `VirtualAge` does, since both have full likelihoods of them."""
        return "full", self.sizes

    def includes(self, restricted: Self) -> bool:
        """Tell whether another problem's options, apart from its terms, are a special case."""
        # The memory makes no difference when a repair removes nothing, or everything.
        has_same_memory = restricted.rows.gaps.memory == self.rows.gaps.memory
        return (
            self.rho in (None, restricted.rho)
            and (has_same_memory or restricted.rho in (0, 1))
            and self.info.late_entry == restricted.info.late_entry
        )

    def has_on_boundary(self, restricted: Self) -> bool:
        """Tell whether a special case holds rho at an end of its range."""
        return self.rho is None and restricted.rho in (0, 1)


def _require_enough(lengths: Floats, n_events: int, is_never_repaired: bool) -> None:
    if not lengths.any():
        raise DataError(
            "The fleet has no time under observation: each row has start = stop or a weight of 0. "
            "Start each row where the unit's previous row stops."
        )
    if n_events < 2:
        raise DataError(
            f"The fleet has {count(n_events, 'event')}, too few for a power law with 2 "
            "parameters. Pool more units."
        )
    if is_never_repaired:
        raise DataError(
            "'rho' cannot be estimated: no unit is observed after a repair. Add the later rows, or "
            "hold it with rho=."
        )
