"""The passes that find out about a whole Dask frame what no one partition can tell."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data import columns, lattice
from recurreg.data.covariates import Blanks
from recurreg.data.sources import Places
from recurreg.data.table import Table
from recurreg.errors import DataError, hold
from recurreg.formula.pieces import Piece, Question
from recurreg.partitions.dtypes import Contents
from recurreg.partitions.frame import Frame
from recurreg.partitions.outcomes import Objection
from recurreg.partitions.units import Keys, Units, keys_and_sizes

#: The arguments of the response, by the names of their parameters.
Response = Mapping[str | None, Piece]
#: A sorted frame has at most one split unit at each cut. With this many, they alone are moved.
_SPLIT_PER_PARTITION = 2


def located(rows: pd.DataFrame, response: Response, time_step: float | None = None) -> Table:
    """Make a table of a partition, whose rows are named by their places and their units."""
    ids = response["id"].column(Table(rows)) if "id" in response else None
    rows = rows.copy(deep=False)
    rows.index, rows.attrs = rows.index.rename(Places(ids, time_step)), {}
    return Table(rows)


def require_some_rows(blanks: Blanks) -> None:
    """Refuse the frame if no row is complete, either in this partition or in any other."""
    message = None
    try:
        blanks.require_some_rows()
    except DataError as error:
        message = error.args[0]
    hold(Objection("no complete row", message))


def survey_columns(frame: Frame, right_columns: list[Any]) -> dict[Any, Contents]:
    """Compare the partitions' dtypes, and find out which columns have blanks."""
    found = frame.stored(frame.needed).sum(_contents, right_columns, title="Comparing partitions")
    return _unless_empty(found)


def _contents(rows: pd.DataFrame, right_columns: list[Any]) -> dict[Any, Contents]:
    table = located(rows, {})
    found = {x: Contents.of(table[x], rows[x], x in right_columns) for x in table.names}
    has_blanks = any(found[name].has_blanks for name in right_columns)
    require_some_rows(Blanks.find([table[x] for x in right_columns if has_blanks], table.index))
    return found


def _unless_empty(found: Any) -> Any:
    if found is None:
        raise DataError("The data have no rows. Check the filter or file that they came from.")
    return found


@dataclass(frozen=True)
class Inquiry:
    """Puts the questions of a design to the partitions, and reads only the columns they need."""

    frame: Frame
    response: Response
    with_blanks: list[Any]
    """The columns whose blanks make some rows incomplete."""

    def __call__(self, questions: Mapping[Any, Question], title: str) -> dict[Any, Any]:
        """Answer the questions in one pass."""
        asked = list(questions.values())
        names = [name for each in asked for name in each.columns]
        names += self.with_blanks + (self.response["id"].columns if "id" in self.response else [])
        tables = self.frame.read(names).map(located, self.response)
        finish = partial(_answers, asked)
        answers = tables.sum(_summaries, asked, self.with_blanks, title=title, finish=finish)
        return dict(zip(questions, answers, strict=True))


def _summaries(table: Table, asked: list[Question], with_blanks: list[Any]) -> tuple[Any, ...]:
    complete = Blanks.find([table[name] for name in with_blanks], table.index).complete
    return tuple(each.summarise(table, complete) for each in asked)


def _answers(asked: list[Question], totals: tuple[Any, ...]) -> list[Any]:
    return [
        question.finish(total) if question.finish and total is not None else total
        for question, total in zip(asked, totals, strict=True)
    ]


class Census(NamedTuple):
    """What the left side of the formula shows of some partitions."""

    sizes: dict[int, tuple[int, int]]
    """The `fingerprint` of each partition that has rows, by its number."""
    remarks: list[dict[str, str]]
    units: Units | None
    n_at_cuts: int
    """The most rows that two units of each partition have, such as its first and its last."""
    event_times: "_Sample"

    @property
    def n_rows(self) -> int:
        """The number of rows, complete or not."""
        return sum(n_rows for n_rows, _ in self.sizes.values())


@dataclass(frozen=True, eq=False)
class _Sample:
    times: Floats

    def __add__(self, other: "_Sample") -> "_Sample":
        return _Sample(lattice.thinned(np.append(self.times, other.times)))


def take_census(frame: Frame, response: Response) -> Census:
    """Count the rows, and find the units whose rows are in several partitions."""
    tables = frame.read(_columns(response, "id", "stop", "time", "event"))
    step = partial(_census, response, _SPLIT_PER_PARTITION * len(tables))
    census = tables.map_numbered(step).sum(
        Census._make, title="Finding units", finish=_without_keys
    )
    return _unless_empty(census)


def fingerprint(n_rows: int, keys: Keys) -> tuple[int, int]:
    """Summarise a partition, so that a later pass can tell that it has the same units."""
    return n_rows, int(keys.sum())


def _census(response: Response, most_split: int, number: int, rows: pd.DataFrame) -> Census:
    table, keys, units, n_at_cuts = located(rows, response), np.zeros(0, np.uint64), None, 0
    if (ids := table.index.name.ids) is not None:
        keys, sizes = keys_and_sizes(ids)
        units, n_at_cuts = Units.of(keys, most_split), min(2 * sizes.max(), len(rows))
    sample = _Sample(lattice.thinned(_event_times(table, response)))
    remarks = [rows.attrs["remarks"]] if rows.attrs["remarks"] else []
    return Census({number: fingerprint(len(rows), keys)}, remarks, units, n_at_cuts, sample)


def _without_keys(census: Census) -> Census:
    units = census.units and replace(census.units, keys=np.zeros(0, np.uint64))
    return census._replace(units=units)


def find_time_step(frame: Frame, response: Response, census: Census) -> float | None:
    """Find the step of times that were stored as 32-bit floats. Other times need no pass."""
    if not lattice.were_cut_short(census.event_times.times):
        return None
    tables = frame.read(_columns(response, "id", "start", "entry", "stop", "time", "event"))
    return tables.map(located, response).sum(
        _distinct_times, response, title="Reading times", add=_unite, finish=_lost_step
    )


def _distinct_times(table: Table, response: Response) -> tuple[Floats, Floats]:
    times = [
        _times(response[x], table) for x in ("start", "entry", "stop", "time") if x in response
    ]
    if "start" not in response and "entry" not in response:
        times.append(np.zeros(1))
    return np.unique(np.concatenate(times)), np.unique(_event_times(table, response))


def _unite(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return np.union1d(one[0], other[0]), np.union1d(one[1], other[1])


def _lost_step(times: tuple[Floats, Floats]) -> float | None:
    return lattice.lost_step(*times)


def _event_times(table: Table, response: Response) -> Floats:
    """Read the times of the events. Any fault in them is left for `Recur` to report."""
    stop = response.get("stop") or response.get("time")
    if stop is not None and "event" in response and "origin" not in response:
        with suppress(DataError):
            return _times(stop, table)[columns.as_flags(response["event"].column(table), "") == 1]
    return np.zeros(0)


def _times(piece: Piece, table: Table) -> Floats:
    """Read times that are numbers. Dates and durations have lost no digits, and count as 0."""
    with suppress(DataError):
        return columns.as_numbers(piece.column(table))
    return np.zeros(len(table))


def _columns(response: Response, *roles: str) -> list[Any]:
    return [name for role in roles if role in response for name in response[role].columns]
