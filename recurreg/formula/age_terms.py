"""Terms such as ``tt(x, np.log)``, whose columns are multiplied by a function of age.

The factor is evaluated as plain ``x``. Its function becomes an expression of its own, in a variable
that stands for the age, so it is checked and run like any other part of the formula.
"""

import ast
from copy import deepcopy
from dataclasses import replace

from recurreg.errors import FormulaError
from recurreg.formula.parsing import ParsedFormula

#: The variable of the age. It is no identifier, so no column or constant can have this name.
AGE = "<age>"
_USAGE = (
    "tt() takes a covariate and a function of age, as in tt(x, np.log) or tt(x, lambda t: t > 90)."
)


def split_age_terms(formula: ParsedFormula) -> ParsedFormula:
    """Take the functions of age out of the ``tt()`` factors, and list them by factor."""
    trees, functions = dict(formula.trees), {}
    for factor in formula.factors:
        match trees[factor].body if factor in trees else None:
            case ast.Call(ast.Name("tt"), [covariate, function], []):
                functions[factor] = code = f"{ast.unparse(function)} of {AGE}"
                trees[factor], trees[code] = ast.Expression(covariate), _applied(function)
            case ast.Call(ast.Name("tt")):
                raise FormulaError(_USAGE)
    for term in formula.terms:
        if sum(factor.expr in functions for factor in term.factors) > 1:
            raise FormulaError("A term can have only one tt(). Write tt(x, np.log):y instead.")
    return replace(formula, trees=trees, age_functions=functions) if functions else formula


def _applied(function: ast.expr) -> ast.Expression:
    """Write the expression that applies a function, or the body of a lambda, to the age."""
    match function:
        case ast.Name() | ast.Attribute():
            return ast.Expression(ast.Call(function, [ast.Name(AGE, ast.Load())], []))
        case ast.Lambda(ast.arguments([], [argument], None, [], [], None, []), body):
            tree = ast.Expression(deepcopy(body))
            for node in ast.walk(tree):
                if isinstance(node, ast.Name) and node.id == argument.arg:
                    node.id = AGE
            return tree
    raise FormulaError(_USAGE)
