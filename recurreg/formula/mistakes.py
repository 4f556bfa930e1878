"""Detecting common mistakes in formulas, where the formula does not say what was meant."""

import ast
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from recurreg.data.recur import Recur, Surv
from recurreg.errors import FormulaError, listing, warn
from recurreg.formula.parsing import ParsedFormula

#: The arguments of the response that are known when a row begins. The others are outcomes.
_KNOWN_AT_THE_START = ("start", "entry", "id", "origin", "unit")


def warn_of_outcomes(left: ast.Call, columns: Mapping[str, Any], covariates: list[Any]) -> None:
    """Warn if one of the `covariates` is also an outcome, such as the stop time or the event.

    `columns` maps each name in the call `left` to its column of the data.
    """
    known, outcomes = set[str](), list[str]()
    for role, argument in by_role(left).items():
        if role in _KNOWN_AT_THE_START:
            known.update(node.id for node in ast.walk(argument) if isinstance(node, ast.Name))
        else:
            outcomes += _measured(argument)
    found = [columns[name] for name in outcomes if name in columns and name not in known]
    if both := [name for name in dict.fromkeys(found) if name in covariates]:
        warn(
            f"{listing(both)} {'is' if len(both) == 1 else 'are'} on both sides of the formula. "
            "A covariate must be known when its row begins: one that tells when or how the row "
            "ends shows an effect even where there is none. For an effect that changes with time, "
            "write x + tt(x, np.log); or split the rows at fixed times, number the periods in a "
            "column, and write x:C(period)."
        )


def rs_order(formula: ParsedFormula, evaluate: Callable[[ast.expr], Any]) -> FormulaError | None:
    """Return a helpful error if the response looks like R's ``Surv(start, stop, event)``."""
    call = formula.call
    if ast.unparse(call.func) != "Surv" or len(call.args) != 3:
        return None
    stops, events = (pd.Series(evaluate(each)).dropna() for each in call.args[1:])
    if events.nunique() > 2 or stops.nunique() <= 2 or stops.isin([0, 1]).mean() > 0.5:
        return None
    start, stop, event = (formula.spell(f"({ast.unparse(each)})")[1:-1] for each in call.args)
    return FormulaError(
        f"Surv() takes a time, an event and an entry time, in that order, but {stop} is not coded "
        f"0 and 1. For R's Surv(start, stop, event), write Recur({start}, {stop}, {event}, id) "
        "with the column that names each unit; or if each unit has one row, "
        f"Surv({stop}, {event}, entry={start})."
    )


def by_role(call: ast.Call) -> dict[str | None, ast.expr]:
    """Give the arguments of the left side by the names of their parameters."""
    roles = inspect.signature(Surv if ast.unparse(call.func) == "Surv" else Recur).parameters
    named = {each.arg: each.value for each in call.keywords}
    return {**dict(zip(roles, call.args, strict=False)), **named}


def _measured(node: ast.AST) -> list[str]:
    """List the names in an argument, leaving out any that only give its origin or its scale.

    For ``(end - sold) / rate``, the list holds only ``end``.
    """
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div):
        return _measured(node.left) or _measured(node.right)
    return [name for child in ast.iter_child_nodes(node) for name in _measured(child)]
