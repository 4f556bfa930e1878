"""A model's ``data`` attribute, in which statsmodels looks for its arrays and their labels."""

from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData

from recurreg._base import Floats
from recurreg.core.records import ModelData, from_rows


class LazyData(PandasData):
    """Labels results as statsmodels does for frames, but builds the arrays only if they are read.

    They are as large as the data, and most fits never need them.
    """

    #: The model's rows. It is None if the model has none.
    source: ModelData | None = None

    def __init__(self) -> None:
        super().__init__(np.zeros(1), hasconst=False)
        del self.endog, self.exog, self.orig_endog, self.orig_exog

    @cached_property
    def endog(self) -> Floats:
        """The start, stop, event and unit number of each complete row."""
        data = from_rows(self.source)
        return data.complete(np.asarray(data.rows))

    @cached_property
    def exog(self) -> Floats:
        """The design matrix of the complete rows."""
        return from_rows(self.source).exog

    @cached_property
    def orig_endog(self) -> pd.DataFrame:
        """`endog`, with the labels of the rows."""
        return pd.DataFrame(self.endog, self.row_labels, copy=False)

    @cached_property
    def orig_exog(self) -> pd.DataFrame:
        """`exog`, with the labels of the rows and columns."""
        names = from_rows(self.source).column_names
        return pd.DataFrame(self.exog, self.row_labels, names, copy=False)

    @cached_property
    def row_labels(self) -> pd.Index:
        """The labels of the complete rows."""
        data = from_rows(self.source)
        return data.complete(data.rows.index)
