"""Settling a design from the partitions of a table, as `FormulaDesign.build` does from a whole one.

The transforms are learnt first, from the innermost outwards. One more pass then gathers the levels,
and checks that no expression depends on other rows in any other way.
"""

import ast
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools
from recurreg.data.columns import as_column, as_flags
from recurreg.data.covariates import Strata
from recurreg.data.table import Table
from recurreg.formula.design import FormulaDesign, filled_column
from recurreg.formula.evaluation import state_key
from recurreg.formula.factors import as_labels, emptied, without_coding
from recurreg.formula.learners import LEARNERS, Learner, learner
from recurreg.formula.pieces import Ask, Data, Piece, Question, not_by_partition
from recurreg.formula.pooling import EVENTS
from recurreg.formula.trials import Trial, refuse_plain_dependence
from recurreg.formula.witnesses import Witnesses

#: The keywords by which a function may be given its column.
_COLUMN_KEYWORDS = ("x", "data", "column", "values")
_STRATA = "<strata>"
#: A function that hands back its arguments, so that those of any call can be evaluated.
_ARGUMENTS = ast.parse("lambda *_args, **_keywords: (_args, _keywords)", mode="eval").body
_Examined = tuple[Witnesses | None, Trial | None]


def is_plain(design: FormulaDesign) -> bool:
    """Tell whether a formula has nothing to learn, provided that its covariates are numbers."""
    pieces = [*Piece.on_the_left(design).values(), *Piece.on_the_right(design).values()]
    return not design.formula.strata and all(each.is_bare or not each.columns for each in pieces)


def settle(design: FormulaDesign, ask: Ask, text_columns: Collection[Any]) -> None:
    """Learn all that a design needs. A bare column can have levels only if it is text."""
    left, right = Piece.on_the_left(design), Piece.on_the_right(design)
    for piece in [*left.values(), *right.values()]:
        refuse_plain_dependence(piece)
    _learn_transforms(list(right.values()), left.get("event"), ask)

    questions: dict[Any, Question] = {}
    for piece in left.values():
        if piece.columns and not piece.is_bare:
            questions[piece] = Question(
                piece.columns, partial(_try_argument, piece), Trial.check_groups
            )
    for code, piece in right.items():
        if piece.columns and (not piece.is_bare or piece.columns[0] in text_columns):
            examine = partial(_examine, piece, code in design.formula.factors)
            questions[code] = Question(piece.columns, examine, _conclude)
    if strata := [replace(right[each], widen=False) for each in design.formula.strata]:
        columns = [name for each in strata for name in each.columns]
        questions[_STRATA] = Question(columns, partial(_combinations, strata))
    answers = ask(questions, "Finding levels") if questions else {}

    for code, piece in right.items():
        witnesses, on_no_rows = answers.get(code, (None, None))
        if on_no_rows is not None:
            design.on_no_rows[code] = on_no_rows
        if witnesses is not None:
            rows = _in_best_order(witnesses, [piece])
            design.coder.prepare(piece.name, piece.evaluate(rows), rows.index, fitting=True)
    if strata:
        rows = _in_best_order(answers[_STRATA], strata)
        found = Strata.of([_stratum(each, rows, rows.index) for each in strata], None)
        design.strata = found.labels if found else None
    design.coder.is_settled = True


def _learn_transforms(pieces: list[Piece], event: Piece | None, ask: Ask) -> None:
    """Run the learners of all the expressions side by side, so that they share their passes."""
    learners = {piece: _learn_calls(piece, event) for piece in pieces if not piece.is_bare}
    answers = dict.fromkeys(learners)
    while True:
        questions = {}
        for piece, answer in answers.items():
            with piece.scope.evaluating(piece.expression):
                try:
                    questions[piece] = learners[piece].send(answer)
                except StopIteration:
                    continue
        if not questions:
            return
        answers = ask(questions, "Learning transforms")


