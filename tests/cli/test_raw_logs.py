"""Logs as they are published, from the first check to a fit in one command."""

import json
import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.cli.command import main

DATES = "--observed-from 2022-01-01 --freeze 2024-12-31"
ROLES = "--id Tag,Asset --in-service Installed --date Opened"


@pytest.fixture
def run(capsys):
    def run(line):
        status, (output, errors) = main(shlex.split(line)), capsys.readouterr()
        return json.loads(output) if "--json" in line and not status else (status, output, errors)

    return run


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Simulated pumps, of which those at one site are not logged for half a year."""
    monkeypatch.chdir(tmp_path)
    rng, first = np.random.default_rng(0), pd.Timestamp("2022-01-01")
    units = pd.DataFrame({"Tag": [f"{number:04}" for number in range(1, 61)]})
    units["Installed"] = first - pd.to_timedelta(rng.integers(0, 3000, 60), "D")
    units["Site"] = np.tile(["north", "south", "west"], 20)
    log = pd.DataFrame({"Order": range(5000, 6500), "Asset": rng.integers(1, 61, 1500)})
    log["Opened"] = first + pd.to_timedelta(np.sort(rng.integers(0, 1096, 1500)), "D")
    log["Work type"] = rng.choice(["fault", "oil", "wash"], 1500, p=[0.7, 0.2, 0.1])
    log["Amount"] = rng.integers(10, 500, 1500)
    log = log[~((log["Asset"] % 3 == 0) & log["Opened"].between("2023-03-01", "2023-08-31"))]
    units.to_csv("units.csv", index=False, sep=";", date_format="%d.%m.%Y")
    log.to_csv("log.csv", index=False)
    log[:700].to_csv("early.csv", index=False, date_format="%m/%d/%Y")
    log[700:].to_csv("late.csv", index=False, date_format="%d/%m/%Y")
    return units, log


def test_flags_are_the_options_of_from_logs(run, files):
    where, pm = "`Work type` == 'fault' and Asset != 7", "`Work type` == 'oil'"
    options = {
        "id": ("Tag", "Asset"),
        "in_service": "Installed",
        "date": "Opened",
        "cost": "Amount",
    }
    options |= {"observed_from": "2022-01-01", "freeze": "2024-12-31", "merge_within": 3}
    rows = rr.from_logs(*files, where=where, pm=pm, **options)
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ Site", rows).fit()
    found = run(
        f'fit units.csv --repairs early.csv --repairs late.csv {ROLES} {DATES} --where "{where}" '
        f'--pm "{pm}" --cost Amount --merge-within 3 --terms Site --model andersen-gill --json '
        "--left-out unused.csv"
    )
    assert found["params"] == pytest.approx(fit.params.to_dict())
    assert (found["nobs"], found["n_events"]) == (fit.nobs, fit.n_events)
    assert found["formula"] == "Recur(start, stop, event, id, cost=cost, pm=pm) ~ Site"
    unused = pd.read_csv("unused.csv")
    assert len(unused) == sum(rows.attrs["left_out"].values())
    assert unused["source"].iloc[-1].endswith("of late.csv")


def test_a_formula_may_follow_the_flags_with_or_without_a_list(run, files):
    log = f"--repairs log.csv --id Asset --date Opened {DATES} --json"
    alone = run(f'fit {log} "{RESPONSE} ~ 1"')
    assert alone == run(f"fit {log}")
    assert "never failed are missing" in alone["warnings"][0]
    listed = run(f'fit units.csv {log} --id Tag,Asset --in-service 2022-01-01 "{RESPONSE} ~ 1"')
    assert listed["params"] == pytest.approx(alone["params"])


def test_check_guesses_the_roles_and_writes_flags_that_work(run, files):
    found = run("check units.csv --repairs log.csv --json")
    roles = {"id": ["Tag", "Asset"], "in_service": "Installed", "date": "Opened", "cost": "Amount"}
    assert found["roles"] == roles
    by_month = files[1].groupby(files[1]["Opened"].dt.strftime("%Y-%m")).size()
    assert found["by_month"] == by_month.to_dict()
    assert "--observed-from 2022-01-0" in found["command"]
    assert any("--observed-from '2022-01-0" in each for each in found["warnings"])
    flags, _, horizon = found["command"].removeprefix("recurreg forecast").partition(" --horizon ")
    assert (run(f"fit {flags} --json")["n_events"], horizon) == (len(files[1]), "365")


def test_check_finds_the_silent_site_and_nothing_else(run, files):
    remarks = run(f"check units.csv --repairs log.csv {ROLES} {DATES} --json")["remarks"]
    (silence,) = [each for each in remarks if "no event between" in each]
    assert "The 20 units whose 'Site' is 'west' had no event between 2023-02-2" in silence


def test_check_finds_holes_and_neighbours_that_stop(run, files):
    log = files[1][~files[1]["Opened"].between("2024-05-01", "2024-05-31")]
    log[~(log["Asset"].between(11, 20) & (log["Opened"] > "2022-12-31"))].to_csv("log.csv")
    remarks = " ".join(run(f"check units.csv --repairs log.csv {ROLES} {DATES} --json")["remarks"])
    assert "The log has no event between 2024-04-" in remarks
    assert "The 10 units listed from '0011' to '0020' had no event between 2022-12-" in remarks


def test_check_of_a_log_alone_shows_columns_months_and_shares(run, files):
    status, output, _ = run("""check log.csv --where "`Work type` != 'wash'" """)
    lines = [" ".join(line.split()) for line in output.splitlines()]
    washes = (files[1]["Work type"] == "wash").agg(["sum", "mean"])
    assert status == 0
    assert "Work type 3 values: fault, oil, wash" in lines
    assert "Opened --date (guess) dates" in lines
    assert "Events by month" in lines
    assert (
        f"Left out of the repairs: not selected {washes['sum']:.0f} {washes['mean']:.1%}" in lines
    )
    assert lines[-1].startswith("recurreg forecast --repairs log.csv")


def test_a_warranty_chart(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = ["month,model,shipped,Feb,Mar", "Jan,A,100,2,3", "Jan,B,200,9,8", "Feb,A,300,,6"]
    Path("chart.csv").write_text("\n".join(lines))
    rows = rr.from_nevada(rr.read_table("chart.csv"))
    fit = quietly(rr.AndersenGill.from_formula(f"{RESPONSE} ~ model", rows, weights="weight").fit)
    assert run("fit chart.csv --nevada --terms model --json")["params"] == pytest.approx(
        fit.params.to_dict()
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit", "give a FILE"),
        ("fit units.csv", "give a FORMULA"),
        (f'fit units.csv "{RESPONSE} ~ 1" --terms x', "not both"),
        ("fit units.csv --repairs log.csv --mistake", "unrecognized arguments: --mistake"),
        ("fit --repairs log.csv --repairs ./log.csv", "twice"),
        ("fit - --repairs -", "only one file"),
        ("fit --repairs log.csv --left-out log.csv", "overwritten"),
        ("fit units.csv --terms x --where y", "--where goes with --repairs"),
    ],
)
def test_mistakes_in_the_arguments(capsys, line, message):
    with pytest.raises(SystemExit, match="2"):
        main(shlex.split(line))
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "n_units", "n_events"),
    [
        (
            "Water_Mains.csv --repairs Water_Main_Breaks.csv --id WATMAINID,ASSETID "
            "--in-service INSTALLATION_DATE --date INCIDENT_DATE --where \"BREAK_TYPE == 'MAIN'\" "
            "--observed-from 1997-01-01 --freeze 2022-12-31 --model andersen-gill "
            "--terms 'pool(MATERIAL) + np.log(Shape__Length)'",
            15_761,
            1_988,
        ),
        (
            "--repairs elevator_outages.csv --id elevator --date out_of_service "
            "--where \"reason in ['Repair', 'Under Investigation']\" "
            "--observed-from 2018-02-21 --freeze 2018-05-20",
            276,
            2_838,
        ),
        (
            "--repairs excavators.csv --id Asset --date BscStartDate --where \"PMType == 'PM01'\" "
            "--merge-within 0 --cost Cost --observed-from 2001-07-05 --freeze 2011-10-01",
            5,
            2_992,
        ),
        (
            "--repairs streetcar_delays_2023.xlsx --repairs streetcar_delays_2024.xlsx "
            "--id Vehicle --where \"Incident == 'Mechanical' and 4400 <= Vehicle <= 4603\" "
            "--observed-from 2023-01-01 --freeze 2024-12-31",
            199,
            1_488,
        ),
    ],
    ids=["water mains", "elevators", "excavators", "streetcars"],
)
def test_published_logs_go_to_a_fit_in_one_command(run, monkeypatch, line, n_units, n_events):
    """The counts were made apart from recurreg, by filtering and joining the files in pandas."""
    folder = Path(os.environ.get("RECURREG_REFERENCE_DATA", "unset")).parent / "fleets" / "raw"
    if not folder.is_dir():
        pytest.skip("the published logs are not in fleets/raw, beside RECURREG_REFERENCE_DATA")
    monkeypatch.chdir(folder)
    found = run(f"fit {line} --json")
    assert (found["converged"], found["n_units"], found["n_events"]) == (True, n_units, n_events)
