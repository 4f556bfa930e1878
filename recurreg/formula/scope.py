"""Resolving the names in a formula, and evaluating its expressions."""

import ast
import builtins
import inspect
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from recurreg.data.columns import kind_of
from recurreg.data.recur import Counts, Recur, Surv
from recurreg.data.table import Table
from recurreg.errors import FormulaError, RecurregError, quote, suggest
from recurreg.formula.evaluation import run
from recurreg.formula.factors import categorical
from recurreg.formula.guard import Guard
from recurreg.formula.parsing import RESPONSES, ParsedFormula
from recurreg.formula.transforms import FUNCTIONS

_OURS = {"Recur": Recur, "Surv": Surv, "Counts": Counts, "C": categorical}
_FUNCTIONS: dict[str, Any] = {**FUNCTIONS, **_OURS}
_SPELT_HERE = {"factor": "C", "ns": "cr", "sqrt": "np.sqrt", "log1p": "np.log1p"}
_HABITS_FROM_R = {
    **{name: f"Write {ours}()." for name, ours in _SPELT_HERE.items()},
    "frailty": "Leave the term out, and pass frailty='gamma' to give each unit a frailty.",
    "pspline": "Write cr(x, df=4) for a smooth curve.",
}
_MINDS_BLANKS = re.compile(
    r"\b(fillna|(is|not)(na|null)|isnan|isfinite|nan_to_num|combine_first)\b"
)