def _learn_calls(piece: Piece, event: Piece | None) -> Learner:
    """Learn the transforms of one expression, each after those inside it."""
    scope = piece.scope
    for call in _innermost_first(piece.tree):
        name = ast.unparse(call.func)
        if name not in (*LEARNERS, "pool", "C") or name in scope.borrowed:
            continue
        columns = [*call.args[:1], *(x.value for x in call.keywords if x.arg in _COLUMN_KEYWORDS)]
        keywords = [each for each in call.keywords if each.value not in columns]
        options = piece.within(ast.Call(_ARGUMENTS, call.args[1:], keywords))
        if options.columns:  # as in knots=np.quantile(x, 0.5)
            raise not_by_partition(piece.within(call).name)
        if name == "C" or not columns or state_key(call) in scope.state:
            continue
        x = piece.within(columns[0])
        if name in LEARNERS:
            scope.state[state_key(call)] = yield from learner(name, x, *options.evaluate({}))
        elif event is not None:
            found = yield Question([*x.columns, *event.columns], partial(_events, x, event))
            with_events = replace(scope, supplied={EVENTS: found.totals})  # it shares the state
            with_events.evaluate(piece.expression, found.rows(), piece.widen, call)
    return scope.state


def _innermost_first(node: ast.AST) -> Iterator[ast.Call]:
    for child in ast.iter_child_nodes(node):
        yield from _innermost_first(child)
    if isinstance(node, ast.Call):
        yield node


def _events(x: Piece, event: Piece, table: Table, complete: Bools) -> Witnesses | None:
    """Count the events of each level of `x` in a partition."""
    if not complete.any():
        return None
    data = x.inputs(table, complete)
    key = as_column(x.evaluate(data), x.name, table.index[complete])
    is_event = as_flags(event.column(table), "Code an event as 1, and anything else as 0.") == 1
    return Witnesses.of(x.name, [key], data, is_event[complete])


def _try_argument(piece: Piece, table: Table, complete: Bools) -> Trial:
    """Try an argument of the response, which is read from incomplete rows too."""
    data = piece.inputs(table)
    return Trial.of(piece, data, piece.evaluate(data))


def _examine(piece: Piece, is_factor: bool, table: Table, complete: Bools) -> _Examined | None:
    """Evaluate a piece of the right side once, both to find its levels and to try it."""
    if not complete.any():
        return None
    value = piece.evaluate(data := piece.inputs(table, complete))
    trial = None if piece.is_bare else Trial.of(piece, data, value)
    if not is_factor or (key := _level_of_each_row(piece, value)) is None:
        return None, trial
    return Witnesses.of(
        piece.name, [as_column(key, piece.name, table.index[complete])], data
    ), trial


def _level_of_each_row(piece: Piece, value: Any) -> Any:
    """Give what a design learns from in a factor, or None for a single column of numbers."""
    if not (isinstance(value, dict) or np.ndim(value) == 2):
        return as_labels(value)
    # Of a basis, the design learns only whether its columns always add up to 1.
    with piece.scope.evaluating(piece.expression):
        total = sum(value.values()) if isinstance(value, dict) else np.asarray(value).sum(axis=1)
        return np.isclose(total, 1, rtol=0, atol=1e-10)


def _conclude(examined: _Examined) -> tuple[Witnesses | None, Any]:
    """Leave the trial's rows on the workers, and give the value on no rows in their place."""
    witnesses, trial = examined
    if trial is None:
        return witnesses, None
    trial.check_groups()
    return witnesses, emptied(trial.piece.evaluate(trial.inputs))


def _combinations(strata: list[Piece], table: Table, complete: Bools) -> Witnesses | None:
    """Find the witnesses of the strata in a partition."""
    if not complete.any():
        return None
    data = {name: x for each in strata for name, x in each.inputs(table, complete).items()}
    keys = [_stratum(each, data, table.index[complete]) for each in strata]
    return Witnesses.of(", ".join(each.name for each in strata), keys, data)


def _stratum(piece: Piece, data: Data, index: pd.Index) -> pd.Series:
    return filled_column(piece.expression, piece.name, index, piece.evaluate(data))


def _in_best_order(witnesses: Witnesses, pieces: list[Piece]) -> pd.DataFrame:
    """Put the commonest witnesses first, so that a rare spelling is the one called a lookalike.

    Only a categorical value can take its order of levels from the rows, so it keeps their order.
    """
    values = (without_coding(each.evaluate(witnesses.rows())) for each in pieces)
    keeps_order = any(isinstance(getattr(x, "dtype", None), pd.CategoricalDtype) for x in values)
    return witnesses.rows(commonest_first=not keeps_order)
