"""From rows to Ghosh and Lin's estimating equations."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.core.lives import FollowUp
from recurreg.core.records import ModelData, ModelInfo, Problem
from recurreg.data import columns
from recurreg.data.columns import and_others
from recurreg.data.covariates import Covariates
from recurreg.data.recur import Recur, line_up, refuse_values
from recurreg.errors import DataError, RecurregError
from recurreg.numerics.newton import Origin
from recurreg.numerics.terminal.ghosh_lin import MeanEquations, Stratum, members_of
from recurreg.numerics.terminal.lives import Lives

_MOST_CENSORING_STRATA = 200
_FIXED = (
    "GhoshLin keeps the dead at risk, so it needs values that are known after death. Use each "
    "unit's value at the start, or fit JointFrailty."
)


@dataclass(frozen=True, eq=False)
class MeanProblem(Problem):
    """The units, in strata that each have a baseline mean and their own curves of censoring."""

    follow_up: FollowUp
    count_terminal: bool
    censoring: Ints
    """The censoring stratum of each unit."""
    strata: list[Stratum]
    null: Origin

    @classmethod
    def of(
        cls, rows: Recur, covariates: Covariates, weights: Any, count_terminal: bool, censoring: Any
    ) -> Self:
        """Check that the units are followed from age 0, and that every effect can be estimated."""
        if not isinstance(count_terminal, bool | np.bool_):
            raise RecurregError(f"count_terminal={count_terminal!r} must be True or False.")
        data = ModelData.of(rows, covariates, weights)
        follow_up = FollowUp.of("GhoshLin", data)
        follow_up.require_fixed_covariates(_FIXED)
        follow_up.require_fixed("The stratum", data.strata, _FIXED)
        if (is_late := follow_up.lives.start > 0).any():
            raise DataError(
                "GhoshLin does not allow for late entry, and observation begins after age 0 in "
                f"{follow_up.locate(follow_up.source[is_late.argmax()])}{and_others(is_late)}. "
                "Leave those units out, or use MCF or JointFrailty, which allow for it."
            )
        codes = _censoring_strata(follow_up, censoring)
        lives = follow_up.lives.counting_deaths() if count_terminal else follow_up.lives
        info = ModelInfo.of("GhoshLin", data, data.column_names, follow_up.event)
        total = float(lives.weights[lives.event_spell].sum())
        info = replace(info, n_events=len(lives.event_time), total_events=total)
        labels = data.strata[follow_up.source]
        if len(np.unique(labels)) < info.n_strata:
            raise DataError("A stratum has no unit that the model can use. Leave its rows out.")
        strata = in_strata(lives, labels, codes)
        null = MeanEquations(strata, np.zeros(len(lives.x)))
        expected = np.empty(len(lives.unit))
        for part in null.parts:
            expected[part.stratum.lives.unit] = part.stratum.lives.weights * part.expected
        with np.errstate(over="ignore", invalid="ignore"):  # the check names such a column
            follow_up.require_estimable(
                null.information, expected, "the units at risk at each event"
            )
        origin = Origin.of(null)
        return cls(
            data, info, follow_up.notes, follow_up, bool(count_terminal), codes, strata, origin
        )

    def at(self, params: Floats) -> MeanEquations:
        """Evaluate the estimating equations."""
        return MeanEquations(self.strata, params)


def in_strata(lives: Lives, labels: Ints, censoring: Ints) -> list[Stratum]:
    """Divide units of one spell each by their `labels`, and skip any label that none has."""
    size = int(labels.max()) + 1
    pairs = zip(members_of(labels, size), members_of(labels[lives.event_spell], size), strict=True)
    return [Stratum(lives.take(own, events), censoring[own]) for own, events in pairs if len(own)]


def _censoring_strata(follow_up: FollowUp, given: Any) -> Ints:
    """Read the option ``censoring_strata=`` as a number for each unit."""
    if given is None:
        return np.zeros(len(follow_up.source), dtype=np.intp)
    if isinstance(given, str):
        raise RecurregError("censoring_strata= names a column only in from_formula(). Pass values.")
    data = follow_up.data
    column = line_up(data.rows, given, "censoring_strata")
    codes, labels = columns.factorize(column)
    is_blank = (codes < 0) & data.covariates.blanks.complete
    refuse_values(data.rows, column, is_blank, "Give every unit its censoring stratum.")
    if len(labels) > _MOST_CENSORING_STRATA:
        raise DataError(
            f"censoring_strata= has {len(labels):,} values, and each needs enough units for "
            "a curve. Name a column with few values, or cut a number into bands."
        )
    follow_up.require_fixed("The censoring stratum", data.complete(codes))
    return data.complete(codes)[follow_up.source]
