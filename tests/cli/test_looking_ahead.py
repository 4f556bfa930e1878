"""The commands that blend, back-test and plan give what the library gives."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.cli.command import main

LOG = "units.csv --repairs log.csv --freeze 2024-12-31 --duplicates keep --terms make"
QUICK = "--horizon 91 --windows 2 --n-sim 50 --seed 3"
OPTIONS = {"windows": 2, "n_sim": 50, "seed": 3}
COSTS = "--cost-failure 5000 --cost-pm 2000 --n-draws 5 --seed 0"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)

    def run(line):
        status, (output, errors) = main(shlex.split(line)), capsys.readouterr()
        return json.loads(output) if "--json" in line and not status else (status, output, errors)

    return run


@pytest.fixture
def rows(run):
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-02", "2024-12-31")
    units = pd.DataFrame({"id": range(20), "in_service": "2023-01-01", "make": [*"AB"] * 10})
    log = pd.DataFrame({"id": rng.integers(20, size=200), "date": rng.choice(days, 200)})
    units.to_csv("units.csv", index=False)
    log.to_csv("log.csv", index=False)
    return rr.from_logs(units, log, freeze="2024-12-31", duplicates="keep")


def test_a_log_with_no_formula_is_forecast_by_a_blend(run, rows, tmp_path):
    blend = quietly(rr.forecast_fleet, f"{RESPONSE} ~ make", rows, 91, progress=False, **OPTIONS)
    found = run(f"forecast {LOG} {QUICK} --n-jobs 2 --report budget.html --json")
    assert found["total"] == pytest.approx(blend.total.to_dict())
    assert found["weights"] == pytest.approx(blend.weights.to_dict())
    assert found["start"].startswith("2025-01-01")
    assert [each["actual"] for each in found["backtests"]] == blend.backtests["actual"].tolist()
    assert "1 January to 1 April 2025" in (tmp_path / "budget.html").read_text("utf-8")
    assert run(f"backtest {LOG} {QUICK} --json")["windows"] == found["backtests"]


def test_a_back_test_of_one_model(run, rows):
    fit = rr.EGFRR.from_formula(f"{RESPONSE} ~ make", rows).fit()
    windows = quietly(fit.backtest, 91, calendar=None, **OPTIONS).windows
    run(f"fit {LOG} --save whole.json --save-rows")
    for source in [f"{LOG} --model egfrr", "whole.json"]:
        found = run(f"backtest {source} {QUICK} --no-calendar --output tests.csv --json")
        assert [x["estimate"] for x in found["windows"]] == pytest.approx([*windows["estimate"]])
        assert found["coverage"] == windows["covered"].mean()
    assert pd.read_csv("tests.csv")["actual"].tolist() == windows["actual"].tolist()
    assert "last period" in run(f"backtest whole.json {QUICK}")[1]
    run(f"fit {LOG} --save bare.json")
    assert "--save-rows" in run(f"backtest bare.json {QUICK}")[2]
    assert "no backtest" in run(f"backtest {LOG} --model negative-binomial {QUICK}")[2]
    assert "--model virtual-age" in run(f"plan bare.json {COSTS}")[2]


def test_a_plan(run):
    rows = rr.simulate(40, baseline=lambda age: (age / 400) ** 3, theta=0.3, end=900, seed=0)
    rows = rows.assign(make=np.where(rows["id"] % 2, "7", "x"), load=rows["id"] % 5)
    rows.to_csv("rows.csv", index=False)
    formula = f"{RESPONSE} ~ make + load"
    fit = rr.VirtualAge.from_formula(formula, rows, baseline="weibull").fit()
    fit.save("fit.json")
    plan = fit.plan_maintenance(5000, 2000, at={"make": "7", "load": 2}, n_draws=5, seed=0)
    found = run(
        f'plan rows.csv "{formula}" --baseline weibull {COSTS} --at make=7 --at load=2 --json'
    )
    assert found["interval"] == pytest.approx(plan.interval.to_dict())
    assert (found["pays"], len(found["curve"])) == (True, len(plan.curve))
    assert run(f"plan fit.json {COSTS} --at make=7 --at load=2")[1] == f"{plan}\n"
    assert "Did you mean 'load'?" in run(f"plan fit.json {COSTS} --at lode=2")[2]
    assert "Pass --pm-effect." in run(f"plan fit.json {COSTS} --life 900")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"forecast {LOG} {QUICK} --frailty gamma", "--frailty goes with --model egfrr"),
        (f"forecast {LOG} {QUICK} --pm-every 9", "--pm-every needs one model"),
        (f"backtest {LOG} {QUICK} --cutoff 9", "--cutoff needs one model"),
        (f"forecast {LOG} {QUICK} --model egfrr", "--windows goes with"),
        (f"forecast fit.json {QUICK} --model auto", "--model goes with a FORMULA"),
        (f"fit {LOG} --model auto", "invalid choice"),
        (f"plan {LOG} {COSTS} --at load", "COLUMN=VALUE"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(run, capsys, line, message):
    with pytest.raises(SystemExit, match="2"):
        run(line)
    assert message in capsys.readouterr().err
