"""From rows to a partial likelihood with one stratum for each of a unit's first few events."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from recurreg._base import Bools, Floats, Ints
from recurreg.core import checks, cox
from recurreg.core.records import ModelData, ModelInfo, Problem
from recurreg.core.spells import opens_spell
from recurreg.data.columns import and_others
from recurreg.data.recur import locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, check_size, count, quote
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import Origin
from recurreg.numerics.partial_likelihood import PartialLikelihood
from recurreg.numerics.rank import first_redundant
from recurreg.numerics.risk_sets import find_risk_sets


def prefix(number: int) -> str:
    """Give what comes before a column's name in the name of its effect on one event."""
    return f"event{number}:"


@dataclass(frozen=True)
class _Waits:
    """Spells in which a unit waits for its event of some `number`, counted from 1."""

    row: Ints
    """The spell's first row, as a position among the complete rows."""
    number: Ints
    entry: Floats
    exit: Floats
    time: Floats
    event: Bools

    @classmethod
    def of(cls, data: ModelData, line: Timeline, n_events: int) -> Self:
        """Put every unit at risk of each of the events from the start, until it has that one."""
        complete, opens = data.covariates.blanks.complete, opens_spell(data, line)
        order, spell = line.arrange(np.arange(len(complete))), np.cumsum(opens) - 1
        row, unit = (np.cumsum(complete) - 1)[order], np.cumsum(line.opens_unit) - 1
        first = np.flatnonzero(opens)
        in_use = (complete[order] & (data.weights_or_ones[row] > 0))[first][spell] & ~line.idle
        before = np.cumsum(line.event) - line.event
        awaited = before - before[line.first_rows][unit] + 1
        if (most := awaited[line.event & in_use].max(initial=0)) < n_events:
            checks.require_events(data, line.event & in_use)
            raise DataError(
                f"n_events={n_events} is too many: no unit has more than "
                f"{count(int(most), 'event')}. Choose a number that many units reach."
            )
        check_size(len(first), 8 * n_events, "The table of spells by events", "Lower n_events=.")
        lasts = []
        for number in range(1, n_events + 1):
            waiting = np.flatnonzero(in_use & (awaited <= number))
            lasts.append(waiting[np.diff(spell[waiting], append=-1) != 0])
        numbers = np.repeat(np.arange(1, n_events + 1), [len(each) for each in lasts])
        last = np.concatenate(lasts)
        begins, origin = first[spell[last]], line.entry[unit[last]]
        entry = np.where(line.opens_unit[begins], -np.inf, line.start[begins] - origin)
        event = line.event[last] & (awaited[last] == numbers)
        return cls(row[begins], numbers, entry, line.stop[last] - origin, line.stop[last], event)


@dataclass(frozen=True, eq=False)
class MarginalProblem(Problem):
    """The sum of the partial likelihoods of the times to the first, second and later events."""

    likelihood: PartialLikelihood
    null: Origin
    row: Ints
    """For each row of the likelihood, its position among the complete rows."""
    events_by_number: Ints

    @classmethod
    def of(
        cls, data: ModelData, n_events: int, by_event: bool, ties: str, late_entry: str | None
    ) -> Self:
        """Lay the rows out in risk sets, and check that every parameter can be estimated."""
        if not data.column_names:
            raise DataError("WLW estimates the effects of covariates, and there is none. Add one.")
        line = Timeline(data.rows)
        _require_whole_histories(line, late_entry)
        waits = _Waits.of(data, line, n_events)
        x, names, terms = data.exog[waits.row], data.column_names, data.covariates.terms
        if by_event:
            check_size(len(x), x.shape[1] * n_events, "The design matrix", "Lower n_events=.")
            is_own = waits.number[:, None] == np.arange(1, n_events + 1)
            x = (x[:, :, None] * is_own[:, None, :]).reshape(len(x), -1)
            names = _for_each_event(names, n_events)
            terms = {term: _for_each_event(columns, n_events) for term, columns in terms.items()}
        keys = data.strata[waits.row] * n_events + waits.number
        strata = np.unique(keys, return_inverse=True)[1]
        risk = find_risk_sets(waits.entry, waits.exit, waits.event, waits.time, strata)
        weights, offset = (
            None if each is None else each[waits.row]
            for each in (data.weights, data.covariates.offset)
        )
        likelihood = PartialLikelihood(risk, x, weights, offset, ties == "efron")
        per_column = n_events if by_event else 1
        checks.refuse_overflow(data, likelihood.x.squares.reshape(-1, per_column).sum(axis=1))
        null = cox.evaluate(likelihood, np.zeros(len(names)))
        if found := first_redundant(null):
            column, number = divmod(found[0], per_column)
            if number:
                raise DataError(
                    f"{quote(names[found[0]])} cannot be estimated: too few units differ in it "
                    f"when event {number + 1} occurs. Lower n_events=, or leave by_event= out."
                )
            partners = [each // per_column for each in found[1]]
            raise checks.redundancy(data, column, partners, "the rows at risk at each event")

        counted = total_by(waits.row, waits.event, len(data))
        info = ModelInfo.of("WLW", data, names, counted, terms=terms, late_entry=late_entry)
        notes = []
        if later := int(
            data.complete(data.rows.event)[data.weights_or_ones > 0].sum() - counted.sum()
        ):
            notes.append(f"The model leaves out {count(later, 'event')} after event {n_events}.")
        by_number = np.bincount(waits.number[waits.event])[1:]
        return cls(data, info, notes, likelihood, Origin.of(null), waits.row, by_number)


def _for_each_event(columns: list[str], n_events: int) -> list[str]:
    return [prefix(number) + each for each in columns for number in range(1, n_events + 1)]


def _require_whole_histories(line: Timeline, late_entry: str | None) -> None:
    """Refuse late entry and holes, after which a unit's event numbers are not known."""
    order = line.arrange(np.arange(len(line.stop)))
    if late_entry is None and (is_late := line.entry != 0).any():
        where = locate(line.rows, order[line.first_rows[is_late.argmax()]])
        raise DataError(
            f"Late entry: observation does not begin at time 0 in {where}{and_others(is_late)}, so "
            "WLW cannot number that unit's events. Pass late_entry='restart' to count time and "
            "events from each unit's entry, or fit AndersenGill or NegativeBinomial."
        )
    if (has_hole := line.after_hole).any():
        raise DataError(
            f"A hole comes before {locate(line.rows, order[has_hole.argmax()])}"
            f"{and_others(has_hole)}, so WLW cannot number that unit's later events. Leave out "
            "the rows after a hole, or fit AndersenGill or NegativeBinomial."
        )
