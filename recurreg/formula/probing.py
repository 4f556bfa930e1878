"""Finding expressions whose value for one row depends on the other rows.

``I(x - x.mean())`` fits well enough, but on new rows it would subtract their mean instead.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from recurreg.errors import RecurregError
from recurreg.formula.factors import without_coding

_ROWS_SEARCHED = 500


def depends_on_other_rows(
    evaluate: Callable[[Mapping[Any, pd.Series]], Any], data: Mapping[Any, pd.Series], value: Any
) -> bool:
    """Tell whether an expression gives a row a different value when that row is evaluated alone.

    Two rows are tried: those with the lowest and the highest `value` in a sample of the rows.
    """
    if not data:  # with no columns to read, only a scalar carries over to new rows
        return bool(np.ndim(without_coding(value)))
    n_rows = len(next(iter(data.values())))
    searched = np.arange(0, n_rows, n_rows // _ROWS_SEARCHED + 1)
    among_all = rows_of(value, searched)
    rank = pd.factorize(among_all.iloc[:, 0], sort=among_all.dtypes.iloc[0].kind in "biuf")[0]
    for place in {rank.argmin(), rank.argmax()}:
        twice = searched[[place, place]]  # some functions reduce a single row to a scalar
        try:
            with warnings.catch_warnings(action="ignore"):  # they would be about our trial rows
                alone = rows_of(evaluate({name: c.iloc[twice] for name, c in data.items()}), [0])
        except RecurregError:
            return True
        if not _same(alone.iloc[0].tolist(), among_all.iloc[place].tolist()):
            return True
    return False


def rows_of(value: Any, rows: Any) -> pd.DataFrame:
    """Take some rows, by position, from the value of an expression of any shape."""
    value = without_coding(value)
    if isinstance(value, dict):
        return pd.DataFrame({key: np.asarray(part)[rows] for key, part in value.items()})
    if np.ndim(value) == 0:
        return pd.DataFrame([value] * len(rows))
    is_pandas = isinstance(value, pd.Series | pd.DataFrame)
    return pd.DataFrame(np.asarray(value.iloc[rows]) if is_pandas else np.asarray(value)[rows])


def _same(one: list[Any], other: list[Any]) -> bool:
    if len(one) == len(other) and all(isinstance(each, float) for each in one + other):
        size = np.abs(np.nan_to_num(other, posinf=0, neginf=0)).max()
        return bool(np.allclose(one, other, rtol=1e-9, atol=1e-9 * size))
    return one == other
