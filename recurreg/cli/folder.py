"""A folder of Parquet files, as a Dask data frame.

Dask's own reader takes the first file's columns and types for those of all files, and trips over
files that are not Parquet. Here every file's footer is read first, so that a fault is named before
any work begins.
"""

import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple, Self
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from recurreg.data.files.parquet import SIGNATURE
from recurreg.data.table import ANY_CASE, Table, from_arrow
from recurreg.errors import DataError, count, listing, quote, warn
from recurreg.formula.design import FormulaDesign, parse_for_model

_SUFFIXES = (".parquet", ".parq", ".pq")
#: The folders in which table formats record which of their Parquet files are still valid.
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}
_HIVE_BLANK = "__HIVE_DEFAULT_PARTITION__"
#: A longer file is cut into partitions between its row groups, to fit in a worker's memory.
_MOST_ROWS = 4_000_000


class _File(NamedTuple):
    path: str
    name: str
    """Its path within the folder."""
    schema: pa.Schema
    group_sizes: list[int]

    @property
    def keys(self) -> dict[str, str]:
        """The values that subfolders such as ``year=2024`` give to all its rows."""
        pairs = (each.partition("=") for each in PurePosixPath(self.name).parts[:-1])
        return {unquote(key): unquote(value) for key, sign, value in pairs if sign}


class _Piece(NamedTuple):
    """Some neighbouring row groups of one file, which make one partition."""

    path: str
    name: str
    groups: range
    n_before: int
    """The number of the file's rows that come before it."""
    constants: dict[str, Any]


@dataclass(frozen=True)
class Folder:
    """The Parquet files in a folder and its subfolders, in the order of their names."""

    filesystem: Any
    pieces: list[_Piece]
    schema: pa.Schema
    """The columns to read, with types that hold the values of every file."""
    spellings: dict[str, str]
    """What the formula calls each of those columns."""

    @classmethod
    def of(cls, location: str, formula: str, also: list[str]) -> Self:
        """Find the files at a path or URL, and check the columns of `formula` and `also` others."""
        filesystem, files = _find_files(location)
        keys = _hive_columns(files)
        names = dict.fromkeys([*(x for file in files for x in file.schema.names), *keys])
        spellings = _spellings([*names], formula, also)
        fields = [
            pa.field(name, keys[name].type) if name in keys else _common_field(name, files)
            for name in spellings
        ]
        pieces = [
            piece
            for place, file in enumerate(files)
            for piece in _cut(file, {x: keys[x][place].as_py() for x in keys if x in spellings})
        ]
        return cls(filesystem, pieces, pa.schema(fields), spellings)

    def frame(self) -> Any:
        """Make the Dask frame. Only the workers read its rows."""
        import dask
        import dask.dataframe as dd

        read = partial(_read, self.filesystem, self.schema, self.spellings)
        empty = from_arrow(self.schema.empty_table()).rename(columns=self.spellings)
        with dask.config.set({"dataframe.convert-string": False}):  # it would make text of dates
            return dd.from_map(read, self.pieces, meta=empty, enforce_metadata=False)

    def with_file_names(self, message: str) -> str:
        """Reword a message, so that it names each row by its file and not by its partition."""

        def record(match: re.Match[str]) -> str:
            piece = self.pieces[int(match[2])]
            return f"record {piece.n_before + int(match[1]) + 1} of {piece.name}"

        return re.sub(r"the row at position (\d+) of partition (\d+)", record, message)


def _find_files(location: str) -> tuple[Any, list[_File]]:
    from fsspec.core import url_to_fs

    try:
        filesystem, root = url_to_fs(location)
    except (ImportError, ValueError) as error:
        raise DataError(f"Cannot open {location}: {error}.") from error
    if not filesystem.exists(root):
        raise DataError(f"There is no folder {location}. Check its spelling.")
    base = root if filesystem.isdir(root) else PurePosixPath(root).parent
    names = {x: PurePosixPath(x).relative_to(base) for x in sorted(filesystem.find(root))}
    for log in _TABLE_LOGS.keys() & {part for name in names.values() for part in name.parts}:
        raise DataError(
            f"{location} is a {_TABLE_LOGS[log]} table, whose files may hold rows that have been "
            "replaced or deleted. Export its current rows as plain Parquet files."
        )
    shown = {path: str(name) for path, name in names.items() if not _is_bookkeeping(name)}
    with ThreadPoolExecutor() as threads:  # a remote store is slow to answer
        found = list(threads.map(partial(_footer, filesystem), shown, shown.values()))
    others = [name for name, file in zip(shown.values(), found, strict=True) if file is None]
    if not (files := [each for each in found if each]):
        held = f", only {listing(others, most=3)}" if others else ""
        raise DataError(
            f"{location} holds no Parquet file{held}. Name a folder of Parquet files, or one file "
            "of another kind without --scheduler."
        )
    if others:
        warn(
            f"Left out {count(len(others), 'file')} in {location} for not being Parquet: "
            f"{listing(others, most=3)}."
        )
    if not (filled := [each for each in files if sum(each.group_sizes)]):
        raise DataError(f"The Parquet files in {location} have no rows. Export them again.")
    return filesystem, filled


