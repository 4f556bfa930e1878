"""Working on the long columns of a design in several threads.

Each column is one task, so the results do not depend on the number of threads.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

#: Shorter columns take less time than starting the threads does.
_SHORTEST = 400_000
#: The work waits on memory, and each thread holds a few arrays as long as a column.
_MOST_THREADS = 4


def for_each_column(work: Callable[[int], None], n_columns: int, length: int) -> None:
    """Call `work` with the position of each column. The calls must not write to the same memory."""
    n_threads = min(_n_allowed(), n_columns) if length >= _SHORTEST else 1
    if n_threads < 2:
        for place in range(n_columns):
            work(place)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        # A new thread would not otherwise inherit the caller's np.errstate.
        tasks = [pool.submit(copy_context().run, work, place) for place in range(n_columns)]
    for task in tasks:
        task.result()


def _n_allowed() -> int:
    """Obey ``OMP_NUM_THREADS``, which Dask and joblib set for their workers, as BLAS does."""
    has_affinity = hasattr(os, "sched_getaffinity")
    n_cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(n_cores, _MOST_THREADS, int(limit) if limit.isdecimal() else n_cores)
