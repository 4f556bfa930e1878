"""What the estimators make of the deaths in ``Recur(..., terminal=)``."""

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools
from recurreg.data.exposure import Exposure
from recurreg.data.recur import Recur, ages_at_death, finding
from recurreg.errors import warn


def censored_at_death(rows: Recur) -> list[str]:
    """Warn that any deaths are taken as censoring, and give that as a note for the summary."""
    if rows.terminal is None or not rows.terminal.any():
        return []
    note = finding(
        rows,
        rows.terminal,
        "This model takes a death as censoring, and the rows have {n:terminal event}. So it "
        "describes the units that are still alive, and its expected counts are too high for units "
        "that can die.",
    )
    warn(note + " MCF, GhoshLin and JointFrailty allow for deaths.")
    return [note]


def observed_deaths(rows: Recur, exposure: Exposure) -> tuple[Bools, list[str]]:
    """Flag the row that is at risk at each death, and give a note on any death that has none.

    The row that is marked as terminal need not be that one, since it may have no length.
    """
    if rows.terminal is None:
        return np.zeros(len(rows), dtype=bool), []
    slack = TIME_TOLERANCE * rows.stop
    died = rows.stop >= ages_at_death(rows, rows.terminal) - slack
    died &= exposure.entry < rows.stop - slack
    unseen = rows.terminal & (np.bincount(rows.unit_number, died)[rows.unit_number] == 0)
    if not unseen.any():
        return died, []
    note = "{n:death} fell outside any observed interval, and the estimates leave such deaths out."
    advice = (
        " See {first}{others}, which has no length. If the unit was observed before its death, "
        "start the row then."
    )
    warn(finding(rows, unseen, note + advice))
    return died, [finding(rows, unseen, note)]
