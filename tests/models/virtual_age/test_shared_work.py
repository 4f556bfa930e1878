"""Costly steps are taken at most once for a fit, and only when something needs them."""

import pickle

import recurreg as rr
from helpers import quietly, virtual_age
from recurreg.models.virtual_age import ridge
from recurreg.numerics.virtual_age import ageing


def test_the_ridge_is_traced_once_and_the_constant_baseline_fitted_once(monkeypatch, tmp_path):
    calls = []
    for module, name in [(ridge, "trace_ridge"), (ageing, "Constant")]:
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *x, f=real, n=name: calls.append(n) or f(*x))
    rows = rr.simulate(40, baseline=lambda age: age**3, theta=0.6, end=3, seed=0)
    fit = virtual_age("1", rows, baseline="weibull").fit()
    assert quietly(fit.forecast, 0.2, plug_in=True, n_sim=5).by_unit["estimate"].sum() > 0
    assert calls == ["Constant"]
    quietly(fit.forecast, 0.2, n_sim=5)
    quietly(fit.plan_maintenance, 5, 1, n_draws=2)
    quietly(pickle.loads(pickle.dumps(fit)).forecast, 0.2, n_sim=5)
    assert calls == ["Constant", "trace_ridge"]
