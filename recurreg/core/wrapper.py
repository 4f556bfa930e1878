"""The wrapper that labels the arrays of results, as statsmodels' wrappers do."""

from numbers import Integral
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper

from recurreg.errors import RecurregError, suggest


class ResultsWrapper(LikelihoodResultsWrapper):
    """The object that users get. It labels the arrays of `Results` with pandas indexes."""

    def __init__(self, results: Any) -> None:
        super().__init__(results)
        self._results = results  # statsmodels sets this too, but is free to rename it

    @classmethod
    def load(cls, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise an error, since fits are not saved as pickles. Use `recurreg.load`."""
        raise NotImplementedError("Read a saved fit with recurreg.load(path).")

    def save(self, path: str | Path, *, rows: bool = False) -> None:
        """Write a versioned JSON file. The method of statsmodels' wrapper would write a pickle."""
        self._results.save(path, rows=rows)

    def conf_int(self, *args: Any, **options: Any) -> pd.DataFrame:
        """Label the results' own intervals. Statsmodels' wrapper would give Wald intervals."""
        return self.model.data.wrap_output(self._results.conf_int(*args, **options))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Give the covariance of the estimates, of some of them, or of combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            Linear combinations of the parameters, one in each row.
        column : int, str or list of them, optional
            The parameters that are wanted, by position or by name.
        scale : float, optional
            A factor to multiply the covariance by.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            Further combinations, whose covariance with those of `r_matrix` is wanted.

        Returns
        -------
        DataFrame, float or ndarray
            A frame labelled by parameter. For a single `column` it is that parameter's variance,
            and for `r_matrix` it is an array.
        """
        names = self.model.exog_names
        if column is not None:
            places = [_place(each, names) for each in np.ravel(np.array(column, dtype=object))]
            column = np.reshape(np.array(places, dtype=np.intp), np.shape(column))
        cov_p = None if cov_p is None else np.asarray(cov_p)
        found = self._results.cov_params(r_matrix, column, scale, cov_p, other)
        if r_matrix is not None or np.ndim(found) < 2:
            return found
        labels = names if column is None else [names[each] for each in column]
        return pd.DataFrame(found, labels, labels)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__}Results: {self.model.formula or 'from arrays'}>"


def _place(parameter: Any, names: list[str]) -> int:
    """Find a parameter that is given by its name or its position."""
    if isinstance(parameter, str) and parameter in names:
        return names.index(parameter)
    if isinstance(parameter, Integral) and -len(names) <= int(parameter) < len(names):
        return int(parameter)
    raise RecurregError(f"column={parameter!r} is no parameter. {suggest(parameter, names)}")
