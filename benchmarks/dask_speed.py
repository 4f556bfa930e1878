"""Time an EGFRR fit of Parquet files on two Dask workers, each with one thread and 4 GB.

    python benchmarks/dask_speed.py [FOLDER] [--millions 10 100] [--orders together scattered]

The files are written to the folder if they are not there, and take 13 GB in all. Each has a million
simulated rows in whole days, with 10 covariates. A fleet of 10,000,000 rows is simulated, and the
larger fleets repeat it under new ids, so all must give the estimates of the fit in memory. In the
`together` files a unit's rows are consecutive. In the `scattered` ones they are spread over ten
files, so they need the shuffle.

A time covers reading the files and `from_formula(...).fit()`, but not starting the cluster. The fit
in memory starts from a pandas frame, and the time to read that is given apart.
"""

import argparse
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, LocalCluster, Worker

import recurreg as rr
from fleets import COVARIATES, FORMULA, fleet

ROWS_IN_A_FILE, FILES_IN_A_FLEET = 1_000_000, 10


def paths(folder: Path, order: str, millions: int) -> list[Path]:
    return [folder / order / f"{number:03}.parquet" for number in range(millions)]


def write_files(folder: Path, order: str, millions: int) -> None:
    wanted = paths(folder, order, millions)
    if all(each.exists() for each in wanted):
        return
    first = paths(folder, "together", FILES_IN_A_FLEET)
    if all(each.exists() for each in first):
        rows = pq.read_table(first)
    else:
        rows = fleet(FILES_IN_A_FLEET * ROWS_IN_A_FILE, whole_days=True)
        rows = pa.Table.from_pandas(rows[["id", "start", "stop", "event", *COVARIATES]])
    cuts = np.arange(FILES_IN_A_FLEET + 1) * ROWS_IN_A_FILE
    if order == "scattered":
        rows = rows.combine_chunks().take(np.random.default_rng(0).permutation(len(rows)))
    else:  # each file begins with the first row of a unit
        ids = rows["id"].to_numpy()
        cuts[:-1] = np.searchsorted(ids, ids[cuts[:-1]])
    wanted[0].parent.mkdir(parents=True, exist_ok=True)
    for number, path in enumerate(wanted):
        if not path.exists():
            copy, place = divmod(number, FILES_IN_A_FLEET)
            part = rows[cuts[place] : cuts[place + 1]]
            part = part.set_column(0, "id", [part["id"].to_numpy() + copy * len(rows)])
            pq.write_table(part, path.with_suffix(".part"), use_dictionary=False)
            path.with_suffix(".part").rename(path)


def in_memory(folder: Path) -> tuple[float, float, pd.Series]:
    """Give the seconds to read the files, those of the quickest fit, and the estimates."""
    began, times = time.perf_counter(), []
    rows = pd.read_parquet(paths(folder, "together", FILES_IN_A_FLEET))
    reading = time.perf_counter() - began
    for _ in range(4):  # one of them waits for the compiled loops to load
        began = time.perf_counter()
        params = rr.EGFRR.from_formula(FORMULA, rows).fit().params
        times.append(time.perf_counter() - began)
    return reading, min(times), params


def usage(dask_worker: Worker) -> tuple[float, float]:
    """Give a worker's CPU seconds so far, and the most memory in GB that it was seen to use."""
    return time.process_time(), max(dask_worker.monitor.quantities["memory"]) / 1e9


def on_dask(folder: Path, order: str, millions: int) -> tuple[dict[str, float], pd.Series]:
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "4GB"}
    options |= {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder / "spill"}
    with LocalCluster(**options, silence_logs="ERROR") as cluster, Client(cluster) as client:
        # A small fit makes the workers import what they need.
        few = dd.from_pandas(pd.read_parquet(paths(folder, order, 1)[0]).head(5000), 4)
        rr.AndersenGill.from_formula(FORMULA, few, progress=False)
        before, began, own = client.run(usage), time.perf_counter(), time.process_time()
        rows = dd.read_parquet(paths(folder, order, millions))
        model = rr.EGFRR.from_formula(FORMULA, rows)
        set_up = time.perf_counter() - began
        fit = model.fit()
        seconds, after = time.perf_counter() - began, client.run(usage)
    assert set(after) == set(before), "a worker was restarted"
    return {
        "Newton steps": fit.mle_retvals["iterations"],
        "seconds": seconds,
        "of which set-up": set_up,
        "workers' CPU": sum(after[each][0] - before[each][0] for each in after),
        "client's CPU": time.process_time() - own,
        "peak GB of a worker": max(peak for _, peak in after.values()),
    }, fit.params


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("build/parquet"))
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--orders", nargs="+", default=["together", "scattered"])
    parser.add_argument("--no-trim", action="store_true", help="let workers keep freed memory")
    parser.add_argument("--no-memory", action="store_true", help="skip the fit in memory")
    given = parser.parse_args()
    if given.no_trim:
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    write_files(given.folder, "together", FILES_IN_A_FLEET)
    for order in given.orders:
        write_files(given.folder, order, max(given.millions))
    if not given.no_memory:
        reading, seconds, expected = in_memory(given.folder)
        print(f"In memory, 10,000,000 rows: {seconds:.1f} s, after {reading:.1f} s to read them")
    for order in given.orders:
        for millions in given.millions:
            found, params = on_dask(given.folder, order, millions)
            figures = ", ".join(f"{name} {value:.1f}" for name, value in found.items())
            print(f"{order}, {millions * ROWS_IN_A_FILE:,} rows: {figures}", flush=True)
            if given.no_memory:
                continue
            ratio = found["seconds"] / seconds * FILES_IN_A_FLEET / millions
            print(f"    per row, {ratio:.2f}x the fit in memory (target: at most 4x, at any size)")
            print(f"    estimates differ by {(params - expected).abs().max():.1e}", flush=True)


if __name__ == "__main__":
    main()
