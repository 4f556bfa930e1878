import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, egfrr
from recurreg.cli.command import main
from recurreg.formula.parsing import parse


def test_an_id_used_as_a_category_is_refused_with_the_cause():
    rows = rr.simulate(20_000, baseline=np.square, end=1, seed=0)
    with pytest.raises(rr.RecurregError, match=r"C\(id\).*20,000"):
        egfrr("C(id)", rows)


def test_a_prediction_grid_past_the_limit(claims, monkeypatch):
    fit = egfrr("usage_rate", claims).fit()
    monkeypatch.setenv("RECURREG_MAX_CELLS", "1000")
    with pytest.raises(rr.RecurregError, match="RECURREG_MAX_CELLS"):
        fit.predict_survival_function(claims, np.arange(100))


NAMES = [f"x{number}" for number in range(2_001)]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("*".join(NAMES[:24]), "limit is 2,000 terms"),
        (f"({'+'.join(NAMES[:30])}) ** 30", "limit is 2,000 terms"),
        (f"({'+'.join(NAMES[:70])}) ** 2", "limit is 2,000 terms"),
        ("(brand + usage_rate) ** 999999999", "limit is 2,000 terms"),
        (":".join(NAMES), "limit is 2,000 terms"),
        (":".join(f"C(id > {n})" for n in range(2, 10)), "8 categories, past the limit of 7"),
        (f"strata({','.join(NAMES)})", "limit of 2,000 columns"),
        ("brand ** (1 + 1)", "whole number"),
        ("(" * 300 + "brand" + ")" * 300, "limit is 250 levels"),
        (f"I({'+'.join(NAMES[:260])})", "limit is 250 levels"),
        (f"I({'+'.join(NAMES)})", "limit is 250 levels"),
        (f"I({'-' * 50_000}1)", "limit is 250 levels"),
        ("brand" + " " * 100_000, "limit of 100,000"),
        ("bs(usage_rate, df=1000000)", "df=1000000 is past the limit of 1,000"),
        ("cr(usage_rate, 1000000)", "df=1000000 is past the limit of 1,000"),
        ("cc(usage_rate, knots=np.linspace(0, 1, 5000))", "knots are past the limit of 1,000"),
        ("bs(usage_rate, degree=1000000)", "degree=1000000 is past the limit of 50"),
        ("poly(usage_rate, 1000000)", "degree=1000000 is past the limit of 50"),
    ],
    ids=lambda text: text[:30],
)
def test_an_oversized_formula_is_refused_at_its_limit(claims, terms, message):
    with pytest.raises(rr.FormulaError, match=message):
        egfrr(terms, claims)


def test_large_formulas_within_the_limits(claims):
    assert len(parse(f"Surv(t, e) ~ {'*'.join(NAMES[:10])}", []).terms) == 2**10 - 1
    assert len(parse("Surv(t, e) ~ . ** 2", NAMES[:60]).terms) == 60 * 61 / 2
    long_sum = egfrr(f"I({' + '.join(['usage_rate'] * 240)})", claims)
    assert_allclose(long_sum.exog[:, 1], 240 * claims["usage_rate"])


def test_too_many_resamples(claims):
    with pytest.raises(rr.RecurregError, match="n_boot=1000000000 is past the limit of 1,000,000"):
        egfrr("brand", claims).fit("bootstrap", n_boot=10**9)


@pytest.mark.parametrize(
    ("units", "options", "message"),
    [
        (5, {"max_events": 10**12}, "limit of 1,000,000"),
        (5, {"max_events": 10**12, "end": 9, "gamma": 1}, "limit of 1,000,000"),
        (10**4, {"max_events": 10**6}, "Lower max_events"),
        (10**12, {"end": 1}, "fewer units"),
    ],
)
def test_an_oversized_simulation(units, options, message):
    with pytest.raises(rr.RecurregError, match=message):
        rr.simulate(units, baseline=np.square, **options)


def test_a_max_events_that_is_never_reached_may_be_vast():
    one, other = (
        rr.simulate(5, baseline=np.square, end=3, max_events=most, seed=0)
        for most in (None, 10**400)
    )
    assert one.equals(other)


@pytest.mark.parametrize(
    "flags",
    [["--cov-type", "bootstrap", "--n-boot"], ["--model", "pwp", "--pool-from"]],
)
def test_a_vast_flag_gives_no_traceback(claims, tmp_path, capsys, flags):
    claims.to_csv(path := tmp_path / "claims.csv", index=False)
    status = main(["fit", str(path), f"{RESPONSE} ~ 1", *flags, str(10**30)])
    assert status == 0 or capsys.readouterr().err.startswith("recurreg: error:")
