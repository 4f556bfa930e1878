"""Making sure that an expression gives each row the same value, whichever partition it is in.

In memory, ``I(x - x.mean())`` can be fitted, though not predicted from. Worked out one partition at
a time, it would be a different covariate. The usual methods of that kind are refused by their
names. For all else, some rows of each partition are evaluated again: one by one, in another order,
and then among the rows of other partitions.
"""

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd

from recurreg._base import Ints
from recurreg.errors import RecurregError, holding
from recurreg.formula.factors import without_coding
from recurreg.formula.pieces import Data, Piece, not_by_partition
from recurreg.formula.probing import rows_of

_ROWS_TRIED = 50
#: The methods and library functions that look along a column, unless they are given an axis.
_ALONG_A_COLUMN = {
    *["max", "mean", "median", "min", "mode", "percentile", "quantile", "std", "sum", "var"],
    *["duplicated", "groupby", "nunique", "qcut", "rank", "unique", "value_counts"],
    *["bfill", "cummax", "cumsum", "diff", "ffill", "interpolate", "rolling", "shift"],
}


def refuse_plain_dependence(piece: Piece) -> None:
    """Refuse a piece that can be seen to depend on other rows without evaluating it on any."""
    if not piece.columns and np.ndim(without_coding(piece.evaluate({}))):
        raise not_by_partition(piece.name)
    for node in ast.walk(piece.tree) if piece.columns and not piece.is_bare else []:
        match node:
            case ast.Call(ast.Attribute(attr=name), [] | [_], keywords) if name in _ALONG_A_COLUMN:
                if piece.within(node).columns and all(each.arg != "axis" for each in keywords):
                    raise not_by_partition(piece.name)


@dataclass(frozen=True, eq=False)
class Trial:
    """Some rows, and the values that a piece of a formula gave them in their own partitions."""

    piece: Piece
    inputs: pd.DataFrame
    values: pd.DataFrame

    @classmethod
    def of(cls, piece: Piece, data: Data, value: object) -> "Trial":
        """Try some rows of a partition, given the `value` of the piece on all of its `data`."""
        inputs = pd.DataFrame(data, copy=False)
        try:
            values = rows_of(value, np.arange(len(inputs)))
        except IndexError:
            raise not_by_partition(piece.name) from None
        whole = cls(piece, inputs, values)
        for row in whole._extremes():
            whole._take(np.array([row, row]))._check()  # some functions reduce one row to a scalar
        return whole._thinned()

    def __add__(self, other: "Trial") -> "Trial":
        inputs = pd.concat([self.inputs, other.inputs])
        values = pd.concat([self.values.astype(object), other.values.astype(object)])
        return Trial(self.piece, inputs, values.infer_objects())._thinned()

    def check_groups(self) -> None:
        """Try each row beside a twin that differs from it in one column.

        A function of a unit's rows, such as their mean, passes the other trials if each partition
        has only one row of the unit, as with a file for each day.
        """
        n_rows = len(self.inputs)
        for name, column in self.inputs.items() if self.inputs.shape[1] > 1 else []:
            twins = self.inputs.copy()
            twins[name] = column.iloc[np.arange(n_rows) - 1].array
            both = pd.concat([twins, self.inputs], ignore_index=True)
            try:
                with holding():
                    again = rows_of(self.piece.evaluate(both), np.arange(n_rows, 2 * n_rows))
            except RecurregError:  # a twin is made up, so the function need not accept it
                continue
            if not _agree(self.values, again):
                raise not_by_partition(self.piece.name)

    def _thinned(self) -> "Trial":
        """Keep the extreme rows and a few others, and check them in reverse order."""
        spread = np.arange(0, len(self.inputs), len(self.inputs) // _ROWS_TRIED + 1)
        kept = self._take(np.union1d(spread, self._extremes())[::-1])
        kept._check()
        return kept

    def _extremes(self) -> Ints:
        """Find the rows that a cap, a threshold or a filling of blanks is most likely to change."""
        found = {0, len(self.inputs) - 1}
        for _, column in [*self.inputs.items(), *self.values.iloc[:, :1].items()]:
            found.add(int(column.isna().to_numpy().argmax()))
            if column.dtype.kind not in "biufmM":
                codes, _ = pd.factorize(column, use_na_sentinel=False)
                column = pd.Series(np.bincount(codes)[codes])  # the rarest and the commonest
            if column.notna().any():
                found |= {int(column.argmin()), int(column.argmax())}
        return np.array(sorted(found))

    def _take(self, rows: Ints) -> "Trial":
        # The labels are dropped, since a partition's are not those of the user's frame.
        inputs, values = (x.iloc[rows].reset_index(drop=True) for x in (self.inputs, self.values))
        return Trial(self.piece, inputs, values)

    def _check(self) -> None:
        try:
            with holding():  # any warnings would be about our trial rows
                value = self.piece.evaluate(dict(self.inputs.items()))
            again = rows_of(value, np.arange(len(self.inputs)))
        except (RecurregError, IndexError):
            raise not_by_partition(self.piece.name) from None
        if not _agree(self.values, again):
            raise not_by_partition(self.piece.name)


def _agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether two tables of values are the same, apart from rounding."""
    if one.shape != other.shape or not np.array_equal(filled := one.notna(), other.notna()):
        return False
    ours, theirs = (each.to_numpy(dtype=object)[filled.to_numpy()] for each in (one, other))
    if pd.api.types.infer_dtype(np.append(ours, theirs)) != "floating":
        return ours.tolist() == theirs.tolist()
    ours, theirs = ours.astype(float), theirs.astype(float)
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    return bool(np.allclose(ours, theirs, rtol=1e-10, atol=1e-10 * size))
