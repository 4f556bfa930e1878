"""Limiting the time and memory that a formula from an untrusted file can use.

`safety` checks the names in the formula, but the values behind them are known only when it runs.
``a * b`` is harmless for two numbers, yet can fill a gigabyte if one of them is a string. The guard
therefore checks each operation as it runs, so that its result can be larger than its operands only
by a bounded factor.
"""

import ast
import operator
import re
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts

from recurreg.data.columns import kind_of
from recurreg.formula.factors import without_coding
from recurreg.formula.grammar import most_columns

#: The only Python builtins that an untrusted formula can use.
BUILTINS = {each.__name__: each for each in (abs, int, float, str, bool)}

_MOST_BITS = 1_024  # every finite float is below 2 ** 1024
_MOST_DECIMALS = 400  # more decimal places than the smallest float needs
_LONGEST = 1_000
_MOST_ENTRIES = 1_000_000
_TYPE_NAME = re.compile(
    r"(u?int|float)(8|16|32|64)?|[iuf][1248]|double|bool(ean)?|str(ing)?|category|object"
    r"|(datetime|timedelta)64\[\w{1,2}\]",
    re.IGNORECASE,
)
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
}


class Guard:
    """Carries out each operation of a formula, after checking its operands."""

    def __init__(self) -> None:
        self._widths: dict[ast.Call, int] = {}

    def operand(self, value: Any) -> Any:
        """Check an operand. A one-column matrix is refused, since it could broadcast to n by n."""
        if _shape(value)[1:] == (1,):
            _refuse("computes with a table of one column")
        return value

    def result(self, value: Any) -> Any:
        """Check the value of a whole expression, and return it."""
        if isinstance(value, list | tuple):
            _shape(value)
        return value

    def operate(self, name: str, left: Any, right: Any) -> Any:
        """Check and apply a binary operator. `name` is the class of its node, such as "Add"."""
        operands = [self.operand(left), self.operand(right)]
        lists = [each for each in operands if isinstance(each, list | tuple)]
        wholes = [int(each) for each in operands if isinstance(each, Integral)]
        if name == "Add":
            if len(lists) == 2 and sum(map(len, lists)) > _LONGEST:
                _refuse(f"makes a list of over {_LONGEST:,} values")
            for each in operands:
                _require_short_texts(each)
        elif name == "Mult" and lists and wholes:
            if np.size(lists[0]) * wholes[0] > _LONGEST:
                _refuse(f"makes a list of over {_LONGEST:,} values")
        elif name in ("Mult", "Mod", "Pow", "MatMult", "LShift"):
            operands = [*map(_numbers, operands)]
            if len(wholes) == 2 and _is_vast(name, *wholes):
                _refuse("makes a number too large for a float")
        return _OPERATORS[name](*operands)

    def callee(self, function: Any, call: ast.Call) -> Callable[..., Any]:
        """Wrap the `function` of a `call`, so that its arguments and its result are checked."""
        return partial(self._call, function, call)

    def _call(self, function: Any, call: ast.Call, /, *args: Any, **options: Any) -> Any:
        name = call.func.attr if isinstance(call.func, ast.Attribute) else ast.unparse(call.func)
        owner = getattr(function, "__self__", None)
        owners = [owner] if isinstance(owner, pd.Series | np.ndarray | np.generic) else []
        given = [*owners, *args, *options.values()]
        if name == "astype":
            _require_plain_cast(*given)
        elif name == "C":
            for each in given:
                _require_coding(each)
        else:
            for each in given:
                _shape(without_coding(each)) if name == "I" else self.operand(each)
            # A transform's saved state also comes from the file, so it is checked too.
            self.operand(getattr(function, "keywords", {}).get("_state"))
        if name == "round":
            decimals = options.get("decimals", given[-1] if len(given) > 1 else 0)
            if np.any(np.abs(decimals) > _MOST_DECIMALS):
                _refuse(f"rounds to over {_MOST_DECIMALS} places")
        value = function(*(map(_numbers, args) if name == "square" else args), **options)
        if isinstance(value, dict | np.ndarray) and name != "I":
            self._widths[call] = len(value) if isinstance(value, dict) else sum(value.shape[1:])
            if sum(self._widths.values()) > 2 * most_columns():
                _refuse(f"works out over {2 * most_columns():,} columns")
        return value


