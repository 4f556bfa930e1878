"""The columns of a Dask frame, read lazily as pandas tables whose rows know their places."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from recurreg.data.sources import Places
from recurreg.data.table import Table
from recurreg.partitions.dtypes import converted, without_categories
from recurreg.partitions.scheduling import Scheduler
from recurreg.partitions.tasks import Partitions


@dataclass(frozen=True, eq=False)
class Frame:
    """A Dask frame, with what is known so far of the columns that a model needs."""

    data: Any
    scheduler: Scheduler
    header: Table
    """A table with no rows, which has the declared dtypes."""
    needed: list[Any]
    id_columns: list[Any]
    """The columns that only name units or clusters. They have too many categories to gather."""
    dtypes: Mapping[Any, Any] = field(default_factory=dict)
    """The dtype of each whole column, once the partitions have been compared."""

    def stored(self, names: Iterable[Any]) -> Partitions[pd.DataFrame]:
        """Read some columns as they are stored, with the place of each row as its label."""
        spelling = {name: self.header.spelt(name) for name in names}
        sources = self._sources(spelling)
        # Dask may cut a frame by the size of its columns, and every pass must see the same cuts.
        if len(sources) != len(whole := self._sources(self.needed)):
            sources = whole
        partitions = Partitions[pd.DataFrame](sources, self.scheduler)
        return partitions.map_numbered(partial(_labelled, spelling, self.id_columns))

    def read(self, names: Iterable[Any]) -> Partitions[pd.DataFrame]:
        """Read some columns, each with the dtype of the whole column if that is known."""
        return self.stored(names).map(with_dtypes, self.dtypes)

    def knowing(self, dtypes: Mapping[Any, Any]) -> "Frame":
        """Give the same frame, with the `dtypes` of its whole columns."""
        return replace(self, dtypes=dtypes)

    def _sources(self, names: Iterable[Any]) -> list[Any]:
        import dask

        spelt = dict.fromkeys(map(self.header.spelt, names))
        # Dask would otherwise join small partitions, and join more of them for fewer columns.
        with dask.config.set({"optimization.tune.active": False}):
            return self.data[[name for name in spelt if name in self.data.columns]].to_delayed()


def header_of(data: Any) -> pd.DataFrame:
    """Give the pandas frame with no rows by which Dask describes a frame."""
    from dask.dataframe.dispatch import make_meta

    return make_meta(data)


def with_dtypes(rows: pd.DataFrame, dtypes: Mapping[Any, Any]) -> pd.DataFrame:
    """Convert the columns of a partition to the dtypes of the whole columns."""
    if not dtypes:
        return rows
    table = Table(rows)
    return _like(rows, {name: converted(table[name], dtypes[name]) for name in table.names})


def _labelled(
    spelling: Mapping[Any, Any], id_columns: list[Any], number: int, stored: pd.DataFrame
) -> pd.DataFrame | None:
    if not len(stored):
        return None
    index = Places.labels(number, len(stored))
    values = {}
    for name, spelt in spelling.items():
        column = stored[spelt] if spelt in stored else stored.index.to_series()
        values[name] = without_categories(column) if name in id_columns else column
        values[name] = values[name].copy(deep=False)
        values[name].index, values[name].attrs = index, {}
    rows = pd.DataFrame(values, index, copy=False)
    rows.attrs = {"remarks": stored.attrs.get("remarks", {})}
    return rows


def _like(rows: pd.DataFrame, values: Mapping[Any, pd.Series]) -> pd.DataFrame:
    changed = pd.DataFrame(values, rows.index, copy=False)
    changed.attrs = rows.attrs
    return changed
