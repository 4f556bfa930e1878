"""What the families' bootstraps share."""

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.errors import DataError, count, warn


def times_drawn(groups: Ints, rng: np.random.Generator) -> Ints:
    """Resample groups numbered from 0, and give how often each row's was drawn."""
    n_groups = int(groups.max()) + 1
    return np.bincount(rng.integers(n_groups, size=n_groups), minlength=n_groups).take(groups)


def bootstrap_covariance(fits: list[Floats | None], problems: list[str]) -> Floats:
    """Give the covariance of the resamples' estimates. Any that has none is one of `problems`."""
    kept = np.array([each for each in fits if each is not None])
    if len(kept) < 2:
        raise DataError("Too few resamples could be fitted. Use cov_type='cluster'.")
    if lost := len(fits) - len(kept):
        problems.append(
            f"{count(lost, 'resample')} had no finite estimate, and the bootstrap omits them."
        )
        warn(problems[-1])
    centred = kept - kept.mean(axis=0)
    return centred.T @ centred / (len(kept) - 1)
