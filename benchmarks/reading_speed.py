"""Time `read_table` beside pandas, on a simulated repair log. Run with `make benchmark`."""

import csv
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import recurreg as rr
from timing import HEADER, at_most

N_LINES, N_SHEET_ROWS = 300_000, 20_000
FORMATS = {
    "ISO dates": "%Y-%m-%d",
    "ISO times": "%Y-%m-%d %H:%M:%S",
    "day first": "%d/%m/%Y",
    "month names": "%d-%b-%Y",
    "AM/PM times": "%m/%d/%Y %I:%M:%S %p",
}
DIALECTS = {
    "all in quotes": {"quoting": csv.QUOTE_ALL},
    "decimal commas": {"sep": ";", "decimal": ","},
    "as Excel saves it": {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
}


def log(n_lines: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    seconds = pd.to_timedelta(rng.integers(0, 10 * 365 * 86_400, n_lines), "s")
    return pd.DataFrame(
        {
            "id": rng.integers(1, 50_000, n_lines),
            "date": pd.Timestamp("2015-01-01") + seconds,
            "part": rng.choice(["pump", "valve seat", "bearing, front", "seal"], n_lines),
            "cost": rng.gamma(2, 150, n_lines).round(2),
            "hours": rng.integers(0, 20_000, n_lines),
        }
    )


def compare(case: str, target: float, path: Path, peer: Callable, **options: object) -> None:
    """Compare the least processor time of five turns each, once both give the same table."""
    readers = [lambda: rr.read_table(path), lambda: peer(path, **options)]
    mine, theirs = (read() for read in readers)
    pd.testing.assert_frame_equal(mine, theirs.astype(mine.dtypes))
    seconds: list[list[float]] = [[], []]
    for _ in range(5):
        for read, times in zip(readers, seconds, strict=True):
            started = time.process_time()
            read()
            times.append(time.process_time() - started)
    at_most(case, len(mine), f"read_table / pd.{peer.__name__}", target, *map(min, seconds))


if __name__ == "__main__":
    print(f"pandas {pd.__version__}, pyarrow {pa.__version__}\n\n{HEADER}")
    with tempfile.TemporaryDirectory() as folder:
        lines, path = log(N_LINES), Path(folder, "log.csv")
        for name, style in FORMATS.items():
            lines.to_csv(path, index=False, date_format=style)
            compare(f"CSV, {name}", 2, path, pd.read_csv, parse_dates=["date"], date_format=style)
        for name, dialect in DIALECTS.items():
            options = {"date_format": "%Y-%m-%d", **dialect}
            lines.to_csv(path, index=False, **options)
            options = {key: options[key] for key in options.keys() - {"quoting", "lineterminator"}}
            compare(f"CSV, {name}", 2, path, pd.read_csv, parse_dates=["date"], **options)
        log(N_SHEET_ROWS).to_excel(path := Path(folder, "log.xlsx"), index=False)
        compare("Workbook", 1, path, pd.read_excel, engine="openpyxl")
