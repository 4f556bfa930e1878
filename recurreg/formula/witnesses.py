"""One row for each level of a factor, gathered from all the partitions of a table.

Levels, their order and their checks depend only on which values occur. So the code that learns them
from a whole table learns the same from one row for each value, which we call its *witness*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.data.sources import Places
from recurreg.errors import DataError, quote
from recurreg.formula.pieces import Data

MOST_LEVELS = 1_000_000


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The first row that has each distinct combination of some keys."""

    name: str
    keys: pd.DataFrame
    inputs: pd.DataFrame
    """The columns that the keys were worked out from. Its labels are the places of the rows."""
    ids: pd.Series | None
    totals: Floats
    """The total weight of the rows that each witness stands for."""

    @classmethod
    def of(
        cls, name: str, keys: Sequence[pd.Series], data: Data, weights: Any = None
    ) -> "Witnesses":
        """Find the witnesses among the rows of one partition."""
        first, totals = _distinct(name, keys, weights)
        index = keys[0].index[first]
        ids = None if index.name.ids is None else index.name.ids.loc[index.to_numpy()]
        labels = pd.Index(index.to_numpy())
        inputs = {column: each.iloc[first].set_axis(labels) for column, each in data.items()}
        values = [key.iloc[first].astype(object).reset_index(drop=True) for key in keys]
        return cls(
            name,
            pd.DataFrame(dict(enumerate(values))),
            pd.DataFrame(inputs, labels),
            None if ids is None else ids.astype(object),
            totals,
        )

    def __add__(self, later: "Witnesses") -> "Witnesses":
        keys = pd.concat([self.keys, later.keys])
        weights = np.append(self.totals, later.totals)
        first, totals = _distinct(self.name, [keys[each] for each in keys], weights)
        inputs = pd.concat([self.inputs, later.inputs]).iloc[first]
        ids = None if self.ids is None else pd.concat([self.ids, later.ids]).iloc[first]
        return Witnesses(self.name, keys.iloc[first], inputs, ids, totals)

    def rows(self, commonest_first: bool = False) -> pd.DataFrame:
        """Give the witnesses, in the order of the table unless the commonest are to come first."""
        rows = self.inputs.set_axis(self.inputs.index.rename(Places(self.ids)))
        return rows.iloc[np.argsort(-self.totals, kind="stable")] if commonest_first else rows


def _distinct(name: str, keys: Sequence[pd.Series], weights: Any) -> tuple[Ints, Floats]:
    """Find the first row of each combination of `keys`, and add up the weights of its rows."""
    codes, _ = pd.factorize(keys[0], use_na_sentinel=False)
    for key in keys[1:]:
        more, values = pd.factorize(key, use_na_sentinel=False)
        codes, _ = pd.factorize(codes * len(values) + more)
    # The codes are given out in order of appearance, so each new one is the highest so far.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    if len(first) > MOST_LEVELS:
        raise DataError(
            f"{quote(name)} has more than {MOST_LEVELS:,} different values, which is too many to "
            "gather from a Dask frame as levels. If they are numbers stored as text, convert them "
            "with dask.dataframe.to_numeric. If they are ids, use cluster()."
        )
    return first, np.bincount(codes, weights).astype(np.float64)
