"""Parquet files, whose columns have their types already."""

import json

import pandas as pd
import pyarrow as pa

from recurreg.data.table import from_arrow
from recurreg.errors import DataError

SIGNATURE = b"PAR1"


def read_parquet(name: str, content: bytes) -> pd.DataFrame:
    """Read the columns, and any named index as further columns."""
    from pyarrow.parquet import ParquetFile  # only Parquet files need it

    try:
        # Spark's old timestamps would wrap around in nanoseconds after the year 2262.
        table = ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us").read()
        frame = from_arrow(table)
    except (KeyError, OSError, ValueError, pa.ArrowException) as error:
        raise DataError(f"{name} is not a whole Parquet file ({error}). Save it again.") from error
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    frame.attrs = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return frame.rename(columns=lambda column: str(column).strip())
