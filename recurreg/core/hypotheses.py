"""Reading the hypotheses of t tests and Wald tests, in every form that statsmodels takes.

The parser of statsmodels is private, and that of formulaic cannot read ``x = -1``. So the names in
a hypothesis are replaced by aliases, and Python parses the rest. Nothing is run.

A *line* is a linear expression: a coefficient for each parameter, and then a constant.
"""

import ast
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.errors import RecurregError, listing

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_hypotheses(given: Any, names: list[str]) -> tuple[Floats, Floats]:
    """Read hypotheses as a matrix and a column of values. Names may keep their backticks."""
    try:
        with np.errstate(all="ignore"):
            lines = _lines(given, names)
        if not (len(lines) and lines[:, :-1].any(axis=1).all()):
            raise ValueError("each hypothesis needs a parameter")
        if not np.isfinite(lines).all():
            raise ValueError("it has a number that is not finite")
    except (TypeError, ValueError) as error:
        raise RecurregError(
            f"Cannot read the hypothesis {given!r}: {error}. The parameters are {listing(names)}."
        ) from error
    return lines[:, :-1], 0 - lines[:, -1:]


def _lines(given: Any, names: list[str]) -> Floats:
    """Give the lines that the hypotheses say are zero, one in each row."""
    if isinstance(given, str):
        return np.array(_equations(_parsed(given, names), len(names)))
    if isinstance(given, Mapping):
        known = dict(enumerate(names)) | dict(enumerate(names, -len(names)))
        return _lines([f"{known.get(x, x)} = {float(y)}" for x, y in given.items()], names)
    if isinstance(given, list | tuple) and given and all(isinstance(x, str) for x in given):
        return np.vstack([_lines(each, names) for each in given])
    if {"coefs", "constants"} <= set(dir(given)):  # patsy's LinearConstraint
        given = given.coefs, given.constants
    elif {"constraint_matrix", "constraint_values"} <= set(dir(given)):  # formulaic's
        given = given.constraint_matrix, given.constraint_values
    matrix, values = given if isinstance(given, tuple) and len(given) == 2 else (given, 0)
    matrix, values = np.atleast_2d(np.asarray(matrix, float)), np.ravel(np.asarray(values, float))
    if matrix.shape[1:] != (len(names),) or len(values) not in (1, len(matrix)):
        raise ValueError("a matrix needs a column for each parameter, and a value for each row")
    return np.column_stack([matrix, -np.broadcast_to(values, len(matrix))])


def _parsed(text: str, names: list[str]) -> ast.expr:
    """Parse a text, in which the parameter at each place becomes ``p0``, ``p1`` and so on."""
    aliases = {name.replace("`", ""): f"p{place}" for place, name in enumerate(names)}
    longest_first = "|".join(map(re.escape, sorted(aliases, key=len, reverse=True)))
    tokens = rf"({longest_first})(?![\w.])|({_NUMBER})|([-+*/(),=])|([^\s=,]+)"
    words = []
    for name, number, sign, other in re.findall(tokens, text.replace("`", "")):
        if other:
            raise ValueError(f"{other!r} is no parameter")
        if number and not np.isfinite(float(number)):
            raise ValueError(f"{number} is too large")
        words.append(aliases[name] if name else str(float(number)) if number else sign)
    try:
        return ast.parse(" ".join(words).replace("=", "=="), mode="eval").body
    except SyntaxError as error:
        raise ValueError("it is not a list of equations, such as 'a = 2 * b, c = 0'") from error


def _equations(node: ast.expr, size: int) -> list[Floats]:
    if isinstance(node, ast.Tuple):
        return [line for each in node.elts for line in _equations(each, size)]
    if isinstance(node, ast.Compare):
        sides = [_line(each, size) for each in (node.left, *node.comparators)]
        return [left - right for left, right in pairwise(sides)]
    return [_line(node, size)]


def _line(node: ast.expr, size: int) -> Floats:
    match node:
        case ast.Name(alias):
            return np.eye(1, size + 1, int(alias[1:]))[0]
        case ast.Constant(float(number)):
            return np.append(np.zeros(size), number)
        case ast.UnaryOp(sign, operand):
            return _line(operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(first, operator, second):
            left, right = _line(first, size), _line(second, size)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if not right[:-1].any():
                return left * right[-1] if isinstance(operator, ast.Mult) else left / right[-1]
            if isinstance(operator, ast.Mult) and not left[:-1].any():
                return left[-1] * right
    raise ValueError("it is not linear in the parameters")