@dataclass
class Scope:
    """Resolves each name in a formula once, to a column or to a variable of the caller.

    Values for the rows come only from the table. If ``eval`` resolved the names, a missing column
    ``id`` would become Python's builtin, and a missing ``brand`` any variable with that name.
    """

    formula: ParsedFormula
    columns: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each expression, the column that each of its names refers to."""
    borrowed: dict[str, Any] = field(default_factory=dict)
    """The caller's functions and constants that the formula uses."""
    as_levels: set[str] = field(default_factory=set)
    """The names used inside ``C()``. Their integers label levels, so they are not made floats."""
    state: dict[str, Any] = field(default_factory=dict)
    """What transforms learnt from the fitted rows: means, knots and the like."""
    former: dict[str, Any] = field(default_factory=dict)
    """The earlier definitions of functions that have changed since a saved fit was made."""
    supplied: dict[str, Any] = field(default_factory=dict)
    """What transforms need besides their arguments, under names that no formula can spell."""
    guard: Guard | None = None
    """The guard that limits evaluation, if the formula comes from a file that is not trusted."""

    @property
    def replaced(self) -> list[str]:
        """The standard formula functions that the caller has overridden with their own."""
        return [
            name
            for name, own in self.borrowed.items()
            if callable(own)
            and (name in _FUNCTIONS or name == "abs")
            and not any(own is usual for usual in (_FUNCTIONS.get(name), getattr(np, name, None)))
        ]

    def resolve(self, expression: str, table: Table, caller: Mapping[str, Any]) -> None:
        """Find what every name in `expression` refers to, or raise."""
        found = self.columns.setdefault(expression, {})
        if expression in self.formula.bare or expression.isidentifier():
            found[expression] = self._column(expression, table)
            return
        tree = self.formula.trees[expression]
        for node in ast.walk(tree):
            if (dotted := _dotted(node)) and dotted in table:
                raise FormulaError(f"Put a name that holds a dot in backticks: `{dotted}`.")
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        callees = {call.func for call in calls}
        must_be_columns = {arg for call in calls if _calls(call, *RESPONSES) for arg in call.args}
        for node in _free_names(tree):
            name = node.id
            is_column = name in table or name in self.formula.aliases or node in must_be_columns
            if node in callees:
                self._find_function(name, caller)
            elif is_column or not self._find_constant(name, caller, len(table)):
                found[name] = self._column(name, table)
        if not found:  # in C(brand), a variable called brand must not replace the column
            for node in _free_names(tree):
                if node not in callees and node.id not in _FUNCTIONS:
                    self._column(node.id, table)
        for call in calls:
            if _calls(call, "C"):
                self.as_levels.update(node.id for node in _free_names(call))

    def needed(self, expressions: Iterable[str]) -> list[Any]:
        """List the columns that `expressions` read."""
        return list(dict.fromkeys(c for each in expressions for c in self.columns[each].values()))

    def read_by(self, expression: str, part: ast.expr | None) -> dict[str, Any]:
        """Give the column that each name refers to in an expression, or in one `part` of it."""
        found = self.columns[expression]
        if part is None:
            return found
        return {node.id: found[node.id] for node in _free_names(part) if node.id in found}

    def labelling(self, index: pd.Index) -> "Scope":
        """Make a scope whose response has the labels in `index`, even if given only arrays."""
        labelled = {name: partial(_labelled, _OURS[name], index) for name in RESPONSES}
        return replace(self, supplied=self.supplied | labelled)

    def blind_to_blanks(self, response: str) -> list[Any]:
        """List the columns whose blanks could go unnoticed in an argument of `response`.

        For example, ``x == 2`` is False where x is blank, so a blank would be read as no event.
        """
        call = self.formula.call
        names = (
            node.id
            for argument in [*call.args, *(keyword.value for keyword in call.keywords)]
            if not isinstance(argument, ast.Name)
            and not _MINDS_BLANKS.search(ast.unparse(argument))
            for node in _free_names(argument)
        )
        found = self.columns[response]
        return list(dict.fromkeys(found[name] for name in names if name in found))

    def evaluate(
        self,
        expression: str,
        data: Mapping[Any, pd.Series],
        widen: bool = True,
        part: ast.expr | None = None,
    ) -> Any:
        """Evaluate a resolved expression, or one `part` of its tree.

        With `widen`, numeric columns are first converted to ``float64``. Without it, integers stay
        integers, as ids must, but those used in arithmetic become ``int64`` to avoid overflow.
        """
        values = {name: data[column] for name, column in self.read_by(expression, part).items()}
        if widen:
            values = {name: _plain(each, name in self.as_levels) for name, each in values.items()}
        if expression in values:
            return values[expression]
        tree = ast.Expression(part) if part else self.formula.trees[expression]
        if not widen:
            values |= {name: _as_int64(values[name]) for name in _operands(tree) if name in values}
        with self.evaluating(expression):
            names = {**_FUNCTIONS, **self.former, **self.borrowed, **self.supplied, **values}
            return run(tree, names, self.state, self.guard)

    @contextmanager
    def evaluating(self, expression: str) -> Iterator[None]:
        """Turn any failure inside the block into an error that names the `expression`."""
        try:
            # log(0) and its like are reported afterwards, with the row that caused them.
            with np.errstate(all="ignore"):
                yield
        # A Warning arrives here if the caller made warnings errors.
        except (RecurregError, Warning):
            raise
        except Exception as error:
            shown = self.formula.spell(expression)
            raise FormulaError(f"Cannot evaluate {shown:.500}: {error}") from error

    def _column(self, name: str, table: Table) -> Any:
        name = self.formula.aliases.get(name, name)
        if name in table:
            return name
        for column in table.names:  # Python's parser turns the micro sign into a Greek mu
            if unicodedata.normalize("NFKC", str(column)) == name:
                return column
        raise FormulaError(f"The data have no column {quote(name)}. {suggest(name, table.names)}")

    def _find_function(self, name: str, caller: Mapping[str, Any]) -> None:
        if name not in _OURS and callable(caller.get(name)) and not _gives_way(name, caller):
            self.borrowed[name] = caller[name]
        elif name not in _FUNCTIONS and not hasattr(builtins, name):
            known = [*_FUNCTIONS, "strata", "offset", "cluster", "tt"]
            if name in known:
                raise FormulaError(f"{name}() must be a term of its own: add it with a +.")
            hint = _HABITS_FROM_R.get(name) or suggest(name, known)
            raise FormulaError(f"The function {name}() is not defined. {hint}")

    def _find_constant(self, name: str, caller: Mapping[str, Any], n_rows: int) -> bool:
        is_own = name in caller and caller[name] is not _FUNCTIONS.get(name, self)
        if is_own and not _gives_way(name, caller):
            require_constant(name, caller[name], n_rows)
            self.borrowed[name] = caller[name]
            return True
        return name in _FUNCTIONS or name in ("int", "float", "str", "bool")


