"""What every model in the registry offers.

A model is fitted to the bundled warranty claims. If it needs another response or other options, its
family's folder of tests has a file ``contract_cases.py``. That defines ``CASES``, which maps the
class to a function that takes options and gives the model. A class with the option ``frailty`` is
tried with one too.
"""

import functools
import inspect
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.core.forecasting_results import ForecastingResults
from recurreg.core.results import record_of
from recurreg.models import MODELS

CASES = {
    model: make
    for path in Path(__file__).parent.glob("*/contract_cases.py")
    for model, make in runpy.run_path(str(path))["CASES"].items()
}
PLAIN = [(model, False) for model in MODELS]
FRAIL = [(model, True) for model in MODELS if "frailty" in inspect.signature(model).parameters]


def label(case):
    return case[0].__name__ + " with a frailty" * case[1]


def build(model, **options):
    if model in CASES:
        return quietly(CASES[model], **options)
    rows = rr.datasets.load("warranty")
    return quietly(model.from_formula, f"{RESPONSE} ~ usage_rate", rows, **options)


@functools.cache
def fitted(model, has_frailty):
    return quietly(build(model, **{"frailty": "gamma"} if has_frailty else {}).fit)


@pytest.fixture(params=PLAIN + FRAIL, ids=label)
def fit(request):
    return fitted(*request.param)


def test_names_are_unique_and_the_classes_are_exported():
    for attribute in ["saved_as", "command_name"]:
        assert len({vars(model)[attribute] for model in MODELS}) == len(MODELS)
    for model in MODELS:
        for each in (model, model._results_class):
            assert getattr(rr, each.__name__) is each


@pytest.mark.parametrize("model", MODELS)
def test_each_flag_is_an_option(model):
    options = {*inspect.signature(model).parameters, *inspect.signature(model.fit).parameters}
    assert set(model.flags) <= options


@pytest.mark.parametrize("model", MODELS)
def test_results_are_at_most_three_classes_deep(model):
    ours = [x for x in model._results_class.__mro__ if x.__module__.startswith("recurreg")]
    assert len(ours) <= 3


def test_the_summary_has_the_estimates(fit):
    assert list(fit.params.index) == list(fit.conf_int().index) == fit.model.exog_names
    assert (fit.conf_int()[0] <= fit.params).all()
    text = str(fit.summary())
    assert type(fit.model).__name__ in text
    assert all(name in text for name in record_of(fit).info.covariate_names)


@pytest.mark.parametrize("rows", [False, True])
def test_saving_and_loading(fit, rows, tmp_path):
    fit.save(tmp_path / "fit.json", rows=rows)
    loaded = rr.load(tmp_path / "fit.json")
    assert type(loaded.model) is type(fit.model)
    assert str(loaded.summary()) == str(fit.summary())
    assert_allclose(loaded.conf_int(), fit.conf_int())
    assert_allclose(loaded.pvalues, fit.pvalues)
    for owner in (loaded, loaded.model):
        with pytest.raises(AttributeError) as caught:
            _ = owner.parms
        assert caught.type is AttributeError
    if not rows:
        for needs_rows in (loaded.report, loaded.model.fit, lambda: loaded.model.exog):
            with pytest.raises(rr.RecurregError, match="rows=True"):
                needs_rows()


def test_pickling(fit):
    expected = str(fit.summary())
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == expected


@pytest.mark.parametrize("case", PLAIN, ids=label)
def test_the_report_is_whole(case, monkeypatch):
    # Drawing the pixels is slow, and tests/report checks them.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)
    page = fitted(*case).report(windows=1)
    assert "usage_rate" in page or case[0] in CASES
    assert page.count("<section>") >= 4
    assert "Not shown" not in page


def test_comparing(fit):
    assert rr.compare([fit], rank=False).loc[0, "model"] == type(fit.model).__name__
    if record_of(fit).loglike is None:
        with pytest.raises(rr.RecurregError, match="no AIC"):
            rr.compare([fit, fit])
    else:
        assert_allclose(rr.compare([fit, fit])["aic"], 2 * fit.df_model - 2 * fit.llf)


def test_a_seed_repeats_a_forecast(fit):
    if not isinstance(fit._results, ForecastingResults):
        with pytest.raises(rr.RecurregError, match="no forecast"):
            fit.forecast(1)
        return
    rows = record_of(fit).data.rows
    one, other = (quietly(fit.forecast, rows.stop.max() / 10, seed=1, n_sim=10) for _ in "ab")
    assert_frame_equal(one.by_time, other.by_time)


@pytest.mark.parametrize("case", FRAIL, ids=label)
def test_every_frailty_fit_describes_its_units(case):
    fit, plain = fitted(*case), fitted(case[0], False)
    statistic, pvalue = fit.frailty_test()
    assert_allclose(statistic, 2 * (fit.llf - plain.llf), atol=1e-4)
    assert_allclose(pvalue, fit.pvalues["frailty_variance"])
    ranked, variance = fit.rank_units(), fit.params["frailty_variance"]
    assert ranked["frailty"].is_monotonic_decreasing
    assert_allclose(ranked["frailty"], fit.frailties[ranked.index])
    posterior = (1 + variance * ranked["events"]) / (1 + variance * ranked["expected"])
    assert_allclose(ranked["frailty"], posterior, rtol=1e-5)
    excess = ranked["events"] - ranked["frailty"] * ranked["expected"]
    assert_allclose(fit.residuals("martingale", by_unit=True)[ranked.index], excess, atol=1e-6)
    assert np.isfinite(fit.residuals("deviance")).all()
    for ask in (lambda: plain.frailties, plain.rank_units, plain.frailty_test):
        with pytest.raises(rr.RecurregError, match="no frailty"):
            ask()


def test_a_subclass_saves_only_under_a_name_that_it_declares(claims, tmp_path):
    class Mine(rr.AndersenGill):
        pass

    path, fit = tmp_path / "fit.json", Mine.from_formula(f"{RESPONSE} ~ brand", claims).fit()
    assert "Mine Regression" in str(fit.summary())
    assert type(quietly(fit.backtest, 30, cutoff=150, n_sim=2).fit.model) is Mine
    with pytest.raises(rr.RecurregError, match="Mine does not declare saved_as"):
        fit.save(path)
    assert not path.exists()
    Mine.saved_as = "Mine"
    fit.save(path)
    with pytest.raises(rr.DataError, match="does not have: 'Mine'"):
        rr.load(path)
