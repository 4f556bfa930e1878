"""What a fit of a Dask data frame keeps in place of its rows, and how it refuses the rest."""

from dataclasses import dataclass

from recurreg._base import Floats
from recurreg.errors import RowsNeededError

#: The remedy for most of what needs the rows.
USE_A_SAMPLE = (
    "Bring a sample of whole units into memory, as with data[data['id'].isin(ids)].compute(), and "
    "fit that."
)


def refusal(request: str, remedy: str = USE_A_SAMPLE) -> RowsNeededError:
    """Make the error for a `request` that cannot be met while the rows stay on the workers."""
    return RowsNeededError(
        f"{request} needs the rows in memory, and the model is of a Dask data frame. {remedy}"
    )


@dataclass(frozen=True)
class RowFacts:
    """What a summary says of the rows, beyond the counts in `ModelInfo`."""

    notes: list[str]
    """What was assumed of the rows, and which were dropped."""
    n_dropped: int
    is_weighted: bool
    has_clusters: bool
    """Whether the formula has a ``cluster()`` term."""


@dataclass(frozen=True)
class Digest:
    """What was learnt of the rows during a fit on Dask, so that its results need no cluster."""

    facts: RowFacts
    fingerprint: tuple[str, list[float]]
    """It is that of `Problem.fingerprint`."""
    mean_offset: float
    clustered: Floats | None = None
    """The clustered covariance, if the fit's own is model-based and is to be checked against it."""
    has_copies: bool = False
    """Whether that covariance counts a unit as often as its weight."""
