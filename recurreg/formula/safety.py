"""Holding a formula from a file to names and operators that can only compute."""

import ast

from recurreg.errors import FormulaError
from recurreg.formula.parsing import ParsedFormula

_FUNCTIONS = {
    *["Recur", "Surv", "C", "I", "Treatment", "Sum", "Helmert", "Diff", "Poly"],
    *["center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"],
    *["log", "log2", "log10", "exp", "exp2", "exp10", "abs"],
}
_NUMPY = {
    *["log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "square", "abs", "sign", "tanh"],
    *["sin", "cos", "floor", "ceil", "round", "minimum", "maximum", "clip", "where", "isnan"],
    *["pi", "e", "inf", "nan"],
}
# None of these calls anything that is named to it in text, as agg and apply would.
_METHODS = {
    "fillna",
    "where",
    "mask",
    "isna",
    "notna",
    "isin",
    "between",
    "clip",
    "abs",
    "round",
    "astype",
}
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.keyword),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)


def require_harmless(formula: ParsedFormula) -> None:
    """Refuse a formula that goes beyond the allow-list. Nothing is evaluated."""
    for expression, tree in formula.trees.items():
        for node in ast.walk(tree):
            if not _is_allowed(node):
                raise FormulaError(
                    f"The saved formula has {formula.spell(ast.unparse(node)) or expression!r}, "
                    "which is not on the list of names and operators that a file may use. If you "
                    "trust the file to run code, pass trusted=True."
                )


def _is_allowed(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return name in _FUNCTIONS
        case ast.Call(func=function):
            return isinstance(function, ast.Attribute)
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return name in _NUMPY
        case ast.Attribute(value=ast.Name(id="contr"), attr=name):
            return name in ("treatment", "sum", "helmert", "diff", "poly")
        case ast.Attribute(attr=name):
            return name in _METHODS
        case ast.keyword(arg=None):
            return False
        case ast.BinOp(op=ast.Pow() | ast.LShift(), left=left, right=right):
            # 9 ** 9 ** 9 runs no code, but it never ends.
            return isinstance(right, ast.Constant) or any(
                isinstance(each, ast.Name) for side in (left, right) for each in ast.walk(side)
            )
    return isinstance(node, _NODES)
