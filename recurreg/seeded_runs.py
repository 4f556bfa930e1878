"""Repeating a random computation, in parallel and with progress."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from recurreg.errors import RecurregError, check_whole

T = TypeVar("T")
MOST_RESAMPLES = 1_000_000


@dataclass(frozen=True)
class SeededRuns:
    """Each repeat has a seed of its own, so the answer does not depend on who computes it."""

    number: int
    entropy: int
    n_jobs: int | None
    progress: bool

    @classmethod
    def of(cls, n_boot: int, seed: Any, n_jobs: int | None, progress: bool) -> "SeededRuns":
        """Check the options that every bootstrap takes."""
        if isinstance(seed, cls):  # those of an earlier fit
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

    def generator(self, repeat: int) -> np.random.Generator:
        """Give the random numbers of one repeat, from their beginning."""
        return np.random.default_rng([self.entropy, repeat])

    def run(self, task: Callable[[np.random.Generator], T], label: str) -> list[T]:
        """Call `task` once for each repeat, and list the results in order."""
        # The limit is here because only bootstraps come this way. A forecast has its own.
        check_whole("n_boot", self.number, least=2, most=MOST_RESAMPLES)
        return self._gather(task, [(self.generator(n),) for n in range(self.number)], label)

    def over(
        self, task: Callable[[np.random.Generator, Any], T], parts: list[Any], label: str
    ) -> list[T]:
        """Do the same for each of some `parts`, into which the repeats have been grouped.

        The task should be compiled code: unless joblib is told otherwise, it runs on threads.
        """
        arguments = [(self.generator(n), part) for n, part in enumerate(parts)]
        return self._gather(task, arguments, label, prefer="threads")

    def _gather(
        self, task: Callable[..., T], arguments: list[Any], label: str, prefer: str | None = None
    ) -> list[T]:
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
