"""The command on a folder of Parquet files, and the mean cumulative function."""

import json
import socket
import sys

import dask
import distributed
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal

import recurreg as rr
from recurreg.cli import folder
from recurreg.cli.cluster import computing_on
from recurreg.cli.command import main
from recurreg.cli.folder import Folder

FORMULA = "Recur(start, stop, event, id) ~ usage_rate + brand"


@pytest.fixture
def fleet(tmp_path, claims):
    """Three files, over which each unit's rows are scattered."""
    (tmp_path / "fleet").mkdir()
    for part in range(3):
        claims[part::3].to_parquet(tmp_path / "fleet" / f"{part}.parquet")
    claims.to_parquet(tmp_path / "whole.parquet")
    return tmp_path / "fleet"


@pytest.fixture
def run(capsys):
    def run(*words):
        try:
            status = main([*map(str, words)])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


def rows_of(location, formula=FORMULA):
    return Folder.of(str(location), formula, []).frame().compute(scheduler="sync")


@pytest.mark.parametrize("model", ["egfrr", "andersen-gill", "pwp"])
def test_a_folder_gives_the_fit_of_one_file(run, fleet, tmp_path, model):
    flags = [FORMULA, "--model", model, "--json", "--ties", "efron", "--cov-type", "cluster"]
    status, text, complaints = run("fit", fleet, *flags, "--save", tmp_path / "fit.json")
    assert (status, complaints) == (0, "")
    found, expected = (
        json.loads(text),
        json.loads(run("fit", tmp_path / "whole.parquet", *flags)[1]),
    )
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        is_exact = not isinstance(value, dict | float)
        assert found[key] == (value if is_exact else pytest.approx(value, rel=1e-8)), key
    assert rr.load(tmp_path / "fit.json").params.to_dict() == found["params"]


def test_the_report_of_a_folder(run, fleet, tmp_path):
    assert run("fit", fleet, FORMULA, "--report", tmp_path / "report.html")[::2] == (0, "")
    assert "118 events in 69 units" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_mcf_of_a_file_and_of_a_folder(run, fleet, tmp_path, claims):
    fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ brand", claims).fit()
    expected = fit.curve().reset_index(names=["group", "time"])
    for source in tmp_path / "whole.parquet", fleet:
        words = ["fit", source, "--terms", "brand", "--model", "mcf"]
        assert run(*words, "--output", tmp_path / "mcf.csv") == (0, f"{fit.summary()}\n", "")
        curve = json.loads(run(*words, "--json")[1])["curve"]
        for found in pd.read_csv(tmp_path / "mcf.csv"), pd.DataFrame(curve):
            assert_frame_equal(found, expected, check_dtype=False, rtol=1e-8)


def test_a_bad_row_is_named_by_its_file_and_unit(run, fleet, claims, monkeypatch):
    monkeypatch.setattr(folder, "_MOST_ROWS", 20)
    rows = claims[1::3].reset_index(drop=True)
    rows.loc[44, "stop"] = -1
    rows.to_parquet(fleet / "1.parquet", row_group_size=20)
    status, _, complaint = run("fit", fleet, FORMULA)
    assert status == 1
    assert " in record 45 of 1.parquet" in complaint
    assert f"unit {rows.loc[44, 'id']}" in complaint


def test_rows_that_stand_for_several_units_still_ask_for_their_weights(run, fleet, claims):
    claims.attrs = {"remarks": {"weights": "Pass weights='weight'."}}
    claims[1::3].to_parquet(fleet / "1.parquet")
    assert run("fit", fleet, FORMULA)[2] == "recurreg: warning: Pass --weights 'weight'.\n"


def test_subfolders_give_columns_and_stray_files_are_passed_over(tmp_path, claims):
    rows = claims.assign(
        year=2020 + claims["id"] % 2, plant=(claims["id"] % 3).map({0: "007", 1: "7", 2: "a/b"})
    )
    rows.to_parquet(tmp_path, partition_cols=["year", "plant"])
    (tmp_path / "_temporary").mkdir()
    claims.to_parquet(tmp_path / "_temporary" / "draft.parquet")
    for name in "_SUCCESS", ".0.parquet.crc", "notes.txt":
        (tmp_path / name).touch()
    next(tmp_path.glob("year=2020/plant=7/*")).rename(tmp_path / "year=2020/plant=7/000000_0")
    with pytest.warns(rr.DataWarning, match=r"Left out 1 file .* Parquet: 'notes\.txt'"):
        found = rows_of(tmp_path, "Recur(start, stop, event, id) ~ year + plant")
    found = found.sort_values(["id", "start"], ignore_index=True)
    assert_frame_equal(found, rows[["id", "start", "stop", "event", "year", "plant"]])


