"""Evaluating the syntax tree of an expression.

No text is parsed here, so the tree that was checked for safety is exactly what runs. That rules out
formulaic's ``stateful_eval``, which takes text, rewrites it and parses it again.
"""

import ast
from collections.abc import Mapping
from functools import partial
from typing import Any

from recurreg.formula.guard import BUILTINS, Guard


def run(
    tree: ast.Expression, names: Mapping[str, Any], states: dict[str, Any], guard: Guard | None
) -> Any:
    """Evaluate `tree`. Transforms such as ``center`` keep what they learn in `states`."""
    calls: list[ast.Call] = []

    def callee(function: Any, number: int) -> Any:
        if _is_stateful(function):
            state = states.setdefault(state_key(calls[number]), {})
            function = partial(function, _state=state, _context=names)
        return guard.callee(function, calls[number]) if guard else function

    def hooked(node: Any) -> Any:
        """Copy a node, routing its calls through `callee` and its operands through any guard."""
        if isinstance(node, list):
            return [*map(hooked, node)]
        if not isinstance(node, ast.AST):
            return node
        copy = type(node)(**{field: hooked(value) for field, value in ast.iter_fields(node)})
        if isinstance(copy, ast.Call):
            copy.func = _hook("<callee>", copy.func, ast.Constant(len(calls)))
            calls.append(node)  # type: ignore[arg-type]
        elif guard and isinstance(copy, ast.BinOp):
            return _hook("<operate>", ast.Constant(type(copy.op).__name__), copy.left, copy.right)
        elif guard and isinstance(copy, ast.Compare):
            copy.left = _hook("<operand>", copy.left)
            copy.comparators = [_hook("<operand>", each) for each in copy.comparators]
        return copy

    code = compile(ast.fix_missing_locations(hooked(tree)), "<formula>", "eval")
    if guard is None:
        return eval(code, {**names, "<callee>": callee})
    hooks = {"<callee>": callee, "<operate>": guard.operate, "<operand>": guard.operand}
    return guard.result(eval(code, {**names, **hooks, "__builtins__": BUILTINS}))


def state_key(call: ast.Call) -> str:
    """Give the key of a transform's state. Saved fits use it too, so it must not change."""
    return ast.unparse(call).replace("\n", " ")


def _is_stateful(function: Any) -> bool:
    """Tell a transform that learns from the rows by formulaic's private mark, or its keywords."""
    keywords = getattr(function, "__kwdefaults__", None) or {}
    return getattr(function, "__is_stateful_transform__", {"_state", "_context"} <= set(keywords))


def _hook(name: str, *arguments: ast.expr) -> ast.Call:
    """Build a call to one of our hooks. Its `name` is no identifier, so no formula can use it."""
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
