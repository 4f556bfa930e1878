"""Bringing the rows that have the same key into one partition, with Dask's shuffle."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recurreg.data.sources import Places
from recurreg.partitions.dtypes import without_categories
from recurreg.partitions.outcomes import Outcome
from recurreg.partitions.scheduling import Sealed, task
from recurreg.partitions.tasks import Partitions
from recurreg.partitions.units import Keys, keys_by_row

#: The columns that travel with the rows. No formula can spell their names.
_BUCKET, _PLACE = "<bucket>", "<place>"


def regroup(parts: Partitions[pd.DataFrame], by: Any) -> Partitions[pd.DataFrame]:
    """Bring together the rows that have the same label in the column `by`, in their order.

    The frames must all have the same columns. They get new labels, and lose their categories.
    """
    kept, found = parts.map_numbered(_relabelled).keep_and_sum(_with_dtypes, title="Regrouping")
    if found is None:
        return kept
    is_uniform = all(each == found[0] for each in found)
    return shuffled(kept.map(_keyed_by, by), found[0], is_uniform, len(parts))


def shuffled(
    keyed: Partitions[tuple[pd.DataFrame, Keys]],
    dtypes: Mapping[Any, Any],
    is_uniform: bool,
    n_partitions: int,
) -> Partitions[pd.DataFrame]:
    """Shuffle rows by their keys, and sort each new partition by its labels, which are integers.

    `is_uniform` says that every partition has exactly these `dtypes`.
    """
    import dask
    import dask.dataframe as dd

    empty = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})
    meta = _packed((empty, np.zeros(0, np.uint64)), dtypes)
    # The peer-to-peer method needs a cluster, and sends Arrow tables, whose columns have one type.
    suits_arrow = is_uniform and not any(each == np.dtype(object) for each in meta.dtypes)
    method = None if suits_arrow and keyed.scheduler.client else "tasks"
    packed = keyed.map(_packed, dtypes).outcomes("Packing")
    frames = [task(_frame, each, Sealed(meta)) for each in packed]
    with dask.config.set({"dataframe.convert-string": False, "optimization.tune.active": False}):
        frame = dd.from_delayed(frames, meta, verify_meta=False)
        moved = frame.shuffle(_BUCKET, True, n_partitions, shuffle_method=method).to_delayed()
    return keyed.of(moved).map(_unpacked, dict(dtypes))


def _packed(keyed: tuple[pd.DataFrame, Keys], dtypes: Mapping[Any, Any]) -> pd.DataFrame:
    """Number the columns, send categories as their codes, and add the bucket and the place."""
    rows, keys = keyed
    values = {}
    for place, (name, dtype) in enumerate(dtypes.items()):
        column = rows[name].cat.codes if isinstance(dtype, pd.CategoricalDtype) else rows[name]
        values[str(place)] = column.reset_index(drop=True)
    extra = {_BUCKET: keys.astype(np.uint32), _PLACE: rows.index.to_numpy(dtype=np.int64)}
    packed = pd.DataFrame(values | extra, copy=False)
    packed.attrs = {}
    return packed


def _frame(outcome: Outcome, meta: Sealed) -> pd.DataFrame:
    if outcome.error:
        raise outcome.error
    return meta.value if outcome.value is None else outcome.value


def _unpacked(packed: pd.DataFrame, dtypes: Mapping[Any, Any]) -> pd.DataFrame | None:
    if not len(packed):
        return None
    # Rows arrive in any order. Sorted, a partition is the same when it has to be computed again.
    packed = packed.copy(deep=False)
    packed.index = pd.Index(packed[_PLACE].to_numpy())
    if not packed.index.is_monotonic_increasing:
        packed = packed.sort_index(kind="stable")
    values = {name: packed[str(place)] for place, name in enumerate(dtypes)}
    for name, dtype in dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            values[name] = pd.Categorical.from_codes(values[name], dtype=dtype)
    return pd.DataFrame(values, packed.index, copy=False)


def _relabelled(number: int, rows: pd.DataFrame) -> pd.DataFrame | None:
    rows = rows.set_axis(Places.labels(number, len(rows)))
    values = {name: without_categories(column) for name, column in rows.items()}
    return pd.DataFrame(values, copy=False) if len(rows) else None


def _with_dtypes(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[dict[Any, Any]]]:
    return rows, [rows.dtypes.to_dict()]


def _keyed_by(rows: pd.DataFrame, by: Any) -> tuple[pd.DataFrame, Keys]:
    return rows, keys_by_row(rows[by])
