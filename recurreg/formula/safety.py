"""The allow-list of names and operators for a formula from an untrusted file.

Everything on the list only computes a value. `guard` limits the time and memory that this takes.
"""

import ast

from recurreg.errors import FormulaError
from recurreg.formula.parsing import ParsedFormula

#: The names of the modules that a formula can use. A saved constant may not take one of them.
LIBRARIES = ("np", "contr")
_TRANSFORMS = {
    *["Recur", "Surv", "Counts", "C", "I", "Treatment", "Sum", "Helmert", "Diff", "Poly"],
    *["center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "pool"],
}
_CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly")
# Each function is listed with the most positional arguments that it may take. NumPy would treat one
# more as the array to write into.
_ELEMENTARY = dict.fromkeys(["log", "log2", "log10", "exp", "exp2", "exp10", "abs"], 1)
_NUMPY = {
    **dict.fromkeys(["log", "log1p", "log2", "log10", "exp", "expm1", "sqrt", "square"], 1),
    **dict.fromkeys(["abs", "sign", "tanh", "sin", "cos", "floor", "ceil", "isnan"], 1),
    **dict.fromkeys(["round", "minimum", "maximum"], 2),
    **dict.fromkeys(["clip", "where"], 3),
    **dict.fromkeys(["pi", "e", "inf", "nan"], 0),
}
# None of these methods calls a function that is named in a string, as agg and apply do.
_METHODS = {
    **dict.fromkeys(["isna", "notna", "abs"], 0),
    **dict.fromkeys(["fillna", "isin", "round", "astype"], 1),
    **dict.fromkeys(["where", "mask", "clip"], 2),
    "between": 3,
}
# The keywords allowed in calls from the three lists above. out= and inplace= are left out, since
# they would change the caller's data.
_KEYWORDS = {
    *["value", "values", "cond", "other", "left", "right", "inclusive", "decimals"],
    *["a", "lower", "upper", "min", "max", "a_min", "a_max"],
}
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple),
    *(ast.BinOp, ast.operator, ast.UnaryOp, ast.unaryop, ast.Compare, ast.cmpop),
)


def require_harmless(formula: ParsedFormula) -> None:
    """Refuse a formula that goes beyond the allow-list. Nothing is evaluated."""
    for expression, tree in formula.trees.items():
        if (node := first_forbidden(tree)) is not None:
            raise FormulaError(
                f"The saved formula has {formula.spell(ast.unparse(node)) or expression!r:.200}"
                ", which is not on the list of names and operators that a file may use. If you "
                "trust the file to run code, pass trusted=True."
            )


def first_forbidden(tree: ast.AST) -> ast.AST | None:
    """Find the outermost part of an expression that is not on the allow-list, if there is one."""
    return next((node for node in ast.walk(tree) if not _is_allowed(node)), None)


def _is_allowed(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id=name)):
            return name in _TRANSFORMS or _takes(node, _ELEMENTARY.get(name))
        case ast.Call(func=ast.Attribute(value=ast.Name(id="contr"))):
            return True
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name)):
            return _takes(node, _NUMPY.get(name))
        case ast.Call(func=ast.Attribute(attr="astype"), args=[], keywords=[keyword]):
            return keyword.arg == "dtype"
        case ast.Call(func=ast.Attribute(attr=name)):
            return _takes(node, _METHODS.get(name))
        case ast.Attribute(value=ast.Name(id="np"), attr=name):
            return name in _NUMPY
        case ast.Attribute(value=ast.Name(id="contr"), attr=name):
            return name in _CONTRASTS
        case ast.Attribute(attr=name):
            return name in _METHODS
        case ast.keyword(arg=name):
            return name is not None and not name.startswith("_")
    return isinstance(node, _NODES)


def _takes(call: ast.Call, most: int | None) -> bool:
    if most is None:
        return False
    return len(call.args) <= most and all(each.arg in _KEYWORDS for each in call.keywords)
