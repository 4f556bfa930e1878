"""Conditions on the lines of a table, such as ``kind == 'repair' and cost > 0``.

A condition is held to the allow-list of saved formulas, and runs under the same guard.
"""

import ast
import copy
import re
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools
from recurreg.data import columns
from recurreg.data.dates import looks_like_dates, read_dates
from recurreg.data.ids import loose_keys
from recurreg.data.labels import warn_of_lookalikes
from recurreg.data.table import Table
from recurreg.errors import DataError, FormulaError, RecurregError, quote, suggest, warn
from recurreg.formula.evaluation import run
from recurreg.formula.grammar import MOST_CHARACTERS, syntax_tree
from recurreg.formula.guard import BUILTINS, Guard
from recurreg.formula.parsing import alias_quoted_names
from recurreg.formula.safety import LIBRARIES, first_forbidden
from recurreg.formula.transforms import FUNCTIONS

_EQUALITY = (ast.Eq, ast.NotEq)
_EXAMPLE = "kind == 'repair' and cost > 0"


def holds(condition: Any, table: Table, role: str, dayfirst: bool | None = None) -> Bools:
    """Tell on which lines a condition is true. Where it is blank, it is false.

    The `condition` is an expression, the name of a column of flags, or a flag for each line. The
    `role` is the option that it was given for.
    """
    if not isinstance(condition, str):
        column = columns.as_column(condition, role, table.index)
    elif condition in table:
        column = table[condition]
    else:
        value = _evaluate(condition, table, role, dayfirst)
        column = columns.as_column(value, condition, table.index, rename=True)
    remedy = (
        f"For {role}, mark a line with 1 or yes, and the others with 0, no or a blank; or give a "
        f"condition, such as {_EXAMPLE!r}."
    )
    flags = np.nan_to_num(columns.as_flags(column, remedy))
    columns.refuse(column, (flags != 0) & (flags != 1), remedy)
    return flags == 1


def names_in(condition: str) -> list[str]:
    """List every word of a condition that may be the name of a column."""
    text, aliases = alias_quoted_names(condition)
    return [condition, *aliases.values(), *re.findall(r"\w+", text)]


def _evaluate(condition: str, table: Table, role: str, dayfirst: bool | None) -> Any:
    subject = f"The condition for {role}, {condition!r:.300},"
    text, aliases = alias_quoted_names(condition[: MOST_CHARACTERS + 1])
    try:
        if len(condition) > MOST_CHARACTERS:
            raise SyntaxError("it is too long")
        tree = _Elementwise().visit(syntax_tree(text.strip()))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise FormulaError(
            f"{subject} is neither a column nor an expression such as {_EXAMPLE!r}. Compare with "
            "==, put text in quotes, and put a name that holds spaces in `backticks`."
        ) from error
    if (forbidden := first_forbidden(tree)) is not None:
        raise FormulaError(
            f"{subject} has {ast.unparse(forbidden)!r:.200}, which is not on the list of names and "
            "operators that a condition may use. Work it out as a column of the data."
        )
    binder = _Binder(lambda name: table[aliases.get(name, name)], dayfirst)
    tree = binder.visit(tree)
    try:
        with np.errstate(all="ignore"):
            return run(tree, {**FUNCTIONS, **binder.values}, {}, Guard())
    except (RecurregError, Warning):  # a warning is raised if the caller asked for that
        raise
    except Exception as error:
        reason = str(error).partition(", which the formula of a saved fit")[0].rstrip(".")
        raise FormulaError(
            f"{subject} cannot be evaluated: {reason:.300}. Join comparisons with 'and' and 'or'; "
            "with & and |, each needs its own brackets."
        ) from error


