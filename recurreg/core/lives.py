"""From rows with deaths to each unit's unbroken life, for the models that allow for death."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.core import checks
from recurreg.core.records import ModelData
from recurreg.data.columns import and_others
from recurreg.data.deaths import observed_deaths
from recurreg.data.exposure import Exposure
from recurreg.data.recur import locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, quote, warn
from recurreg.numerics.rank import first_dependent
from recurreg.numerics.terminal.lives import Lives


@dataclass(frozen=True)
class FollowUp:
    """The `lives` in a model's rows, and where they came from."""

    data: ModelData
    lives: Lives
    source: Ints
    """The first row of each spell, as a position among the complete rows."""
    event: Bools
    """Whether each complete row has an event that the model counts."""
    notes: list[str]

    @classmethod
    def of(cls, name: str, data: ModelData) -> Self:
        """Join each unit's rows into spells, or refuse rows that the model `name` cannot use."""
        rows, complete = data.rows, data.covariates.blanks.complete
        if rows.terminal is None:
            raise DataError(
                f"{name} needs to know which units died. Name the column that marks the deaths, "
                "as in Recur(start, stop, event, id, terminal=death)."
            )
        line = Timeline(rows)
        exposure, notes = Exposure.in_service(line)
        died, unseen = observed_deaths(rows, exposure)
        if rows.pm is not None and rows.pm.any():
            notes.append(f"{name} has no term for preventive actions, so pm= is ignored.")
            warn(f"{notes[-1]} Leave it out.")

        order = line.arrange(np.arange(len(rows)))
        has_time = exposure.entry < rows.stop * (1 - TIME_TOLERANCE)
        is_in = _whole_units(name, data, has_time | exposure.event)
        event, is_kept = exposure.event & is_in, (has_time & is_in)[order]
        checks.require_events(data, event)
        kept = order[is_kept]
        start, stop = rows.start[kept], rows.stop[kept]
        opens = np.diff(rows.unit_number[kept], prepend=-1) != 0
        if (has_hole := ~opens & (start > np.roll(stop, 1) * (1 + TIME_TOLERANCE))).any():
            raise DataError(
                f"{name} follows each unit without a break, but there is a hole before "
                f"{locate(rows, kept[has_hole.argmax()])}{and_others(has_hole)}. Remove the rows "
                "after each hole, which censors the unit there, or use MCF, which allows for holes."
            )

        place, offsets = (np.cumsum(complete) - 1)[kept], data.covariates.offset
        offset, begins = np.zeros(len(kept)) if offsets is None else offsets[place], opens.copy()
        for column in (*data.exog.T.take(place, axis=1), offset):
            begins[1:] |= column[1:] != column[:-1]
        first, spell = np.flatnonzero(begins), np.cumsum(begins) - 1
        # An event on a row of no length belongs to the row before it, which stops at that time.
        host = (np.cumsum(is_kept) - 1)[event[order]]
        lives = Lives(
            unit=np.cumsum(opens)[first] - 1,
            start=start[first],
            stop=stop[np.roll(begins, -1)],
            x=data.exog[place[first]].T.copy(),
            offset=offset[first],
            died=np.bincount(spell, died[kept]) > 0,
            weights=data.weights_or_ones[place[first]],
            event_spell=spell[host],
            event_time=stop[host],
        )
        if data.weights is not None:
            kind = "numbers of units" if _are_copies(data) else "sampling weights"
            notes.append(f"Clustered errors take the weights as {kind}.")
        found = cls(
            data, lives.with_exact_ties(), place[first], data.complete(event), notes + unseen
        )
        found.require_fixed("The weight", data.weights)
        found.require_fixed("The cluster", data.cluster_numbers()[0])
        return found

    @property
    def unit_rows(self) -> Ints:
        """The first row of each unit of the `lives`, as a position among the complete rows."""
        return self.source[self.lives.opens]

    @property
    def n_deaths(self) -> int:
        """The number of deaths, without their weights."""
        return int(self.lives.died.sum())

    def locate(self, position: Any) -> str:
        """Name a complete row, and its unit, for a message."""
        return locate(
            self.data.rows, np.flatnonzero(self.data.covariates.blanks.complete)[position]
        )

    def require_fixed(self, what: str, values: Any, remedy: str = "") -> None:
        """Refuse `values`, one for each complete row, that change within a unit."""
        if values is None:
            return
        units, first = self.data.units, np.full(len(self.data.rows.ids), -1)
        first[units[self.unit_rows]] = self.unit_rows
        if (changes := (first[units] >= 0) & (values != values[first[units]])).any():
            raise DataError(
                f"{what} changes within a unit, in {self.locate(changes.argmax())}"
                f"{and_others(changes)}. {remedy or 'Give all the rows of a unit one value.'}"
            )

    def require_fixed_covariates(self, remedy: str) -> None:
        """Refuse a covariate or an offset that changes within a unit."""
        if len(self.source) > len(self.unit_rows):
            for name, values in self.data.covariates.columns.items():
                self.require_fixed(quote(name), values, remedy)
            self.require_fixed("The offset", self.data.covariates.offset, remedy)

    def require_estimable(self, information: Floats, expected: Floats, among: str) -> None:
        """Refuse a covariate with no `information` of its own. `expected` weights the spells."""
        x = self.lives.x
        with np.errstate(over="ignore", invalid="ignore"):
            squares = (x - x.mean(axis=1, keepdims=True)) ** 2 @ expected
            rounding = 1e-28 * x**2 @ expected
        checks.refuse_overflow(self.data, squares)
        if found := first_dependent(
            information, np.diag(information) <= 1e-11 * squares + rounding
        ):
            raise checks.redundancy(self.data, *found, among)

    def clusters(self) -> tuple[Ints, Floats]:
        """Number each unit's cluster, and give the factor of its score within that cluster.

        Without a ``cluster()``, whole weights count independent copies of a unit.
        """
        numbers = np.unique(self.data.cluster_numbers()[0][self.unit_rows], return_inverse=True)[1]
        weights = self.lives.weights[self.lives.opens]
        return numbers, np.sqrt(weights) if _are_copies(self.data) else weights


def _whole_units(name: str, data: ModelData, matters: Bools) -> Bools:
    """Flag the rows of the units in use. Such a unit may lose no row that `matters`."""
    rows, is_used = data.rows, data.covariates.blanks.complete
    is_used = is_used if data.row_weights is None else is_used & (data.row_weights > 0)
    is_in = (np.bincount(rows.unit_number, is_used) > 0)[rows.unit_number]
    if (lost := is_in & ~is_used & matters).any():
        raise DataError(
            f"{name} follows each unit without a break, but {locate(rows, lost.argmax())}"
            f"{and_others(lost)} has a blank or a weight of 0, unlike other rows of its unit. Fill "
            "it in, or leave the whole unit out."
        )
    return is_in


def _are_copies(data: ModelData) -> bool:
    return data.covariates.clusters is None and not (data.weights_or_ones % 1).any()
