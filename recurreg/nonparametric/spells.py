"""Checking the rows of a mean cumulative function, and reducing them to what it needs.

Everything here works on one partition, which holds whole units. Data in memory are one partition.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data import columns
from recurreg.data.causes import Causes
from recurreg.data.deaths import observed_deaths
from recurreg.data.exposure import Exposure
from recurreg.data.findings import Notes
from recurreg.data.recur import Recur, line_up, locate, refuse_values
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, quote
from recurreg.nonparametric.base import Grouped


@dataclass(frozen=True)
class Spells:
    """Stretches of age ``(entry, exit]`` over which units were at risk, in order within each unit.

    A spell is a row, or a run of rows between which nothing happens. Daily records of a unit thus
    become one spell for each of its events, and one more.
    """

    entry: Floats
    exit: Floats
    is_recorded: Bools
    """Whether the spell ends with an event, be it under observation or not."""
    event: Bools
    """Whether the spell ends with an event that counts."""
    died: Bools
    group: Ints
    """It is -1 for a spell that is left out."""
    cluster: Ints
    opens_group: Bools
    """Whether the spell is its unit's first in its group."""
    host_group: Ints | None
    """For a unit's further event at one time, the group in which the unit is at risk then. For
    any other spell it is -1."""
    weights: Floats | None
    cost: Floats | None
    cause: Ints | None

    @property
    def arrays(self) -> dict[str, Any]:
        """The fields that are not None, by name."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def take(self, positions: Ints) -> "Spells":
        """Keep the spells at some positions."""
        return replace(self, **{name: x.take(positions) for name, x in self.arrays.items()})

    def joined(self) -> "Spells":
        """Join each spell that ends with nothing to the next, if that carries on from it."""
        has_length = self.exit > self.entry
        runs_on = ~(self.is_recorded | self.died)[:-1] & ~self.opens_group[1:]
        runs_on &= (self.entry[1:] == self.exit[:-1]) & has_length[:-1] & has_length[1:]
        for each in (self.group, self.cluster, self.weights):
            runs_on &= each is None or each[1:] == each[:-1]
        if not runs_on.any():
            return self
        lasts = np.flatnonzero(np.append(~runs_on, True))
        firsts = np.append(0, lasts[:-1] + 1)
        opening = {"entry": self.entry[firsts], "opens_group": self.opens_group[firsts]}
        return replace(self.take(lasts), **opening)


class Facts(NamedTuple):
    """What must be known of all the rows before any curve is estimated. Partitions' facts add."""

    notes: Notes
    n_rows: Ints
    """The number of rows of each group that are used."""
    n_deaths: int
    n_sampled: int
    """The number of partitions whose weights cannot be numbers of units."""
    n_unexplained: int
    """The number of events whose cause is unknown."""
    causes: list[list[Any]]
    """The known causes of each partition, in the order that its spells number them."""
    changes_of_group: list[str]
    """Where a unit changes its group, which is an error if any unit dies."""
    options: list[str]
    """Which of ``weights``, ``cost``, ``cause`` and ``terminal`` were given."""

    @property
    def are_counts(self) -> bool:
        """Whether the rows have weights that are numbers of identical units."""
        return "weights" in self.options and not self.n_sampled

    @property
    def known_causes(self) -> list[Any]:
        """The causes of all the partitions: numbers in order, and then text."""
        causes = {cause for own in self.causes for cause in own}
        return sorted(causes, key=lambda cause: (isinstance(cause, str), cause))

    def require_rows(self) -> None:
        """Refuse a group that its weights leave empty."""
        if not self.n_rows.all():
            raise DataError("Every row of a group has weight 0. Leave that group out of the data.")


def read_spells(grouped: Grouped, weights: Any, unknown: Any) -> tuple[Spells, Facts]:
    """Check the rows, and reduce them to spells."""
    rows, codes = grouped.rows, grouped.codes
    if weights is not None:
        weights = _read_weights(rows, weights)
        codes = np.where(weights > 0, codes, -1)
    causes = None if rows.cause is None else Causes.of(rows, unknown)
    line = Timeline(rows)
    exposure, notes = Exposure.in_service(line)
    died, unseen = observed_deaths(rows, exposure)

    def arranged(values: Any) -> Any:
        return None if values is None else line.arrange(values)

    host, group = exposure.host, arranged(codes)
    spells = Spells(
        entry=arranged(exposure.entry),
        exit=arranged(exposure.exit),
        is_recorded=arranged(rows.event),
        event=arranged(exposure.event),
        died=arranged(died),
        group=group,
        cluster=arranged(grouped.clusters),
        opens_group=_opens_group(line.opens_unit, group),
        host_group=None if host is None else arranged(np.where(host < 0, -1, codes[host])),
        weights=arranged(weights),
        cost=arranged(rows.cost),
        cause=None if causes is None else arranged(causes.codes),
    )
    given = {"weights": weights, "cost": rows.cost, "cause": causes, "terminal": rows.terminal}
    facts = Facts(
        notes=Notes([*notes, *unseen, *grouped.notes]),
        n_rows=np.bincount(codes + 1, minlength=len(grouped) + 1)[1:],
        n_deaths=int(np.count_nonzero(died)),
        n_sampled=int(weights is not None and not _are_counts(grouped, weights)),
        n_unexplained=np.sum(causes.codes[rows.event] == len(causes.labels)) if causes else 0,
        causes=[causes.labels.tolist() if causes else []],
        changes_of_group=[] if rows.terminal is None else _changes_of_group(grouped, codes),
        options=[name for name, each in given.items() if each is not None],
    )
    return spells.joined(), facts


def _read_weights(rows: Recur, given: Any) -> Floats:
    column = line_up(rows, given, "weights")
    weights = columns.as_numbers(column)
    is_usable = (weights >= 0) & (weights < np.inf)
    refuse_values(rows, column, ~is_usable, "Give every row a weight of 0 or more.")
    return weights.copy()


def _are_counts(grouped: Grouped, weights: Floats) -> bool:
    """Tell whether weights are whole and constant within units, and there is no ``cluster()``."""
    unit, of_unit = grouped.rows.unit_number, np.zeros(len(grouped.rows.ids))
    of_unit[unit] = weights
    return grouped.cluster_labels is None and bool((weights == of_unit.round()[unit]).all())


def _opens_group(opens_unit: Bools, group: Ints) -> Bools:
    """Flag each unit's first row in each of its groups, among rows in time order."""
    changes = np.append(False, group[1:] != group[:-1]) & ~opens_unit
    if not changes.any():
        return opens_unit
    places, flags = np.flatnonzero(changes | opens_unit), np.zeros(len(group), dtype=bool)
    pairs = np.cumsum(opens_unit[places]) * (int(group.max()) + 2) + group[places]
    flags[places[np.unique(pairs, return_index=True)[1]]] = True
    return flags


def _changes_of_group(grouped: Grouped, codes: Ints) -> list[str]:
    """Describe the first row whose group is not that of its unit's first row, if there is one."""
    if len(grouped) < 2:
        return []
    rows, kept = grouped.rows, codes >= 0
    of_unit = np.zeros(len(rows.ids), dtype=np.intp)
    of_unit[rows.unit_number[kept][::-1]] = codes[kept][::-1]
    if not (changes := kept & (codes != of_unit[rows.unit_number])).any():
        return []
    return [
        f"{quote(grouped.index.name)} changes within a unit, in "
        f"{locate(rows, changes.argmax())}. The mean with deaths counts a unit in its group "
        "for ever, so group the units by a value that is known at the start."
    ]
