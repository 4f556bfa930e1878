"""Taking a formula apart: its response, its terms, and strata(), offset() and cluster()."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from formulaic.parser.types import Factor, Term

from recurreg.data.log_columns import NOT_COVARIATES
from recurreg.errors import FormulaError
from recurreg.formula.grammar import MOST_CHARACTERS, TOO_DEEP, most_columns, sides, syntax_tree

_EXAMPLE = "Recur(start, stop, event, id) ~ usage_rate + brand"
RESPONSES = ("Recur", "Surv", "Counts")
_SPECIALS = ("strata", "offset", "cluster")
_QUOTED = re.compile(
    r"""`(?P<ticked>[^`]+)`|\bQ\((?P<mark>['"])(?P<patsy>.{1,999}?)(?P=mark)\)|'[^']*'|"[^"]*\""""
)
_ALIAS = re.compile(r"_quoted_\d+_")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


@dataclass(frozen=True)
class ParsedFormula:
    """The pieces of a formula, each a Python expression or a bare name.

    A name in backticks is replaced by an alias that is a valid identifier. We do not use
    formulaic's aliases, which are random when two names are alike and fail when one name is a
    prefix of another.
    """

    response: str
    terms: list[Term]
    strata: list[str]
    offsets: list[str]
    cluster: str | None
    aliases: dict[str, str]
    bare: frozenset[str]
    """The factors that are a column's name rather than code."""
    trees: dict[str, ast.Expression]
    """The syntax tree of each expression. Only these trees are checked, and only they are run."""
    age_functions: dict[str, str] = field(default_factory=dict)
    """For each ``tt()`` factor, the expression of its function of age."""

    @property
    def call(self) -> ast.Call:
        """The call to ``Recur``, ``Surv`` or ``Counts`` on the left side."""
        call = self.trees[self.response].body
        assert isinstance(call, ast.Call)
        return call

    @cached_property
    def callees(self) -> frozenset[str]:
        """The functions that the formula calls by a plain name, without a dot."""
        nodes = (node for tree in self.trees.values() for node in ast.walk(tree))
        called = (node.func for node in nodes if isinstance(node, ast.Call))
        return frozenset(each.id for each in called if isinstance(each, ast.Name))

    @property
    def factors(self) -> list[str]:
        """The distinct expressions that the terms multiply together."""
        return list(dict.fromkeys(factor.expr for term in self.terms for factor in term.factors))

    @property
    def id_columns(self) -> list[str]:
        """The columns that only identify units or clusters, and so can be read as text."""
        call = self.call
        ids = [each.value for each in call.keywords if each.arg == "id"]
        ids += call.args[3:4] if ast.unparse(call.func) != "Surv" else []
        names = [*map(ast.unparse, ids), self.cluster or ""]
        elsewhere = " ".join([*self.factors, *self.strata, *self.offsets])
        unused = (name for name in names if name not in re.findall(r"\w+", elsewhere))
        return [self.spell(name) for name in unused if name.isidentifier()]

    @property
    def bare_arguments(self) -> list[str]:
        """The columns that are passed unchanged as arguments on the left side."""
        values = [*self.call.args, *(each.value for each in self.call.keywords)]
        return [self.spell(each.id) for each in values if isinstance(each, ast.Name)]

    @property
    def names(self) -> list[str]:
        """Every word in the formula that could be the name of a column."""
        parts = [self.response, *self.factors, *self.strata, *self.offsets, self.cluster or ""]
        return [*map(self.spell, [*re.findall(r"\w+", " ".join(parts)), *self.bare])]

    def spell(self, text: str) -> str:
        """Replace the aliases in `text` by the original names, in backticks if inside brackets."""

        def original(match: re.Match[str]) -> str:
            before = text[: match.start()]
            name = self.aliases.get(match[0], match[0])
            return f"`{name}`" if before.count("(") > before.count(")") else name

        return _ALIAS.sub(original, text)


def _is_literal(factor: Factor) -> bool:
    """Tell whether a factor is a literal, such as the intercept's 1, and not a name or code."""
    return factor.eval_method is Factor.EvalMethod.LITERAL


def parse(formula: str, columns: Iterable[Any]) -> ParsedFormula:
    """Split `formula`. A ``.`` in it stands for the `columns` not on its left."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, such as {_EXAMPLE!r}; the data come second.")
    if len(formula) > MOST_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(formula):,} characters, past the limit of {MOST_CHARACTERS:,}. "
            "Write . for all the other columns, and put a long list of values in a variable."
        )
    try:
        return _parse(formula, columns)
    except FormulaError:
        raise
    except (RecursionError, MemoryError) as error:  # Python's parser raises these on deep nesting
        raise FormulaError(TOO_DEEP) from error
    except Exception as error:  # formulaic raises many types of error on malformed text
        reason = _COLOUR.sub("", str(error)).partition("\n")[0].rstrip(".")
        raise FormulaError(
            f"Cannot parse {formula!r:.500}: {reason:.500}. Check its brackets and operators, and "
            "put names that hold spaces in `backticks`."
        ) from error


def _parse(formula: str, columns: Iterable[Any]) -> ParsedFormula:
    text, aliases = alias_quoted_names(formula)
    if re.search(r"-\s*offset\(", text):  # formulaic would read this as removing a term
        raise FormulaError("An offset cannot be subtracted. Write + offset(-x).")
    alias_of = {name: alias for alias, name in aliases.items()}
    names = [name for name in columns if isinstance(name, str) and name not in NOT_COVARIATES]
    available = [alias_of.get(name, name) for name in names]
    response, right = sides(text, available) or ("None", [])
    if (_call(response) or [None])[0] not in RESPONSES:
        raise FormulaError(
            f"{formula!r:.500} must have Recur(...) or Surv(...) on the left of one ~ and terms on "
            f"its right, as in {_EXAMPLE!r}."
        )
    distinct = dict.fromkeys(factor for term in right for factor in term.factors)
    special_calls = {factor: _special_call(factor) for factor in distinct}

    terms, special = [], {name: list[str]() for name in _SPECIALS}
    for term in right:
        calls = [call for factor in term.factors if (call := special_calls[factor])]
        if calls and len(term.factors) > 1:
            raise FormulaError(
                f"{calls[0][0]}() cannot be part of an interaction. For a slope in each stratum, "
                "write x:C(group) + strata(group)."
            )
        if calls:
            special[calls[0][0]] += calls[0][1]
        elif not any(map(_is_literal, term.factors)):
            terms.append(term)
        elif len(term.factors) > 1:
            raise FormulaError("A number cannot be part of an interaction. Write I(2 * x).")
    if len(special["strata"]) > most_columns():
        raise FormulaError(f"strata() is past the limit of {most_columns():,} columns. Name fewer.")
    if len(special["cluster"]) > 1:
        raise FormulaError("A formula takes one cluster(). Name the coarsest grouping only.")

    factors = [factor for term in terms for factor in term.factors]
    bare = frozenset(f.expr for f in factors if f.eval_method is Factor.EvalMethod.LOOKUP)
    pieces = {*(f.expr for f in factors), *(each for kind in special.values() for each in kind)}
    if response in bare:
        raise FormulaError(f"A column is called {response}, as the left side is. Rename it.")
    trees = {code: syntax_tree(code) for code in [response, *sorted(pieces - bare)]}
    cluster = next(iter(special["cluster"]), None)
    return ParsedFormula(
        response, terms, special["strata"], special["offset"], cluster, aliases, bare, trees
    )


def alias_quoted_names(formula: str) -> tuple[str, dict[str, str]]:
    """Replace each name in backticks by a plain alias, and give the name that each stands for."""
    alias_of: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        name = match["ticked"] or match["patsy"]
        return alias_of.setdefault(name, f"_quoted_{len(alias_of)}_") if name else match[0]

    text = _QUOTED.sub(alias, formula)
    return text, {alias: name for name, alias in alias_of.items()}


def _call(code: str) -> tuple[str, ast.Call] | None:
    node = syntax_tree(code).body
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id, node
    return None


def _special_call(factor: Factor) -> tuple[str, list[str]] | None:
    call = _call(factor.expr) if factor.eval_method is Factor.EvalMethod.PYTHON else None
    if call is None or call[0] not in _SPECIALS:
        return None
    name, node = call
    if node.keywords or not node.args or (name != "strata" and len(node.args) > 1):
        wanted = "one or more columns" if name == "strata" else "one column or expression"
        raise FormulaError(f"{name}() takes {wanted}, and no options.")
    return name, [ast.unparse(argument) for argument in node.args]
