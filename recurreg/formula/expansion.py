"""Expanding the terms of a formula into the named columns of a design matrix."""

import math
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from recurreg._base import Floats
from recurreg.errors import FormulaError, check_size, quote
from recurreg.formula.factors import FactorCoder
from recurreg.formula.grammar import most_columns
from recurreg.formula.parsing import ParsedFormula

#: Each further categorical factor in a term makes formulaic about 8 times slower to code it.
_MOST_CATEGORIES_CROSSED = 7


def expand(
    formula: ParsedFormula, coder: FactorCoder, factors: dict[str, Any], n_rows: int
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """Expand the terms into named columns, and list the columns of each term."""
    spell = formula.spell
    # A lone numeric factor is its own column; formulaic would only copy it, twice.
    is_plain = {
        term: len(term.factors) == 1 and type(factors[term.factors[0].expr]) is np.ndarray
        for term in formula.terms
    }
    _refuse_too_many_columns(formula, coder, factors, n_rows)
    coded = {} if all(is_plain.values()) else _code(formula.terms, factors, n_rows)
    values: dict[str, Floats] = {}
    terms: dict[str, list[str]] = {}
    for term in formula.terms:
        label = ":".join(factor.expr for factor in term.factors)
        # A term remembers its hash, which is stale if another process pickled it.
        members = {label: factors[label]} if is_plain[term] else coded[Term(term.factors)]
        terms[spell(label)] = [spell(name) for name in members]
        for name, member in members.items():
            if spell(name) in values:
                raise FormulaError(f"{quote(spell(name))} is in the formula twice. Keep one.")
            values[spell(name)] = member
    return values, terms


def _refuse_too_many_columns(
    formula: ParsedFormula, coder: FactorCoder, factors: dict[str, Any], n_rows: int
) -> None:
    """Count the columns before building any, since an id coded as a factor makes thousands."""
    spell, levels = formula.spell, coder.levels

    def width(expression: str) -> int:
        if spell(expression) in levels:
            return len(levels[spell(expression)])
        return len(factors[expression]) if isinstance(factors[expression], dict) else 1

    for term in formula.terms:
        names = [spell(factor.expr) for factor in term.factors]
        crossed = [n for n in names if n in levels or coder.spans_intercept.get(n)]
        if len(crossed) > _MOST_CATEGORIES_CROSSED:
            raise FormulaError(
                f"A term crosses {len(crossed)} categories, past the limit of "
                f"{_MOST_CATEGORIES_CROSSED}. Join them into one column of the data."
            )
    widths = {term: math.prod(width(f.expr) for f in term.factors) for term in formula.terms}
    if (most := max(widths.values(), default=1)) == 1:
        return
    widest = spell(":".join(f.expr for f in max(widths, key=lambda term: widths[term]).factors))
    remedy = (
        f"The term {quote(widest)} makes up to {most:,} of its columns. If it is an id, use "
        "cluster(), strata() or frailty='gamma'; if it is a number, do not make it a category."
    )
    if sum(widths.values()) > most_columns():
        raise too_many_columns(remedy)
    check_size(n_rows, sum(widths.values()), "The design matrix", remedy)


def too_many_columns(remedy: str) -> FormulaError:
    """Make the error for a design that is past the limit on columns."""
    return FormulaError(
        f"The design matrix would pass the limit of {most_columns():,} columns "
        f"(RECURREG_MAX_COLUMNS). {remedy}"
    )


def _code(terms: list[Term], factors: dict[str, Any], n_rows: int) -> dict[Term, dict[str, Floats]]:
    """Code the terms with formulaic, always as if the formula had an intercept.

    Without an intercept, a categorical factor would get a dummy column for every level. Those
    columns add up to 1, so they would be confounded with the baseline hazard.
    """
    looked_up = [Term(Factor(f.expr, eval_method="lookup") for f in term.factors) for term in terms]
    intercept = Term([Factor("1", eval_method="literal")])
    spec = ModelSpec(formula=SimpleFormula([intercept, *looked_up]), na_action="ignore")
    try:
        matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(n_rows)), context=factors)
    except (FormulaicError, ValueError, TypeError) as error:
        raise FormulaError(f"Cannot code the formula's terms: {error}") from error
    assert matrix.model_spec is not None
    return {
        term: {name: matrix[name].to_numpy(dtype=np.float64) for name in names}
        for term, _, names in matrix.model_spec.structure
    }
