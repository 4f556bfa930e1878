"""Building the response and the design matrix from a formula, for fitted rows and new ones."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.data.columns import as_column, blanks, describe, refuse
from recurreg.data.covariates import Blanks, Covariates, Strata, finite_numbers
from recurreg.data.findings import Finding
from recurreg.data.recur import Recur
from recurreg.data.table import Table
from recurreg.errors import DataError, FormulaError, holding, warn
from recurreg.formula.age_terms import AGE, split_age_terms
from recurreg.formula.expansion import expand, too_many_columns
from recurreg.formula.factors import FactorCoder, without_coding
from recurreg.formula.grammar import most_columns
from recurreg.formula.guard import Guard
from recurreg.formula.mistakes import rs_order, warn_of_outcomes
from recurreg.formula.parsing import ParsedFormula, parse
from recurreg.formula.pooling import EVENTS
from recurreg.formula.probing import depends_on_other_rows
from recurreg.formula.safety import LIBRARIES, require_harmless
from recurreg.formula.scope import Scope
from recurreg.formula.transforms import FORMER_FUNCTIONS

#: The options that may name a column, each with the strings that it takes as a choice instead.
PER_ROW = {
    **dict.fromkeys(["weights", "degree", "perfect", "supplement"], tuple[str, ...]()),
    "age": ("gap", "calendar", "kijima1", "kijima2"),
}
_BLANK_ON_THE_LEFT = (
    "{first}{others}, and the left side uses it in an expression, where a blank is unequal to "
    "everything. Fill it in, or say what a blank means there, as in {name}.fillna(0)."
)


def read_formula(
    formula: str,
    table: Table,
    caller: Mapping[str, Any],
    as_groups: bool = False,
    takes_tt: bool = False,
) -> tuple[Recur, Covariates]:
    """Evaluate both sides of `formula`, with functions and constants from `caller`.

    With `as_groups`, the terms do not become covariates. Each combination of their values becomes a
    stratum.
    """
    design = FormulaDesign(
        parse_for_model(formula, table.names, caller, as_groups, takes_tt), table, caller
    )
    read = design.response(table), design.build(table, fitting=True)
    design.warn_of_outcomes()
    return read


def parse_for_model(
    formula: str, columns: Any, caller: Mapping[str, Any], as_groups: bool, takes_tt: bool
) -> ParsedFormula:
    """Parse a formula for a model, with the options of `read_formula`."""
    parsed = _parse(formula, columns, caller)
    if parsed.age_functions and not takes_tt:
        raise FormulaError(
            "tt() works in EGFRR, AndersenGill, PWP and PenaHollander, and not here. Split the "
            "rows at fixed times, number the periods in a column, and write x:C(period)."
        )
    if as_groups:
        return replace(parsed, terms=[], strata=[*parsed.factors, *parsed.strata])
    return parsed


def _parse(text: str, columns: Any, caller: Mapping[str, Any]) -> ParsedFormula:
    """Parse a formula. A function of the caller's own that is called ``tt`` keeps its meaning."""
    parsed = parse(text, columns)
    return parsed if callable(caller.get("tt")) else split_age_terms(parsed)


