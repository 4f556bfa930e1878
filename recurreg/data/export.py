"""Writing files in one step, with labels that a spreadsheet will neither run nor round."""

import io
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd

from recurreg.errors import RecurregError, printable
from recurreg.tables import as_cell


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file at `path` in one step, so that a failure leaves any old one as it was."""
    if path.exists() and not (path.is_file() or path.is_dir()):  # pathlib follows links here
        raise RecurregError(
            f"{path} is a device, a pipe or a socket, which writing would replace. Name an "
            "ordinary file."
        )
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{uuid4().hex}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def write_tables(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a sheet for each table to a workbook, or the first table to a CSV file."""
    if path.suffix.lower() == ".csv":
        table = next(iter(tables.values()))
        table = table.rename(
            index=lambda label: as_cell(label) if isinstance(label, str) else label
        )
        return write_atomically(path, table.to_csv().encode("utf-8-sig"))
    if path.suffix.lower() != ".xlsx":
        raise RecurregError(f"Cannot write {path.name}. End its name with .csv or .xlsx.")
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
        for name, table in tables.items():
            labels = pd.Index(_as_labels(table.index), name=table.index.name)
            table.set_axis(labels).to_excel(writer, sheet_name=name)
            for (cell,) in writer.sheets[name].iter_rows(max_col=1):
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # or openpyxl takes "=..." for a formula
    return write_atomically(path, buffer.getvalue())


def _as_labels(index: pd.Index) -> list[Any]:
    """Escape control characters, which a workbook cannot hold, and spell out any long ids.

    A spreadsheet keeps only 15 digits of a number.
    """
    labels = index.tolist()
    if any(isinstance(each, Integral) and abs(int(each)) >= 10**15 for each in labels):
        labels = [str(each) for each in labels]
    return [printable(each) if isinstance(each, str) else each for each in labels]
