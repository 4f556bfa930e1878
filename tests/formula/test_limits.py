import numpy as np
import pytest

import recurreg as rr
from helpers import egfrr


def test_an_id_used_as_a_category_is_refused_with_the_cause():
    rows = rr.simulate(20_000, baseline=np.square, end=1, seed=0)
    with pytest.raises(rr.RecurregError, match=r"C\(id\).*20,000"):
        egfrr("C(id)", rows)


def test_a_prediction_grid_past_the_limit(claims, monkeypatch):
    fit = egfrr("usage_rate", claims).fit()
    monkeypatch.setenv("RECURREG_MAX_CELLS", "1000")
    with pytest.raises(rr.RecurregError, match="RECURREG_MAX_CELLS"):
        fit.predict_survival_function(claims, np.arange(100))