class FormulaDesign:
    """A formula, with what it learnt from the fitted rows and needs for coding new rows.

    We evaluate and check every factor ourselves, and use formulaic only to build contrasts and
    interactions. The state is therefore plain data that can be saved: the levels of categorical
    factors, and the means, knots and so on of the transforms.
    """

    def __init__(self, formula: ParsedFormula, table: Table, caller: Mapping[str, Any]) -> None:
        # The response has a scope of its own, since prediction needs none of its columns.
        self.left, self.scope, self.formula = Scope(formula), Scope(formula), formula
        self.left.resolve(formula.response, table, caller)
        self.coder = FactorCoder()
        self.strata: pd.Index | None = None
        self._unrepeatable: list[str] = []
        #: What each expression gives a partition with no complete row, where a function might fail.
        self.on_no_rows: dict[str, Any] = {}
        for expression in self.expressions(fitting=True):
            self.scope.resolve(expression, table, caller)
        for factor, function in formula.age_functions.items():
            try:
                self.scope.resolve(function, Table(pd.DataFrame(columns=[AGE])), caller)
            except FormulaError as error:
                raise FormulaError(
                    f"The function in {formula.spell(factor)} may use only its age, constants and "
                    "other functions, and one of its names is none of these. Define it, or if it "
                    "is a column, move it into the first argument."
                ) from error

    def state(self) -> dict[str, Any]:
        """Return the learnt state and the caller's constants as plain data, for saving."""
        return {
            "columns": self.columns,
            "constants": {name: each for name, each in self.borrowed.items() if _is_plain(each)},
            "transforms": self.scope.state,
            "levels": self.coder.levels,
            "spans_intercept": self.coder.spans_intercept,
            "strata": self.strata,
            "unrepeatable": self._unrepeatable,
            "former": list(self.scope.former),
            "replaced": [*self.left.replaced, *self.scope.replaced],
        }

    @classmethod
    def from_state(
        cls, text: str, state: dict[str, Any], version: int, caller: Mapping[str, Any] | None
    ) -> "FormulaDesign":
        """Rebuild a design from its `state`, as read from a file of the given format `version`.

        If `caller` is None, the file is not trusted: its formula is checked against an allow-list
        and evaluated under a `Guard`.
        """
        formula, constants = _parse(text, state["columns"], caller or {}), state["constants"]
        if len(state["columns"]) > len(formula.names):
            raise ValueError("it has more columns than its formula names")
        if any(len(each) < 2 for each in state["levels"].values()):
            raise ValueError("a category has fewer than two levels")
        if caller is None:
            require_harmless(formula)
            if not all(name not in LIBRARIES and _is_plain(constants[name]) for name in constants):
                raise ValueError("a constant is not plain data, or has the name of a library")
        table = Table(pd.DataFrame(columns=state["columns"]))
        design = cls(formula, table, {**(caller or {}), **constants})
        design._restore(state, version, is_trusted=caller is not None)
        return design

    def _restore(self, state: dict[str, Any], version: int, is_trusted: bool) -> None:
        """Take over what the saved design learnt from its rows."""
        self.scope.state, self.strata = state["transforms"], state["strata"]
        self.coder = FactorCoder(state["levels"], state["spans_intercept"], is_settled=True)
        self._unrepeatable = list(state["unrepeatable"])
        if not is_trusted:
            self.left.guard = self.scope.guard = Guard()
        self._keep_meanings(list(FORMER_FUNCTIONS) if version < 2 else state.get("former", []))
        for name in set(state.get("replaced", [])) & set(self.formula.callees):
            if name not in self.borrowed:
                warn(
                    f"The fit was made with someone's own {name}(), and the usual one stands in "
                    "for it. If they differ, define it as it was, and load with trusted=True."
                )

    def _keep_meanings(self, names: list[str]) -> None:
        """Restore the definitions that functions had when a fit was saved, with a warning."""
        for name in FORMER_FUNCTIONS:
            if name in names and name in self.formula.callees and name not in self.borrowed:
                self.left.former[name] = self.scope.former[name] = FORMER_FUNCTIONS[name]
        if "exp10" in self.scope.former:
            warn(
                "This fit was made when exp10(x) gave x ** 10, and it keeps that meaning. For "
                "10 ** x, fit the model again from its formula."
            )
        numbers = {*map(self.formula.spell, self.formula.factors)} - set(self.coder.levels)
        if "hashed" in self.scope.former and any("hashed(" in each for each in numbers):
            warn(
                "This fit was made when a hashed() term was a number, with one slope over its "
                "buckets, and it keeps that meaning. For categories, fit the model again from its "
                "formula."
            )

    @property
    def columns(self) -> list[Any]:
        """The names of the data columns that either side of the formula reads."""
        left = self.left.needed([self.formula.response])
        return list(dict.fromkeys([*left, *self.right_columns]))

    @property
    def right_columns(self) -> list[Any]:
        """The names of the data columns in which a blank leaves a row out of the fit."""
        return self.scope.needed(self.expressions(fitting=True))

    @property
    def borrowed(self) -> dict[str, Any]:
        """The caller's functions and constants that either side of the formula uses."""
        return {**self.left.borrowed, **self.scope.borrowed}

    @property
    def levels(self) -> Mapping[str, Any]:
        """The levels of each categorical factor."""
        return self.coder.levels

    @property
    def columns_by_term(self) -> dict[str, list[Any]]:
        """The names of the data columns that each term reads."""
        spell, needed = self.formula.spell, self.scope.needed
        factors = ([factor.expr for factor in term.factors] for term in self.formula.terms)
        return {spell(":".join(each)): needed(each) for each in factors}

    @property
    def stratifiers(self) -> list[Any]:
        """The names of the data columns that ``strata()`` reads."""
        return self.scope.needed(self.formula.strata)

    @property
    def n_terms(self) -> int:
        """The number of terms. Each makes one or more columns of the design matrix."""
        return len(self.formula.terms)

    @property
    def age_functions(self) -> dict[str, Callable[[Floats], Floats]]:
        """The function of age that multiplies the columns of each ``tt()`` term."""
        formula = self.formula
        return {
            formula.spell(":".join(each.expr for each in term.factors)): partial(
                self._of_age, f.expr
            )
            for term in formula.terms
            for f in term.factors
            if f.expr in formula.age_functions
        }

    def _of_age(self, factor: str, ages: Floats) -> Floats:
        name, code = self.formula.spell(factor), self.formula.age_functions[factor]
        values = np.asarray(self.scope.evaluate(code, {AGE: pd.Series(ages)}))
        if values.shape != ages.shape or values.dtype.kind not in "biuf":
            raise FormulaError(
                f"The function in {name} must give one number for each age. For a curve in age, "
                "add a tt() term for each of its pieces."
            )
        for age in ages[~np.isfinite(values)]:
            raise DataError(
                f"The function in {name} is not finite at the age {age:g}, where there is an "
                "event. Choose one that is, such as np.log1p."
            )
        return values.astype(np.float64)

    def has_response(self, table: Table) -> bool:
        """Tell whether `table` has any column that only the response reads, other than the id."""
        others = [*self.formula.id_columns, *self.right_columns]
        left = self.left.needed([self.formula.response])
        return any(name in table for name in left if name not in others)

    def response(self, table: Table) -> Recur:
        """Evaluate the left-hand side."""
        left, response = self.left, self.formula.response
        data = {name: table[name] for name in left.needed([response])}
        scope = left.labelling(table.index) if table.is_partition else left
        evaluate = partial(scope.evaluate, response, data, False)
        try:
            rows = evaluate()
        except DataError as error:
            if (explained := rs_order(self.formula, evaluate)) is None:
                raise
            raise explained from error
        for name in left.blind_to_blanks(response):
            if (blank := blanks(data[name])).any():
                first, place = describe(data[name], blank), table.index[blank.argmax()]
                warn(
                    Finding(
                        _BLANK_ON_THE_LEFT, int(blank.sum()), place, name, first=first, name=name
                    )
                )
        return rows

    def warn_of_outcomes(self) -> None:
        """Warn of a covariate that is also an outcome, such as the stop time."""
        covariates = self.scope.needed(self.expressions(fitting=False))
        warn_of_outcomes(self.formula.call, self.left.columns[self.formula.response], covariates)

    def encode(self, data: Any) -> Covariates:
        """Code new rows with the levels and transforms of the fitted rows."""
        for expression in self._unrepeatable:
            raise FormulaError(
                f"{self.formula.spell(expression)} depends on other rows, so it cannot be worked "
                "out for new ones. Use center(), scale() or bs(), which remember the fitted rows, "
                "or make it a column of the data."
            )
        return self.build(Table(data), fitting=False)

    def build(self, table: Table, fitting: bool) -> Covariates:
        """Evaluate the right-hand side on the rows that have no blank."""
        formula = self.formula
        data = {name: table[name] for name in self.scope.needed(self.expressions(fitting))}
        found = Blanks.find(data.values(), table.index)
        if fitting and not table.is_partition:
            found.require_some_rows()
        # Rows with blanks are dropped first, since one NaN would spoil center(x) for every row.
        data = {name: found.drop(column) for name, column in data.items()}
        index = table.index[found.complete] if found.by_column else table.index
        if fitting and "pool" in formula.callees and not self.coder.is_settled:
            with holding():  # reading the response has given its warnings
                self.scope.supplied[EVENTS] = self.response(table).event[found.complete]

        def evaluated(expression: str, check: Callable[[Any], Any], widen: bool = True) -> Any:
            evaluate = partial(self.scope.evaluate, expression, widen=widen)
            is_known = not len(index) and expression in self.on_no_rows
            value = self.on_no_rows[expression] if is_known else evaluate(data)
            checked = check(value)
            is_new = fitting and not self.coder.is_settled  # a saved fit was already probed
            if is_new and not expression.isidentifier() and expression != formula.cluster:
                used = {name: data[name] for name in self.scope.needed([expression])}
                if depends_on_other_rows(evaluate, used, value):
                    self._unrepeatable.append(expression)
            return checked

        def column(expression: str) -> pd.Series:
            check = partial(filled_column, expression, formula.spell(expression), index)
            return evaluated(expression, check, widen=expression in formula.offsets)

        prepare = partial(self.coder.prepare, index=index, fitting=fitting)
        factors: dict[str, Any] = {}
        in_bases = 0
        for each in formula.factors:
            factors[each] = evaluated(each, partial(prepare, formula.spell(each)))
            in_bases += len(factors[each]) if isinstance(factors[each], dict) else 0
            if in_bases > most_columns():  # stop before the remaining bases are built
                raise too_many_columns("Give its splines and polynomials fewer.")
        strata = Strata.of([column(each) for each in formula.strata], self.strata)
        self.strata = strata.labels if strata else None
        offsets = [finite_numbers(column(each)) for each in formula.offsets]
        return Covariates(
            self,
            found,
            *expand(formula, self.coder, factors, len(index)),
            strata,
            np.sum(offsets, axis=0) if offsets else None,
            column(formula.cluster) if fitting and formula.cluster else None,
        )

    def expressions(self, fitting: bool) -> list[str]:
        """List the expressions of the right side. Only a fit needs that of the clusters."""
        formula = self.formula
        cluster = [formula.cluster] if fitting and formula.cluster else []
        return [*formula.factors, *formula.strata, *formula.offsets, *cluster]


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return np.isscalar(value) or isinstance(value, np.ndarray | date | timedelta | None)


def filled_column(expression: str, name: str, index: pd.Index, value: Any) -> pd.Series:
    """Make a column of the `value` of a stratum, offset or cluster, and refuse any blank."""
    column = as_column(without_coding(value), name, index, rename=True)
    if not expression.isidentifier():
        refuse(column, blanks(column), "Change the expression so that it gives a value.")
    return column


def with_columns(
    options: Mapping[str, Any], table: Table, per_row: Mapping[str, tuple[str, ...]] = PER_ROW
) -> dict[str, Any]:
    """Replace each per-row option that names a column, such as ``weights="w"``, by that column."""
    named = named_columns(options, per_row)
    return {**options, **{option: table[column] for option, column in named.items()}}


def named_columns(
    options: Mapping[str, Any], per_row: Mapping[str, tuple[str, ...]]
) -> dict[str, str]:
    """Pick out the per-row options that name a column."""
    return {
        name: value
        for name, value in options.items()
        if name in per_row and isinstance(value, str) and value not in per_row[name]
    }