def _is_bookkeeping(name: PurePosixPath) -> bool:
    """Tell whether a file is one such as ``_SUCCESS``, by the convention of Hive and Spark."""
    return any(x.startswith(".") or (x.startswith("_") and "=" not in x) for x in name.parts)


def _footer(filesystem: Any, path: str, name: str) -> _File | None:
    """Read a file's columns and sizes. Give None if it is not meant to be Parquet."""
    if not name.lower().endswith(_SUFFIXES):  # Hive gives its files no suffix
        with filesystem.open(path) as file:
            if file.read(len(SIGNATURE)) != SIGNATURE:
                return None
    with _opened(filesystem, path, name) as file:
        sizes = [file.metadata.row_group(each).num_rows for each in range(file.num_row_groups)]
        return _File(path, name, file.schema_arrow, sizes)


@contextmanager
def _opened(filesystem: Any, path: str, name: str) -> Iterator[Any]:
    from pyarrow.parquet import ParquetFile

    try:
        with filesystem.open(path) as file:
            # Spark's old timestamps would wrap around in nanoseconds after the year 2262.
            yield ParquetFile(file, coerce_int96_timestamp_unit="us")
    except (FileNotFoundError, PermissionError) as error:
        raise DataError(
            f"Cannot open {path}. The command and every worker must be able to read it there."
        ) from error
    except MemoryError:
        raise
    except (OSError, pa.ArrowException) as error:
        reason = str(error).strip().rstrip(".")
        raise DataError(f"Cannot read {name} as Parquet ({reason}). Save it again.") from error


def _spellings(names: list[str], formula: str, also: list[str]) -> dict[str, str]:
    """Find the columns that are in use. As in a single file, they may be in any letter case."""
    header = pd.DataFrame(columns=[x for x in names if not x.startswith("__index_level_")])
    header.attrs[ANY_CASE] = True
    table = Table(header)
    parsed = parse_for_model(formula, table.names, {}, as_groups=False, takes_tt=True)
    used = FormulaDesign(parsed, table, {}).columns
    asked = {table.spelt(name): table[name].name for name in [*also, *used]}
    return {name: asked[name] for name in names if name in asked}


def _hive_columns(files: list[_File]) -> dict[str, pa.Array]:
    """Give each file's value of the columns that only subfolders hold. They may be numbers."""
    keys, columns = [file.keys for file in files], {}
    for name in dict.fromkeys(name for each in keys for name in each):
        if all(name in each for each in keys) and not any(name in x.schema.names for x in files):
            texts = [None if each[name] == _HIVE_BLANK else each[name] for each in keys]
            columns[name] = pa.array(texts, pa.string())
            for pattern, kind in [
                (r"-?(0|[1-9]\d*)\.\d+|-?(0|[1-9]\d{0,14})", pa.float64()),
                (r"-?(0|[1-9]\d{0,17})", pa.int64()),
            ]:
                if all(each is None or re.fullmatch(pattern, each) for each in texts):
                    columns[name] = pa.array(texts, pa.string()).cast(kind)
    return columns


def _common_field(name: str, files: list[_File]) -> pa.Field:
    """Find a type for a column that holds its values in every file."""
    examples: dict[pa.DataType, str] = {}
    for file in files:
        if (times := file.schema.names.count(name)) != 1:
            other = next(each.name for each in files if name in each.schema.names)
            fault = "twice" if times else f"in {other}, but not in {file.name}"
            raise DataError(
                f"The column {quote(name)} is {fault}. Give all the files the same columns."
            )
        examples.setdefault(file.schema.field(name).type, file.name)
    kinds = [each for each in examples if not pa.types.is_null(each)] or [pa.null()]
    if not all(map(pa.types.is_dictionary, kinds)):
        kinds = [each.value_type if pa.types.is_dictionary(each) else each for each in kinds]
    try:
        schemas = [pa.schema([(name, each)]) for each in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").field(name)
    except pa.ArrowException as error:
        found = ", ".join(f"{kind} in {file}" for kind, file in examples.items())
        raise DataError(
            f"The files disagree on the type of {quote(name)}: {found}. Give it one type in all."
        ) from error


def _cut(file: _File, constants: dict[str, Any]) -> Iterator[_Piece]:
    first, n_before, n_rows = 0, 0, 0
    for group, size in enumerate(file.group_sizes):
        if n_rows and n_rows + size > _MOST_ROWS:
            yield _Piece(file.path, file.name, range(first, group), n_before, constants)
            first, n_before, n_rows = group, n_before + n_rows, 0
        n_rows += size
    yield _Piece(file.path, file.name, range(first, len(file.group_sizes)), n_before, constants)


def _read(
    filesystem: Any, schema: pa.Schema, spellings: dict[str, str], piece: _Piece
) -> pd.DataFrame:
    stored = [name for name in schema.names if name not in piece.constants]
    with _opened(filesystem, piece.path, piece.name) as file:
        table = file.read_row_groups(piece.groups, stored, use_threads=False)
        for name, value in piece.constants.items():
            column = pa.repeat(pa.scalar(value, schema.field(name).type), len(table))
            table = table.append_column(name, column)
        frame = from_arrow(table.select(schema.names).cast(schema)).rename(columns=spellings)
        frame.attrs = json.loads((file.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return frame
