"""A read-only view of the caller's table, whichever library made it."""

import sys
import unicodedata
from collections.abc import Mapping
from decimal import Context
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import infer_dtype

from recurreg.data.sources import SOURCE, Labels, Places, Source, Trace
from recurreg.errors import DataError, quote, suggest

#: The key in ``attrs`` that lets a table's columns be found in any letter case.
ANY_CASE = "headers_in_any_case"
#: Past this, a float cannot hold every whole number, so ids would run together.
LARGEST_EXACT = 2**53


class Table:
    """Columns by name, as pandas Series, converted only when asked for.

    Parameters
    ----------
    data
        A pandas or polars frame, an Arrow table, a record array, or a mapping of columns.
        A mapping of scalars or a Series is a single row.
    """

    def __init__(self, data: Any) -> None:
        self._data = data if _is_polars(data) else _as_pandas(data)
        attrs = getattr(self._data, "attrs", {})
        self.attrs = {key: each for key, each in attrs.items() if key == ANY_CASE}
        #: What `from_logs` could not use, by reason.
        self.left_out: dict[str, int] = attrs.get("left_out", {})
        #: What `from_logs` had to assume, by subject.
        self.remarks: dict[str, str] = attrs.get("remarks", {})
        #: The number of lines in each table that `from_logs` was given.
        self.n_lines: dict[str, int] = attrs.get("n_lines", {})
        self.names: list[Any] = list(self._data.columns)
        self.index: pd.Index = getattr(self._data, "index", pd.RangeIndex(len(self._data)))

    def __len__(self) -> int:
        return len(self.index)

    def __getstate__(self) -> dict[str, Any]:
        # A trace does not survive pickling, so the copy must not remember having found one.
        return {name: value for name, value in vars(self).items() if name != "_trace"}

    def __contains__(self, name: object) -> bool:
        return self.spelt(name) in self.names

    @property
    def is_partition(self) -> bool:
        """Whether the rows are one partition of a Dask frame."""
        return isinstance(self.index.name, Places)

    def detached(self) -> "Table":
        """Give a table that keeps these columns even if the caller adds or drops some later."""
        return self if _is_polars(self._data) else Table(self._data.copy(deep=False))

    def spelt(self, name: Any) -> Any:
        """Give the table's own spelling of a name. After `read_table`, letter case is ignored."""
        if name in self.names or not self.attrs:
            return name
        matches = [each for each in self.names if folded(each) == folded(name)]
        return matches[0] if len(matches) == 1 else name

    def __getitem__(self, asked: Any) -> pd.Series:
        if (name := self.spelt(asked)) not in self:
            raise DataError(f"The data have no column {quote(name)}. {suggest(name, self.names)}")
        if self.names.count(name) > 1:
            raise DataError(
                f"Several columns are called {quote(name)}. Rename or drop all but one."
            )
        column = self._data[name] if name == asked else self._data[name].rename(asked)
        if _is_polars(self._data):
            return from_polars(column)
        column = _without_decimals(column)
        if SOURCE in column.attrs:
            column = column.copy(deep=False)  # pandas 2 caches the caller's own Series
            column.attrs = (
                {SOURCE: Trace(self._trace.source, self._trace.table, name)} if self._trace else {}
            )
        return column

    def source(self, title: str | None = None) -> Source:
        """Say where the rows came from. Rows of no known file are those of the table `title`."""
        return self._trace.at(self.index) if self._trace else Labels(self.index, title)

    @cached_property
    def _trace(self) -> Trace | None:
        trace = getattr(self._data, "attrs", {}).get(SOURCE)
        return trace if isinstance(trace, Trace) and trace.describes(self._data) else None


def folded(name: Any) -> str:
    """Drop the differences in letter case, spacing and Unicode form that retyping a name brings."""
    return "_".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def is_table(data: Any) -> bool:
    """Tell whether `data` has named columns, unlike a plain matrix."""
    return isinstance(data, Mapping) or hasattr(data, "columns")


def is_dask(data: Any) -> bool:
    """Tell whether `data` is a Dask data frame, without importing Dask."""
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(data, frames.DataFrame)


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars") and hasattr(data, "get_column")


def _as_pandas(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        is_one_row = not any(np.ndim(value) for value in data.values())
        try:
            return pd.DataFrame([dict(data)] if is_one_row else dict(data))
        except ValueError as error:
            raise DataError(f"The columns do not form a table: {error}.") from error
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, pa.Table | pa.RecordBatch):
        return from_arrow(pa.table(data))
    if is_dask(data):
        raise DataError(
            "A Dask data frame is accepted only by from_formula() of EGFRR, AndersenGill, PWP and "
            "MCF. Here the rows must be in memory: pass data.compute(), which loads them."
        )
    if hasattr(data, "to_pandas"):
        return _as_pandas(data.to_pandas())
    raise DataError(
        f"Expected a data frame or a mapping of columns, not {type(data).__name__}. "
        "Read a file, or collect a lazy frame, first."
    )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert an Arrow table, with plain numbers for decimals and no long id rounded."""
    frame = table.to_pandas()
    for place, name in enumerate(frame.columns):
        column = _without_decimals(frame.iloc[:, place])
        if column.dtype.kind == "f" and (found := table.schema.get_field_index(str(name))) >= 0:
            column = _exact(column, table.column(found))
        frame.isetitem(place, column)
    return frame


def _exact(floats: pd.Series, stored: Any) -> pd.Series:
    """Undo the rounding of long integers that a null has made pandas convert to floats."""
    if not (pa.types.is_integer(stored.type) and floats.abs().max() >= LARGEST_EXACT):
        return floats
    integers = np.array(stored.fill_null(0))
    exact = pd.arrays.IntegerArray(integers, np.array(pc.is_null(stored)))
    return pd.Series(exact, floats.index, name=floats.name)


def _without_decimals(column: pd.Series) -> pd.Series:
    """Make floats of decimals, which do not mix with floats in arithmetic. Long ids become text."""
    if column.dtype != object or infer_dtype(column) != "decimal":
        return column
    values = column.where(column.notna(), np.nan)
    floats = values.astype(float)
    if floats.abs().max() >= LARGEST_EXACT and (floats.dropna() % 1 == 0).all():
        return values.map(
            lambda each: format(each.normalize(Context(100)), "f"), na_action="ignore"
        )
    return floats.astype(np.int64) if (floats % 1 == 0).all() else floats


def from_polars(column: Any) -> pd.Series:
    """Convert a polars Series, keeping its order of levels, its time zone and any long ids."""
    values = _without_decimals(pd.Series(column.to_numpy(), name=column.name))
    if values.dtype.kind == "f" and column.dtype.is_integer():
        return _exact(values, column.to_arrow())
    if type(column.dtype).__name__ == "Enum":  # its order of levels sets the reference
        return values.astype(pd.CategoricalDtype(list(column.dtype.categories)))
    if zone := getattr(column.dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values
