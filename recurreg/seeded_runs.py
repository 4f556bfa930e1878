"""Repeating a random computation reproducibly, in parallel and with a progress bar."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from recurreg.errors import RecurregError, check_whole

T = TypeVar("T")
MOST_RESAMPLES = 1_000_000


@dataclass(frozen=True)
class SeededRuns:
    """A number of runs of a random computation, such as the resamples of a bootstrap.

    Each run has its own seed, so the results do not depend on how many processes share the work.
    """

    number: int
    entropy: int
    n_jobs: int | None
    progress: bool

    @classmethod
    def of(cls, n_boot: int, seed: Any, n_jobs: int | None, progress: bool) -> "SeededRuns":
        """Check the options that every bootstrap takes, and set up its runs."""
        if isinstance(seed, cls):  # the runs of an earlier fit are reused
            return seed
        check_whole("n_boot", n_boot, least=2)
        if not (n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0)):
            raise RecurregError(f"n_jobs={n_jobs!r} must be a number of processes, or -1 for all.")
        try:
            entropy = int(np.random.default_rng(seed).integers(2**63))
        except (TypeError, ValueError) as error:
            raise RecurregError(
                f"seed={seed!r} must be a whole number, 0 or more, or a NumPy generator."
            ) from error
        return cls(n_boot, entropy, n_jobs, progress)

    def generator(self, run: int) -> np.random.Generator:
        """Return a fresh random generator for the run with the given number."""
        return np.random.default_rng([self.entropy, run])

    def run(self, task: Callable[[np.random.Generator], T], label: str) -> list[T]:
        """Call `task` once for each run, and list the results in order."""
        # Only bootstraps call this method, so their limit is checked here. Forecasts have a limit
        # of their own.
        check_whole("n_boot", self.number, least=2, most=MOST_RESAMPLES)
        return self._gather(task, [(self.generator(n),) for n in range(self.number)], label)

    def over(
        self, task: Callable[[np.random.Generator, Any], T], parts: list[Any], label: str
    ) -> list[T]:
        """Call `task` once for each of `parts`, which are batches of runs, and list the results.

        The task should be compiled code that releases the GIL, because it runs on threads unless
        joblib is configured otherwise.
        """
        arguments = [(self.generator(n), part) for n, part in enumerate(parts)]
        return self._gather(task, arguments, label, prefer="threads")

    def _gather(
        self, task: Callable[..., T], arguments: list[Any], label: str, prefer: str | None = None
    ) -> list[T]:
        from joblib import Parallel, delayed  # it is slow to import, and most fits never need it

        # Dask hashes each task, and hangs if it cannot. A partial hashes by its identity.
        call = delayed(partial(task))
        calls = [call(*each) for each in arguments]
        try:
            parallel = Parallel(self.n_jobs, return_as="generator", prefer=prefer)
        except ValueError:  # some backends, such as "multiprocessing", give all results at the end
            parallel = Parallel(self.n_jobs, prefer=prefer)
        return list(
            tqdm(parallel(calls), label, len(calls), leave=False, disable=not self.progress)
        )
