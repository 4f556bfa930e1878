"""Expanding the terms of a formula into the named columns of a design matrix.

Formulaic decides which columns a term has, and their names and order. For a term with many levels
it codes only a table with one row for each level, in which the rows of the data are then looked up.
The columns of such a term are sparse, so that their size does not grow with the number of levels.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from scipy import sparse

from recurreg._base import Floats, Ints
from recurreg.data.sparse_columns import Column, SparseColumn, columns_of
from recurreg.errors import FormulaError, check_size, quote
from recurreg.formula.factors import FactorCoder
from recurreg.formula.grammar import most_columns
from recurreg.formula.parsing import ParsedFormula

#: Each further categorical factor in a term makes formulaic about 8 times slower to code it.
_MOST_CATEGORIES_CROSSED = 7
#: A term with fewer levels, or combinations of levels, is fitted as quickly with dense columns.
_FEWEST_SPARSE_LEVELS = 32

_Coded = dict[Term, dict[str, Column]]


def expand(
    formula: ParsedFormula, coder: FactorCoder, factors: dict[str, Any], n_rows: int
) -> tuple[dict[str, Column], dict[str, list[str]]]:
    """Expand the terms into named columns, and list the columns of each term."""
    # The factors are evaluated already, so formulaic only has to look them up.
    terms = [Term(Factor(f.expr, eval_method="lookup") for f in x.factors) for x in formula.terms]
    widths = _count_columns(formula, coder, terms, factors)
    spec, coded = _with_intercept(terms), _Coded()
    grids = [grid for term in terms if (grid := _Grid.of(term, factors))]
    if grids and not formula.age_functions:  # the likelihood of tt() terms needs dense columns
        spec, coded = _code_sparse(spec, grids, factors)
    _refuse_too_many_cells(formula, {x: widths[x] for x in terms if x not in coded}, n_rows)
    # A lone numeric factor is its own column; formulaic would only copy it, twice.
    coded |= {x: {_label(x): factors[_label(x)]} for x in terms if _is_number(x, factors)}
    if rest := [term for term in terms if term not in coded]:
        spec = spec.subset(SimpleFormula(rest)) if spec.structure else spec
        coded = _code_dense(spec, factors, n_rows) | coded

    spell, columns = formula.spell, dict[str, Column]()
    for name, column in (each for term in terms for each in coded[term].items()):
        if spell(name) in columns:
            raise FormulaError(f"{quote(spell(name))} is in the formula twice. Keep one.")
        columns[spell(name)] = column
    return columns, {spell(_label(term)): [*map(spell, coded[term])] for term in terms}


def too_many_columns(remedy: str) -> FormulaError:
    """Make the error for a design that is past the limit on columns."""
    return FormulaError(
        f"The design matrix would pass the limit of {most_columns():,} columns "
        f"(RECURREG_MAX_COLUMNS). {remedy}"
    )


def _label(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def _is_number(term: Term, factors: dict[str, Any]) -> bool:
    return len(term.factors) == 1 and type(factors[_label(term)]) is np.ndarray


def _count_columns(
    formula: ParsedFormula, coder: FactorCoder, terms: list[Term], factors: dict[str, Any]
) -> dict[Term, int]:
    """Count the columns before building any, since an id coded as a factor makes thousands."""
    spell, levels = formula.spell, coder.levels

    def width(expression: str) -> int:
        if spell(expression) in levels:
            return len(levels[spell(expression)])
        return len(factors[expression]) if isinstance(factors[expression], dict) else 1

    for term in terms:
        names = [spell(factor.expr) for factor in term.factors]
        crossed = [n for n in names if n in levels or coder.spans_intercept.get(n)]
        if len(crossed) > _MOST_CATEGORIES_CROSSED:
            raise FormulaError(
                f"A term crosses {len(crossed)} categories, past the limit of "
                f"{_MOST_CATEGORIES_CROSSED}. Join them into one column of the data."
            )
    widths = {term: math.prod(width(f.expr) for f in term.factors) for term in terms}
    if sum(widths.values()) > max(most_columns(), len(terms)):
        raise too_many_columns(_blame_widest(formula, widths))
    return widths


def _refuse_too_many_cells(formula: ParsedFormula, widths: dict[Term, int], n_rows: int) -> None:
    """Refuse terms whose dense columns would fill the memory."""
    if max(widths.values(), default=1) > 1:
        remedy = _blame_widest(formula, widths)
        check_size(n_rows, sum(widths.values()), "The design matrix", remedy)


def _blame_widest(formula: ParsedFormula, widths: dict[Term, int]) -> str:
    term = max(widths, key=lambda each: widths[each])
    return (
        f"The term {quote(formula.spell(_label(term)))} makes up to {widths[term]:,} of its "
        "columns. If it is an id, use cluster(), strata() or frailty='gamma'; if it is a number, "
        "do not make it a category."
    )


def _with_intercept(terms: list[Term]) -> ModelSpec:
    """Ask formulaic to code the terms as if the formula had an intercept.

    Without an intercept, a categorical factor would get a dummy column for every level. Those
    columns add up to 1, so they would be confounded with the baseline hazard.
    """
    intercept = Term([Factor("1", eval_method="literal")])
    return ModelSpec(formula=SimpleFormula([intercept, *terms]), na_action="ignore")


def _evaluate(spec: ModelSpec, factors: dict[str, Any], n_rows: int, output: str) -> Any:
    rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
    try:
        return spec.get_model_matrix(rows, context=factors, output=output)
    except (FormulaicError, ValueError, TypeError) as error:
        raise FormulaError(f"Cannot code the formula's terms: {error}") from error


def _code_dense(spec: ModelSpec, factors: dict[str, Any], n_rows: int) -> _Coded:
    matrix = _evaluate(spec, factors, n_rows, "pandas")
    return {
        term: {name: matrix[name].to_numpy(dtype=np.float64) for name in names}
        for term, _, names in matrix.model_spec.structure
    }


@dataclass(frozen=True)
class _Grid:
    """All the combinations of levels in a term of `categories`, perhaps times some `numbers`."""

    term: Term
    categories: dict[str, pd.Categorical]
    numbers: list[Floats]

    @classmethod
    def of(cls, term: Term, factors: dict[str, Any]) -> "_Grid | None":
        """Give the grid of a term that has many levels and no spline or other basis."""
        own = {factor.expr: factors[factor.expr] for factor in term.factors}
        if any(isinstance(each, dict) for each in own.values()):
            return None
        numbers = [each for each in own.values() if type(each) is np.ndarray]
        categories = {x: each.array for x, each in own.items() if type(each) is not np.ndarray}
        grid = cls(term, categories, numbers)
        return grid if grid.size >= _FEWEST_SPARSE_LEVELS else None

    @property
    def shape(self) -> list[int]:
        return [len(each.categories) for each in self.categories.values()]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def codes(self, expression: str) -> Ints:
        """Give a factor's level in each combination. It is the first if the term lacks it."""
        if expression not in self.categories:
            return np.zeros(self.size, dtype=np.intp)
        return np.indices(self.shape)[list(self.categories).index(expression)].ravel()

    def look_up(self, table: Floats) -> list[SparseColumn]:
        """Make the term's columns, given a `table` of their values in each combination."""
        codes = [each.codes for each in self.categories.values()]
        matrix = sparse.csr_array(table)[np.ravel_multi_index(codes, self.shape)]
        for number in self.numbers:
            matrix.data *= np.repeat(number, np.diff(matrix.indptr))
        return columns_of(matrix)


