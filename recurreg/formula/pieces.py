"""Evaluating one piece of a formula on a partition of a table, and asking all the partitions."""

import ast
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Protocol

import pandas as pd

from recurreg._base import Bools
from recurreg.data.columns import as_column
from recurreg.data.table import Table
from recurreg.errors import FormulaError
from recurreg.formula.design import FormulaDesign
from recurreg.formula.mistakes import by_role
from recurreg.formula.scope import Scope

Data = Mapping[Any, pd.Series]


@dataclass(frozen=True, eq=False)
class Piece:
    """An expression of a formula, or one `part` of it, such as an argument of a call."""

    scope: Scope
    expression: str
    widen: bool
    part: ast.expr | None = None

    @classmethod
    def on_the_left(cls, design: FormulaDesign) -> dict[str | None, "Piece"]:
        """Give the arguments of the response, by the names of their parameters."""
        formula = design.formula
        arguments = by_role(formula.call).items()
        return {role: cls(design.left, formula.response, False, each) for role, each in arguments}

    @classmethod
    def on_the_right(cls, design: FormulaDesign) -> dict[str, "Piece"]:
        """Give the factors, strata, offsets and clusters, by their expressions."""
        numeric = {*design.formula.factors, *design.formula.offsets}
        expressions = design.expressions(fitting=True)
        return {each: cls(design.scope, each, each in numeric) for each in expressions}

    @property
    def code(self) -> str:
        """The piece as Python code, in which a name in backticks has its alias."""
        return self.expression if self.part is None else ast.unparse(self.part)

    @property
    def tree(self) -> ast.AST:
        """The syntax tree of a piece that is not bare."""
        return self.part or self.scope.formula.trees[self.expression]

    @property
    def name(self) -> str:
        """The piece as the user wrote it."""
        return self.scope.formula.spell(self.code)

    @property
    def columns(self) -> list[Any]:
        """The names of the columns that it reads."""
        return list(dict.fromkeys(self.scope.read_by(self.expression, self.part).values()))

    @property
    def is_bare(self) -> bool:
        """Whether it is only the name of a column."""
        return self.code in self.scope.columns[self.expression]

    def within(self, part: ast.expr) -> "Piece":
        """Give another part of the same expression."""
        return replace(self, part=part)

    def inputs(self, table: Table, kept: Bools | None = None) -> dict[Any, pd.Series]:
        """Take the columns that it reads, in all rows or only in those that are `kept`."""
        if kept is None or kept.all():
            return {name: table[name] for name in self.columns}
        return {name: table[name][kept] for name in self.columns}

    def evaluate(self, data: Data) -> Any:
        """Evaluate it, and refuse any transform that would learn from these rows alone."""
        scope = replace(self.scope, state=deepcopy(self.scope.state))
        value = scope.evaluate(self.expression, data, self.widen, self.part)
        for call, state in scope.state.items():
            if state and not self.scope.state.get(call):
                raise not_by_partition(scope.formula.spell(call))
        return value

    def column(self, table: Table) -> pd.Series:
        """Evaluate it on all the rows of a table, as one column."""
        return as_column(self.evaluate(self.inputs(table)), self.name, table.index)


def not_by_partition(name: str) -> FormulaError:
    """Make the error for an expression that cannot be worked out one partition at a time."""
    return FormulaError(
        f"{name} depends on other rows, so it cannot be worked out one partition of a Dask frame "
        "at a time. Make it a column of the frame. On the right of the ~, center(), scale(), "
        "poly(), bs(), cr(), cc() and pool() of a column are learnt from all the partitions."
    )


@dataclass(frozen=True)
class Question:
    """Something to be found out from all the partitions of a table."""

    columns: list[Any]
    """The columns that `summarise` reads."""
    summarise: Callable[[Table, Bools], Any]
    """Takes a partition and the flags of its complete rows, and gives None or a summary that adds
    to those of the other partitions with ``+``."""
    finish: Callable[[Any], Any] | None = None
    """Reduces the sum of the summaries to the answer, before it leaves the workers."""


class Ask(Protocol):
    """A way to put questions to all the partitions of a table."""

    def __call__(self, questions: Mapping[Any, Question], title: str) -> dict[Any, Any]:
        """Answer the questions in one pass. The answer is None if every summary was."""