def require_constant(name: str, value: Any, n_rows: int) -> None:
    """Refuse a variable of the caller that is as long as the table."""
    if isinstance(value, pd.Series | np.ndarray) and value.shape[:1] == (n_rows,):
        raise FormulaError(
            f"{quote(name)} has a value for each row but is not a column of the data. "
            "Add it to the data, so that it stays in line with the rows."
        )


def callers_names(depth: int) -> Mapping[str, Any]:
    """The variables visible `depth` frames above the function that asks."""
    frame = inspect.currentframe()
    for _ in range(depth + 1):
        frame = frame.f_back if frame else None
    return {**frame.f_globals, **frame.f_locals} if frame else {}


def _labelled(response: Any, index: pd.Index, /, *arguments: Any, **keywords: Any) -> Recur:
    def column(values: Any) -> Any:
        is_array = not isinstance(values, pd.Series) and np.shape(values) == index.shape
        return pd.Series(values, index) if is_array else values

    return response(*map(column, arguments), **{key: column(x) for key, x in keywords.items()})


def _gives_way(name: str, caller: Mapping[str, Any]) -> bool:
    """Tell whether the caller's `name` is only an import from patsy or formulaic.

    If it is, as ``bs`` or ``Treatment`` often is, our function of that name is used instead.
    """
    is_from_patsy = str(getattr(caller[name], "__module__", "")).startswith("patsy")
    return name in _FUNCTIONS and (is_from_patsy or caller[name] is TRANSFORMS.get(name))


def _calls(call: ast.Call, *names: str) -> bool:
    return isinstance(call.func, ast.Name) and call.func.id in names


def _dotted(node: ast.AST) -> str | None:
    """Return the text of a dotted name such as ``car.brand``, or None for any other node."""
    parts = []
    while isinstance(node, ast.Attribute):
        parts.append(node.attr)
        node = node.value
    return ".".join([node.id, *parts[::-1]]) if parts and isinstance(node, ast.Name) else None


def _free_names(tree: ast.AST) -> list[ast.Name]:
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    return [node for node in names if node.id not in bound]


def _operands(tree: ast.Expression) -> set[str]:
    """Find the names in `tree`, except those passed unchanged to ``Recur()`` or ``Surv()``."""
    passed_on: list[ast.AST] = []
    if isinstance(call := tree.body, ast.Call) and _calls(call, *RESPONSES):
        passed_on = [*call.args, *(each.value for each in call.keywords)]
    return {node.id for node in _free_names(tree) if node not in passed_on}


def _as_int64(column: pd.Series) -> pd.Series:
    """Convert narrow or unsigned integers to ``int64``. In ``uint16``, 3000 * 24 gives 6464."""
    if column.dtype.kind not in "iu" or (
        column.dtype.kind == "u" and (column.astype(float) >= 2.0**63).any()
    ):
        return column
    return column.astype(np.int64 if isinstance(column.dtype, np.dtype) else "Int64")


def _plain(column: pd.Series, keep_whole: bool) -> pd.Series:
    """Convert nullable and narrow numeric types to NumPy's widest, so products do not overflow."""
    if column.dtype == np.float64 or kind_of(column) != "number":
        return column
    kind = (column.infer_objects() if column.dtype == object else column).dtype.kind
    if kind == "b":
        return column.astype(bool)
    return column.astype(np.int64 if keep_whole and kind in "iu" else np.float64)
