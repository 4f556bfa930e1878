"""The columns of a Dask frame, read lazily as pandas tables whose rows know their places."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from recurreg.data.sources import Places
from recurreg.data.table import Table
from recurreg.partitions.dtypes import Contents, converted, without_categories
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
        wanted = [name for name in dict.fromkeys(spelling.values()) if name in self.data.columns]
        partitions: Partitions[pd.DataFrame] = Partitions(self._sources(wanted), self.scheduler)
        return partitions.map_numbered(partial(_labelled, spelling, self.id_columns))

    def read(self, names: Iterable[Any]) -> Partitions[pd.DataFrame]:
        """Read some columns, each with the dtype of the whole column if that is known."""
        return self.stored(names).map(with_dtypes, self.dtypes)

    def knowing(self, contents: Mapping[Any, Contents]) -> "Frame":
        """Give the same frame, with the dtypes that suit the `contents` of its whole columns."""
        return replace(self, dtypes={name: each.dtype for name, each in contents.items()})

    def _sources(self, names: list[Any]) -> list[Any]:
        """Make a task for each partition. Every pass must see the cuts that the user sees."""
        import dask

        selected = self.data[names]
        if any(_cuts_by_size(step) for step in self.data.expr.walk()):
            return selected.to_delayed(optimize_graph=False)  # fewer columns would move the cuts
        # Dask tunes a graph by joining small partitions, and joins more of them for fewer columns.
        with dask.config.set({"optimization.tune.active": False}):
            sources = selected.to_delayed()
        if len(sources) != self.data.npartitions:  # older versions have no such setting
            return selected.simplify().to_delayed(optimize_graph=False)
        return sources


def _cuts_by_size(step: Any) -> bool:
    """Tell whether a step of Dask's plan is a ``repartition(partition_size=...)``."""
    return "Repartition" in type(step).__name__ and bool(getattr(step, "partition_size", None))


def header_of(data: Any) -> pd.DataFrame:
    """Give the pandas frame with no rows by which Dask describes a frame."""
    from dask.dataframe.dispatch import make_meta

    return make_meta(data)


def with_dtypes(rows: pd.DataFrame, dtypes: Mapping[Any, Any]) -> pd.DataFrame:
    """Convert the columns of a partition to the dtypes of the whole columns."""
    if not dtypes:
        return rows
    table = Table(rows)
    values = {name: converted(table[name], dtypes[name]) for name in table.names}
    changed = pd.DataFrame(values, rows.index, copy=False)
    changed.attrs = rows.attrs
    return changed


def _labelled(
    spelling: Mapping[Any, Any], id_columns: list[Any], number: int, stored: pd.DataFrame
) -> pd.DataFrame | None:
    if not len(stored):
        return None
    index = Places.labels(number, len(stored))
    values = {}
    for name, spelt in spelling.items():
        column = stored[spelt] if spelt in stored else stored.index.to_series()
        column = (without_categories(column) if name in id_columns else column).copy(deep=False)
        column.index, column.attrs = index, {}
        values[name] = column
    rows = pd.DataFrame(values, index, copy=False)
    rows.attrs = {"remarks": stored.attrs.get("remarks", {})}
    return rows
