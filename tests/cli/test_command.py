import json
import subprocess
import sys

import pytest

from helpers import additive, egfrr, quietly, virtual_age
from recurreg.cli.command import main

FORMULA = "Recur(start, stop, event, id) ~ usage_rate + brand"


@pytest.fixture
def path(tmp_path, claims):
    claims.to_csv(tmp_path / "claims.csv", index=False)
    return tmp_path / "claims.csv"


@pytest.fixture
def run(path, capsys):
    return lambda *flags: (main(["fit", str(path), FORMULA, *flags]), *capsys.readouterr())


def test_prints_the_summary(path, claims):
    command = [sys.executable, "-m", "recurreg", "fit", path, FORMULA]
    output = subprocess.run(command, capture_output=True, text=True, check=True)
    assert output.stdout == f"{egfrr('usage_rate + brand', claims).fit().summary()}\n"


def test_json_follows_the_options(run, claims):
    flags = "--json --ties efron --exponent 0,1,1.5 --cov-type cluster --weights usage_rate"
    report = json.loads(run(*flags.split())[1])
    options = {"ties": "efron", "exponent": [0, 1, 1.5], "weights": "usage_rate"}
    fit = egfrr("usage_rate + brand", claims, **options).fit("cluster")
    assert report["params"] == pytest.approx(fit.params.to_dict())
    assert report["bse"] == pytest.approx(fit.bse.to_dict())


def test_a_warning_leaves_the_json_whole(run, path):
    path.write_text(path.read_text().replace("1,214,305,1,1.85", "1,214,305,1,"))
    status, output, errors = run("--json")
    assert (status, json.loads(output)["nobs"]) == (0, 177)
    assert "warning: Blank values in 'usage_rate'" in errors
    assert "line 3" in errors


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: text.replace(",", ";").replace("\n", "\r\n"), "utf-8"),
        (lambda text: "\n" + text.replace(",", " , ") + ",,,,,\n\n", "utf-8"),
    ],
)
def test_other_ways_to_save_the_file(run, path, change, encoding):
    expected = run("--json")
    path.write_bytes(change(path.read_text()).encode(encoding))
    assert run("--json") == expected


@pytest.mark.parametrize("spelling", ["01", "1.0", "1E0"])
def test_ids_that_are_one_number_stay_apart(run, path, spelling):
    path.write_text(path.read_text().replace("\n2,", f"\n{spelling},"))
    assert json.loads(run("--json")[1])["n_units"] == 69


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace(b"1,214,305,1", b"1,214,305,7"), "'event' is 7 in line 3"),
        (lambda text: text.replace(b"1,214,305,1,", b"1,214,"), "line 3: 4 fields"),
        (lambda text: text.replace(b"brand", b"brands"), "Did you mean 'brands'"),
        (lambda text: text.replace(b"A", b"\xc5\0"), "line 2: this is not UTF-8"),
        (lambda text: b"", "has no rows"),
    ],
)
def test_errors_are_one_line(run, path, change, message):
    path.write_bytes(change(path.read_bytes()))
    status, output, errors = run()
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert message in errors


@pytest.mark.parametrize("terms", [".", "id + cluster(id)", "I(id % 3)"])
def test_reading_ids_as_text_does_not_change_the_terms(path, claims, capsys, terms):
    main(["fit", str(path), f"Recur(start, stop, event, id) ~ {terms}", "--json"])
    expected = egfrr(terms, claims).fit().params.to_dict()
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(expected)


def test_a_missing_file(run, path):
    path.unlink()
    assert run() == (1, "", f"recurreg: error: cannot read {path}: No such file or directory\n")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--memory inf --n-basis 5", {"memory": float("inf"), "n_basis": 5}),
        ("--baseline loglinear --theta 0.5", {"baseline": "loglinear", "theta": 0.5}),
        (
            "--baseline kernel --bandwidth 200 --double-kernel",
            {"baseline": "kernel", "bandwidth": 200, "double_kernel": True},
        ),
    ],
)
def test_virtual_age(run, claims, flags, options):
    report = json.loads(run(*f"--json --model virtual-age --n-boot 4 --seed 1 {flags}".split())[1])
    model = virtual_age("usage_rate + brand", claims, **options)
    fit = quietly(model.fit, n_boot=4, seed=1, progress=False)
    assert report["params"] == pytest.approx(fit.params.to_dict())
    assert report["upper"] == pytest.approx(fit.conf_int()[1].to_dict())
    assert (report["aic"] is None) == ("kernel" in flags)


def test_a_flag_of_another_model_is_refused(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("--memory", "2")
    assert "--memory goes with --model virtual-age" in capsys.readouterr().err


def test_competing_risks(tmp_path, masked, capsys):
    masked.fillna({"cause": "?"}).to_csv(tmp_path / "rows.csv", index=False)
    formula = "Recur(start, stop, event, id, cause=cause) ~ load"
    main(
        [
            "fit",
            str(tmp_path / "rows.csv"),
            formula,
            "--json",
            "--model=competing-risks",
            "--unknown=?",
        ]
    )
    report, fit = json.loads(capsys.readouterr().out), additive("load", masked).fit()
    assert report["params"] == pytest.approx(fit.params.to_dict())
    assert (report["aic"], report["p_known"]) == (None, pytest.approx(fit.p_known))
