"""Running the syntax tree of an expression. No text is parsed here, so what was checked runs.

formulaic's ``stateful_eval`` takes text, which it rewrites and parses again.
"""

import ast
from collections.abc import Mapping
from functools import partial
from typing import Any


def run(tree: ast.Expression, names: Mapping[str, Any], states: dict[str, Any]) -> Any:
    """Evaluate `tree`. Transforms such as ``center`` keep what they learn in `states`."""
    calls: list[ast.Call] = []

    def callee(function: Any, number: int) -> Any:
        if getattr(function, "__is_stateful_transform__", False):
            # Saved fits have their states under this key.
            state = states.setdefault(ast.unparse(calls[number]).replace("\n", " "), {})
            return partial(function, _state=state, _context=names)
        return function

    def hooked(node: Any) -> Any:
        """Copy a node, so that each function passes through `callee` before it is called."""
        if isinstance(node, list):
            return [*map(hooked, node)]
        if not isinstance(node, ast.AST):
            return node
        copy = type(node)(**{field: hooked(value) for field, value in ast.iter_fields(node)})
        if isinstance(copy, ast.Call):
            copy.func = _hook("<callee>", copy.func, ast.Constant(len(calls)))
            calls.append(node)  # type: ignore[arg-type]
        return copy

    code = compile(ast.fix_missing_locations(hooked(tree)), "<formula>", "eval")
    return eval(code, {**names, "<callee>": callee})


def _hook(name: str, *arguments: ast.expr) -> ast.Call:
    """Call one of our own functions, by a name that no formula can spell."""
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