class _Elementwise(ast.NodeTransformer):
    """Rewrites ``and``, ``or``, ``not``, ``in`` and ``a < x < b`` so that they work on columns."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return _joined([_truth(self.visit(each)) for each in node.values], operator)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return ast.UnaryOp(ast.Invert(), _truth(self.visit(node.operand)))
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        operands = [self.visit(each) for each in [node.left, *node.comparators]]
        if len(operands) > 2 and not all(map(_is_simple, operands[1:-1])):
            return node  # repeating a long middle operand could double the work at every level
        parts: list[ast.expr] = []
        for operator, (left, right) in zip(node.ops, pairwise(operands), strict=True):
            left = copy.deepcopy(left) if parts else left  # later steps change nodes in place
            if isinstance(operator, ast.In | ast.NotIn):
                among = ast.Call(ast.Attribute(left, "isin", ast.Load()), [right], [])
                is_in = isinstance(operator, ast.In)
                parts.append(among if is_in else ast.UnaryOp(ast.Invert(), among))
            else:
                parts.append(ast.Compare(left, [operator], [right]))
        return _joined(parts, ast.BitAnd())


def _joined(parts: list[ast.expr], operator: ast.operator) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), parts)


def _truth(node: ast.expr) -> ast.expr:
    """Let a bare column of flags, such as 1 and 0 or yes and no, stand for a condition."""
    return ast.Compare(node, [ast.Eq()], [ast.Constant(1)]) if isinstance(node, ast.Name) else node


def _is_simple(node: ast.expr) -> bool:
    return not any(isinstance(each, ast.BinOp | ast.Compare) for each in ast.walk(node))


class _Binder(ast.NodeTransformer):
    """Fetches the columns of a condition, each in the type of the values it is compared with.

    A reader may have kept ids as text, or turned yes into 1. Compared as they stand, ``id != 0``
    would then be true on every line, and ``paid == 'yes'`` on none.
    """

    def __init__(self, fetch: Callable[[str], pd.Series], dayfirst: bool | None) -> None:
        self._fetch, self._dayfirst = fetch, dayfirst
        self.values: dict[str, Any] = {}

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in (*LIBRARIES, *BUILTINS):
            return node
        return self._bound(self._typed(self._fetch(node.id)))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        match node:
            case ast.Compare(ast.Name() as name, [operator], [other]) if _literals(other):
                column, values = self._alike(name, [other], isinstance(operator, _EQUALITY))
                return ast.Compare(column, [operator], values)
            case ast.Compare(other, [operator], [ast.Name() as name]) if _literals(other):
                column, values = self._alike(name, [other], isinstance(operator, _EQUALITY))
                return ast.Compare(values[0], [operator], [column])
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node.func:
            case ast.Attribute(ast.Name() as name, "isin" | "between" as method) if all(
                map(_literals, node.args or [name])
            ):
                column, values = self._alike(name, node.args, method == "isin")
                keywords = [*map(self.visit, node.keywords)]
                return ast.Call(ast.Attribute(column, method, ast.Load()), values, keywords)
            case ast.Name():
                return ast.Call(
                    node.func, [*map(self.visit, node.args)], [*map(self.visit, node.keywords)]
                )
        return self.generic_visit(node)

    def _bound(self, value: Any) -> ast.expr:
        self.values[name := f"<value {len(self.values)}>"] = value
        return ast.Name(name, ast.Load())

    def _typed(self, column: pd.Series) -> pd.Series:
        """Read text that spells dates as dates, since as text they would sort wrongly."""
        if columns.kind_of(column) == "number":
            if isinstance(column.dtype, np.dtype) or not column.hasnans:
                return column
            return columns.with_values(column, columns.as_numbers(column))  # NA would spread
        if columns.kind_of(column) != "label":
            return column
        codes, labels = columns.factorize(column)
        texts = np.array([*(str(each).strip() for each in labels), np.nan], dtype=object)
        column = columns.with_values(column, texts[codes]).astype(object)
        return read_dates(column, self._dayfirst) if looks_like_dates(column) else column

    def _alike(
        self, name: ast.Name, others: list[ast.expr], is_equality: bool
    ) -> tuple[ast.expr, list[ast.expr]]:
        """Bind a column, and the literals that it is compared with, as values of one type."""
        column = self._typed(self._fetch(name.id))
        literals = [each for other in others for each in _literals(other)]
        kind, has_text = columns.kind_of(column), any(isinstance(x, str) for x in literals)
        if kind == "label" and not has_text:
            column = _numbers_in(column)
        elif kind == "label" and is_equality:
            _warn_of_near_misses(column, [*map(str, literals)])

        def converted(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [*map(converted, value)]
            if kind == "label":
                return str(value) if has_text else value
            return self._like(column, value) if isinstance(value, str) else value

        values = [self._bound(converted(ast.literal_eval(each))) for each in others]
        return self._bound(column), values

    def _like(self, column: pd.Series, text: str) -> Any:
        """Read a text as a value of a column of dates or numbers."""
        if columns.kind_of(column) == "date":
            date = read_dates(pd.Series([text], name="the condition"), self._dayfirst).iloc[0]
            zone = read_dates(column, None).dt.tz
            return date if date.tz and zone else date.tz_localize(None).tz_localize(zone)
        number = _as_number(text)
        if np.isnan(number):
            raise DataError(
                f"{quote(column.name)} holds numbers, but is compared with {quote(text)}. Compare "
                "it with a number."
            )
        return number


def _literals(node: ast.expr) -> list[Any]:
    """Give the values of a number, a text or a list of them; for anything else, none."""
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError, OverflowError):
        return []
    values = list(value) if isinstance(value, list | tuple) else [value]
    return values if all(isinstance(each, str | int | float) for each in values) else []


def _as_number(text: str) -> float:
    return float(pd.to_numeric(columns.TRUTHS.get(text.strip().lower(), text), errors="coerce"))


def _numbers_in(column: pd.Series) -> pd.Series:
    """Read the numbers in a column of text. Any other text is unequal to every number."""
    codes, texts = pd.factorize(column)
    numbers = np.array([*map(_as_number, texts), np.nan])
    if len(texts) and np.isnan(numbers).all():
        raise DataError(
            f"{quote(column.name)} holds text, such as {quote(texts[0])}, but is used as a number. "
            "Compare it with text in quotes."
        )
    return columns.with_values(column, numbers[codes])


def _warn_of_near_misses(column: pd.Series, texts: list[str]) -> None:
    """Warn of a text that no line has, or that some lines spell a little differently."""
    present = pd.Index(column.dropna().unique(), dtype=object)
    for text in texts:
        if len(present) and text not in present:
            warn(f"No line has {quote(text)} in {quote(column.name)}. {suggest(text, present)}")
    if len(present):
        alike = present[loose_keys(present).isin(loose_keys(pd.Index(texts, dtype=object)))]
        if not alike.isin(texts).all():
            warn_of_lookalikes(column[column.isin(alike)])