def _code_sparse(
    spec: ModelSpec, grids: list[_Grid], factors: dict[str, Any]
) -> tuple[ModelSpec, _Coded]:
    """Code the terms of `grids` that have dummies, and settle the columns of all the terms.

    Only the levels decide which terms are sparse, so that any rows of one design agree on it.
    """
    bounds = np.cumsum([0, *(grid.size for grid in grids)])
    ones = np.ones(bounds[-1])

    def on_grids(expression: str, value: Any) -> Any:
        if type(value) is np.ndarray:
            return ones
        if isinstance(value, dict):
            made_up: Any = dict.fromkeys(value, ones)
        else:
            codes = np.concatenate([grid.codes(expression) for grid in grids])
            made_up = pd.Series(pd.Categorical.from_codes(codes, dtype=value.dtype))
        return FactorValues(made_up, metadata=value.__formulaic_metadata__)

    matrix = _evaluate(spec, {x: on_grids(x, factors[x]) for x in factors}, len(ones), "numpy")
    spec, coded = matrix.model_spec, _Coded()
    for grid, first, past in zip(grids, bounds, bounds[1:], strict=False):
        places = spec.term_indices[grid.term]
        table = np.asarray(matrix, dtype=np.float64)[first:past, places]
        # Other contrasts, such as Helmert's, give a level a value in many columns.
        if np.count_nonzero(table, axis=1).max() <= len(grid.categories):
            names = [spec.column_names[place] for place in places]
            coded[grid.term] = dict(zip(names, grid.look_up(table), strict=True))
    return spec, coded
