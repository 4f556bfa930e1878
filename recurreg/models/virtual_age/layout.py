"""From checked rows to the sample of a virtual-age likelihood."""

from dataclasses import dataclass

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.data.actions import Actions, derive_actions
from recurreg.data.history import History, derive_history
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.numerics.virtual_age.sample import Sample


@dataclass(frozen=True)
class Layout:
    """The histories of all the rows, those with a blank covariate too."""

    rows: Recur
    history: History
    actions: Actions
    stretches: Stretches

    @classmethod
    def of(
        cls, rows: Recur, memory: float, bounds: tuple[float, float], restart_at_entry: bool = False
    ) -> "Layout":
        """Walk through each unit's rows."""
        line = Timeline(rows)
        history = derive_history(line, restart_at_entry)
        actions = derive_actions(line, restart_at_entry)
        stretches = Stretches(actions.began, actions.repair, actions.preventive, memory, bounds)
        return cls(rows, history, actions, stretches)

    def sample(
        self, complete: Bools, x: Floats, offset: Floats, weights: Floats, stratum: Ints
    ) -> Sample:
        """Sort the rows that count. All but `complete` itself is given for the complete rows."""
        actions, event = self.actions, self.history.event
        counts = complete & (event | (actions.elapsed[1] > actions.elapsed[0]))
        counts[complete] &= weights > 0
        row = actions.order[counts.take(actions.order)]
        among_complete = np.cumsum(complete) - 1
        if stratum.any():
            row = row.take(np.argsort(stratum.take(among_complete.take(row)), kind="stable"))
        given = among_complete.take(row)
        return Sample(
            stretches=self.stretches,
            n_strata=int(stratum.max()) + 1,
            stretch=actions.stretch.take(row),
            elapsed=actions.elapsed.take(row, axis=1),
            time=self.rows.stop.take(row),
            event=event.take(row),
            x=x.take(given, axis=1),
            offset=offset.take(given),
            weights=weights.take(given),
            unit=self.rows.unit_number.take(row).astype(np.intp),
            stratum=stratum.take(given),
            row=row,
        )
