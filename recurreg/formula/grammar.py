"""Expanding a formula into its response and its terms, within limits and without running it.

formulaic's ``Formula`` cannot be used for this. To learn which columns a ``.`` leaves out, it
evaluates parts of the left side while it is still parsing.
"""

import ast
import math
import os
from typing import NamedTuple

from formulaic import SimpleFormula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Token

from recurreg.errors import FormulaError

MOST_CHARACTERS = 100_000
DEEPEST = 250
TOO_DEEP = (
    f"The formula nests brackets or operations too deeply: the limit is {DEEPEST} levels, and each "
    "+ inside I() is one. Work the long expression out as a column of the data."
)
_MOST_COLUMNS = 2_000
#: Multiplying a term by one factor takes about as long as copying this many terms.
_COST_OF_A_FACTOR = 8

# formulaic evaluates code only in the step that adds the intercept, so we add it ourselves.
_PARSER = DefaultFormulaParser(include_intercept=False)


def most_columns() -> int:
    """Return the limit on the number of columns, and so of terms, that a formula may make."""
    return int(os.environ.get("RECURREG_MAX_COLUMNS", _MOST_COLUMNS))


def syntax_tree(code: str) -> ast.Expression:
    """Parse the Python code of one factor."""
    tree = ast.parse(code, mode="eval")
    level: list[ast.AST] = [tree.body]
    for _ in range(DEEPEST + 1):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise FormulaError(TOO_DEEP)


def sides(text: str, available: list[str]) -> tuple[str, SimpleFormula] | None:
    """Return the code to the left of ``~`` and the terms to its right; None for any other form."""
    tokens = list(_PARSER.get_tokens(_with_intercept(text)))
    _refuse_too_many_tokens(tokens)
    root = _PARSER.get_ast_from_tokens(tokens, context={})
    if not (isinstance(root, ASTNode) and (root.operator.symbol, root.operator.arity) == ("~", 2)):
        return None
    left, right = root.args
    if not (isinstance(left, Token) and left.kind is Token.Kind.PYTHON):
        return None
    nodes = [right]
    for node in nodes:
        if isinstance(node, ASTNode):
            if node.operator.structural:
                return None
            nodes += node.args
    _refuse_explosion(nodes, len(available))
    on_the_left = list(ast.walk(syntax_tree(left.token)))
    callees = {node.func for node in on_the_left if isinstance(node, ast.Call)}
    context = {
        "__formulaic_variables_available__": available,
        "__formulaic_variables_used_lhs__": [
            node.id for node in on_the_left if isinstance(node, ast.Name) and node not in callees
        ],
    }
    terms = SimpleFormula(_PARSER.get_terms_from_ast(right, context=context).root)
    if sum(term.degree > 0 for term in terms) > most_columns():
        raise _too_many_terms()
    return left.token, terms


def _with_intercept(text: str) -> str:
    for token in tokenize(text):
        if token.kind is Token.Kind.OPERATOR and token.token.startswith("~"):
            left, right = text[: token.source_start], text[token.source_start :].partition("~")[2]
            return f"{left}~ 1 + {right}" if right.strip() else f"{text} 1"
    return text


def _too_many_terms() -> FormulaError:
    return FormulaError(
        f"The formula is too large to multiply out: the limit is {most_columns():,} terms "
        "(RECURREG_MAX_COLUMNS). Keep the interactions of low order, as (a + b + c) ** 2 does."
    )


def _refuse_too_many_tokens(tokens: list[Token]) -> None:
    if len(tokens) > 5 * max(most_columns(), _MOST_COLUMNS):
        raise _too_many_terms()
    depth = 0
    for token in tokens:
        if token.kind is Token.Kind.CONTEXT:
            depth += 1 if token.token in "([" else -1
            if depth > DEEPEST:
                raise FormulaError(TOO_DEEP)


class _Size(NamedTuple):
    """Upper bounds on the size of a part of a formula, once it is expanded."""

    terms: int
    order: int
    """The number of factors in its longest term."""


def _refuse_explosion(nodes: list[ASTNode | Token], n_columns: int) -> None:
    """Refuse a formula that would take too long to expand. Each node precedes its operands."""
    budget = 2 * max(most_columns(), _MOST_COLUMNS) ** 2  # a sum of n terms copies n² / 2
    sizes: dict[int, _Size] = {}
    for node in reversed(nodes):
        size, products = _Size(1, 1), 0
        if isinstance(node, ASTNode):
            size, products = _expanded(node, [sizes[id(each)] for each in node.args], n_columns)
        sizes[id(node)] = size
        budget -= size.terms + _COST_OF_A_FACTOR * products * size.order
        if budget < 0:
            raise _too_many_terms()


def _expanded(node: ASTNode, operands: list[_Size], n_columns: int) -> tuple[_Size, int]:
    """Give the size of an operation's result, and the number of products formed on the way."""
    if len(operands) < 2:
        return (operands[0] if operands else _Size(max(n_columns, 1), 1)), 0
    left, right = operands
    total, pairs = left.terms + right.terms, left.terms * right.terms
    match node.operator.symbol:
        case "+" | "-":
            return _Size(total, max(left.order, right.order)), 0
        case ":":
            return _Size(pairs, left.order + right.order), pairs
        case "*":
            return _Size(total + pairs, left.order + right.order), pairs
        case "/":
            return _Size(total, left.terms * left.order + right.order), total
        case "in":
            return _Size(total, right.terms * right.order + left.order), total
    written = list(node.args)[1]
    if not (isinstance(written, Token) and written.token.isdecimal() and int(written.token)):
        raise FormulaError(
            "The power of a group of terms must be a whole number, 1 or more, as in (a + b) ** 2. "
            "For a power of a column's values, write I(x ** 0.5)."
        )
    if (power := int(written.token)) > DEEPEST:
        raise _too_many_terms()
    distinct = sum(math.comb(left.terms, order + 1) for order in range(power))
    return _Size(distinct, left.order * power), left.terms**power