def _refuse(deed: str) -> NoReturn:
    raise ValueError(
        f"it {deed}, which the formula of a saved fit may not. If you trust the file to run code, "
        "pass trusted=True."
    )


def _shape(value: Any) -> tuple[int, ...]:
    """Return the shape of plain data. Refuse anything else, since pandas might call it."""
    if isinstance(value, dict):
        return next((each for each in map(_shape, value.values()) if each[1:] == (1,)), ())
    if isinstance(value, pd.Series | np.ndarray) and value.ndim <= 2:
        return value.shape
    if not isinstance(value, list | tuple):
        _require_single(value)
        return ()
    if not any(isinstance(each, list | tuple) for each in value):
        rows, shape = [value], [len(value)]
    elif all(isinstance(each, list | tuple) for each in value):
        rows, shape = list(value), [len(value), max(map(len, value))]
        if shape[0] * shape[1] > _MOST_ENTRIES:
            _refuse(f"makes a table of over {_MOST_ENTRIES:,} values")
    else:
        _refuse("mixes lists and single values")
    for row in rows:
        for each in row:
            _require_single(each)
    return tuple(shape)


def _require_single(value: Any) -> None:
    if not (np.isscalar(value) or isinstance(value, date | timedelta | None)):
        _refuse(f"uses a {type(value).__name__} where a column or a single value belongs")
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        _refuse("makes a number too large for a float")
    if isinstance(value, str | bytes) and len(value) > _LONGEST:
        _refuse(f"works on a text of over {_LONGEST:,} characters")


def _require_short_texts(value: Any) -> None:
    if isinstance(value, pd.Series | np.ndarray) and value.dtype.kind not in "biufmM":
        _require_single(max(map(str, np.ravel(value)), key=len, default=""))


def _numbers(value: Any) -> Any:
    """Refuse strings, which ``*`` and ``%`` can lengthen, and convert object arrays to floats.

    An object array may hold Python integers, which can grow without limit.
    """
    if isinstance(value, str | bytes):
        _refuse("does arithmetic on text")
    if isinstance(value, list | tuple):
        value = np.asarray(value)
    if not isinstance(value, pd.Series | np.ndarray) or value.dtype.kind in "biufcmM":
        return value
    kind = kind_of(pd.Series(np.ravel(value)))
    if kind == "label":
        _refuse("does arithmetic on text")
    return value.astype(np.float64) if kind == "number" else value


def _is_vast(operation: str, left: int, right: int) -> bool:
    if operation == "Pow":
        return (abs(left).bit_length() - 1) * right > _MOST_BITS
    return operation == "LShift" and right > _MOST_BITS


def _require_plain_cast(values: Any, kind: Any) -> None:
    """Allow only ordinary types in ``astype``. ``"S999999999"`` would take a gigabyte a row."""
    is_named = isinstance(kind, str) and _TYPE_NAME.fullmatch(kind)
    if not (is_named or any(kind is each for each in (int, float, str, bool))):
        _refuse("converts to a type other than a number, a date, a text or a category")
    _require_short_texts(values)


def _require_coding(value: Any) -> None:
    """Check an argument of ``C()``. A contrast matrix may not have more columns than levels."""
    if isinstance(value, Contrasts) or (isinstance(value, type) and issubclass(value, Contrasts)):
        return
    shape = _shape(without_coding(value))
    if isinstance(value, dict) or (len(shape) == 2 and shape[1] > shape[0]):
        _refuse("gives a category more contrasts than levels")