def test_files_need_agree_only_on_what_is_used(fleet, claims):
    rows = claims[1::3].assign(stop=claims["stop"] + 0.5, remark="none").set_index("id")
    rows.astype({"brand": "category"}).iloc[:, ::-1].to_parquet(fleet / "1.parquet")
    pd.DataFrame({"other": []}).to_parquet(fleet / "00.parquet")
    found = rows_of(fleet.as_uri(), FORMULA.replace("brand", "Brand"))
    assert list(found) == ["id", "start", "stop", "event", "usage_rate", "Brand"]
    assert found["stop"].sum() == claims["stop"].sum() + 0.5 * len(rows)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.drop(columns="brand"), "'brand' is in 0.parquet, but not in 1.parquet"),
        (lambda x: x.assign(usage_rate="high"), "type of 'usage_rate': double in 0.parquet"),
    ],
)
def test_files_that_disagree(run, fleet, claims, spoil, message):
    spoil(claims[1::3]).to_parquet(fleet / "1.parquet")
    status, _, complaint = run("fit", fleet, FORMULA)
    assert status == 1
    assert message in complaint


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("_SUCCESS", "holds no Parquet file."),
        ("rows.csv", "holds no Parquet file, only 'rows.csv'"),
        ("cut.parquet", "Cannot read cut.parquet as Parquet"),
        ("_delta_log/0.json", "is a Delta Lake table"),
    ],
)
def test_a_folder_without_usable_files(run, tmp_path, name, message):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("id")
    status, _, complaint = run("fit", tmp_path, FORMULA)
    assert status == 1
    assert message in complaint


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("fit FOLDER --terms brandt", 1, "Did you mean 'brand'?"),
        ("fit FOLDER/absent --terms brand --scheduler local", 1, "There is no folder"),
        ("fit FOLDER --terms brand --save FOLDER/absent/fit.json", 1, "there is no folder"),
        ("fit FOLDER --terms brand --frailty gamma", 1, "frailty"),
        ("fit FOLDER --terms brand --cov-type bootstrap", 1, "bootstrap"),
        ("fit FOLDER --terms brand --n-jobs 0", 1, "--n-jobs must be"),
        ("fit FOLDER --terms brand --model wlw", 2, "--model wlw needs its rows in one file"),
        ("fit FOLDER --terms brand --save f.json --save-rows", 2, "--save-rows does not go"),
        ("fit FOLDER --terms brand --report r.html --horizon 9", 2, "--horizon does not go"),
        ("fit FOLDER --terms brand --sep ;", 2, "--sep does not go with a folder"),
        ("fit FOLDER --terms brand --scheduler locale", 2, "write an address such as"),
        ("fit --repairs log.csv --scheduler local", 2, "--repairs does not go with a folder"),
        ("fit - --terms brand --scheduler local", 2, "not a pipe"),
        ("forecast FOLDER --terms brand --horizon 9", 2, "only fit takes a folder"),
        ("check rows.csv --scheduler local", 2, "only fit takes a folder"),
        ("fit rows.csv --terms 1 --model mcf --save f.json", 2, "--save does not go with"),
        ("fit rows.csv --terms 1 --model mcf --ties efron", 2, "--ties goes with --model egfrr"),
        ("fit rows.csv --terms 1 --output f.csv", 2, "--output goes with --model mcf"),
    ],
)
def test_refusals(run, fleet, words, status, message):
    found, text, complaint = run(*(each.replace("FOLDER", str(fleet)) for each in words.split()))
    assert (found, text) == (status, "")
    assert message in complaint


@pytest.mark.parametrize("module", ["dask.dataframe", "distributed"])
def test_without_dask(run, fleet, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, complaint = run("fit", fleet, FORMULA, "--scheduler", "local")
    assert status == 1
    assert 'pip install "dask[dataframe,distributed]"' in complaint


def test_a_fit_on_a_cluster_shows_its_progress_on_a_terminal(run, fleet, workers, monkeypatch):
    expected = run("fit", fleet.with_name("whole.parquet"), FORMULA)[1]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    status, text, progress = run("fit", fleet, FORMULA, "--scheduler", workers.scheduler_address)
    assert status == 0
    assert text.startswith(expected)  # a note about Dask follows
    assert "partition" in progress


def test_a_cluster_with_another_release(run, fleet, workers, monkeypatch):
    monkeypatch.setattr("recurreg.cli.cluster.__version__", "9.9")
    status, _, complaint = run("fit", fleet, FORMULA, "--scheduler", workers.scheduler_address)
    assert status == 1
    assert "need recurreg 9.9. Install it on 'tcp://127.0.0.1:" in complaint


def test_a_scheduler_that_cannot_be_reached(run, fleet):
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": 0.1}):
        reserved.bind(("127.0.0.1", 0))  # nothing listens on it
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, _, complaint = run("fit", fleet, FORMULA, "--scheduler", address)
    assert (status, complaint.count("\n")) == (1, 1)
    assert f"Cannot reach a Dask scheduler at {address}" in complaint


def test_the_local_cluster_listens_on_loopback_alone_and_is_closed():
    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in processes for each in process.net_connections()]
        return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}

    before = listening()
    with computing_on("local", n_jobs=1):
        assert len(distributed.get_client().nthreads()) == 1
        opened = listening() - before
    assert {each.ip for each in opened} == {"127.0.0.1"}
    assert not opened & listening()
