import json
import shlex

import pandas as pd
import pytest

import recurreg as rr
from helpers import RESPONSE, egfrr, quietly
from recurreg.cli.command import main

FORMULA = f'"{RESPONSE} ~ usage_rate"'
LOGS = "--repairs log.csv --id VIN --in-service sold --freeze 2025-01-01"


@pytest.fixture
def run(tmp_path, claims, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    claims.to_csv("rows.csv", index=False)
    ends = claims.groupby("id")["stop"].transform("max")
    sold = pd.Timestamp("2025-01-01") - pd.to_timedelta(ends, unit="D")
    lines = claims.assign(VIN=claims["id"].map("{:05}".format), sold=sold)
    lines["date"] = sold + pd.to_timedelta(claims["stop"], unit="D")
    units = lines[["VIN", "sold", "usage_rate"]].drop_duplicates()
    units.to_csv("units.csv", index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
    lines.loc[lines["event"] == 1, ["VIN", "date"]].to_csv("log.csv", index=False)

    def run(line):
        status, (output, errors) = main(shlex.split(line)), capsys.readouterr()
        return json.loads(output) if "--json" in line and not status else (status, output, errors)

    return run


def test_raw_logs_give_the_fit_of_the_rows(run):
    from_logs = run(f"fit units.csv {FORMULA} {LOGS} --json")
    assert from_logs["params"] == pytest.approx(run(f"fit rows.csv {FORMULA} --json")["params"])


@pytest.mark.parametrize(
    ("flags", "model", "options"),
    [
        ("--model andersen-gill --frailty gamma", rr.AndersenGill, {"frailty": "gamma"}),
        ("--model pwp --pool-from 3", rr.PWP, {"pool_from": 3}),
        ("--model pena-hollander --age calendar", rr.PenaHollander, {"age": "calendar"}),
    ],
)
def test_the_other_models(run, claims, flags, model, options):
    fit = quietly(model.from_formula(FORMULA.strip('"'), claims, **options).fit)
    assert run(f"fit rows.csv {FORMULA} {flags} --json")["params"] == pytest.approx(
        dict(fit.params)
    )


def test_a_forecast_is_the_same_by_every_road(run, claims, tmp_path):
    forecast = quietly(egfrr("usage_rate", claims).fit().forecast, 30, seed=1, n_sim=99)
    run(f"fit rows.csv {FORMULA} --save bare.json")
    run(f"fit units.csv {FORMULA} {LOGS} --save whole.json --save-rows")
    for source in [
        f"rows.csv {FORMULA} --output units.xlsx --report report.html",
        "bare.json --data rows.csv",
        f"bare.json --data units.csv {LOGS}",
    ]:
        found = run(f"forecast {source} --horizon 30 --seed 1 --n-sim 99 --json")
        assert found["total"] == pytest.approx(forecast.total.to_dict())
    # A fit to the dated log has a calendar factor, which its file keeps.
    dated, saved = (
        run(f"forecast {source} --horizon 30 --seed 1 --n-sim 99 --json")
        for source in [f"units.csv {FORMULA} {LOGS}", "whole.json"]
    )
    assert saved["by_time"] == dated["by_time"]
    assert dated["by_time"][-1]["date"].startswith("2025-01-31")
    assert f"{forecast.total['estimate']:,.1f}" in (tmp_path / "report.html").read_text("utf-8")
    assert len(pd.read_excel("units.xlsx", engine="openpyxl")) == 69
    assert "--data" in run("forecast bare.json --horizon 30")[2]


def test_check_counts_what_was_left_out(run, tmp_path):
    with (tmp_path / "log.csv").open("a") as log:
        log.write("99999,2024-05-01\n")
    found = run(f"check units.csv {LOGS} --json")
    assert (found["n_events"], found["left_out"]) == (118, {"repairs: unknown unit": 1})
    assert "line 120" in found["warnings"][0]
    assert "Units with no event" in run("check rows.csv")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fit rows.csv {FORMULA} --save no/fit.json", "cannot write no/fit.json"),
        ("forecast rows.csv --horizon 9", "Give a FORMULA"),
        (f"forecast rows.csv {FORMULA} --horizon 0", "above 0"),
        (f"check units.csv {LOGS[:-10]}01/02/2025 --no-dayfirst", "--dayfirst"),
        ("check units.csv", "no column 'start'"),
    ],
)
def test_errors_are_one_line(run, line, message):
    status, output, errors = run(line)
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    ("flags", "message"), [("--save rows.csv", "overwritten"), ("--warranty 9", "with --repairs")]
)
def test_flags_that_would_do_harm_or_nothing(run, capsys, flags, message):
    with pytest.raises(SystemExit, match="2"):
        run(f"fit rows.csv {FORMULA} {flags}")
    assert message in capsys.readouterr().err
