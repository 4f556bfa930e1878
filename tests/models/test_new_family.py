"""A new family needs one line in one registry, and nothing else that is shared."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
import toy_family
from helpers import RESPONSE
from recurreg.cli.command import main
from recurreg.core.model import flag
from recurreg.models import MODELS
from toy_family import Poisson

FORMULA = f"{RESPONSE} ~ brand"


@pytest.fixture(autouse=True)
def _registered(claims, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    claims.to_csv("claims.csv", index=False)
    MODELS.append(Poisson)
    yield
    MODELS.remove(Poisson)


def test_it_fits(claims):
    fit = Poisson.from_formula(FORMULA, claims, per=365).fit()
    totals = claims.eval("time = stop - start").groupby("brand")[["event", "time"]].sum()
    rates = 365 * totals["event"] / totals["time"]
    assert_allclose(fit.rate, rates["A"])
    assert_allclose(fit.hazard_ratios()["estimate"], rates[["B", "C"]] / rates["A"])
    assert_allclose(fit.bse["log_rate"], totals.loc["A", "event"] ** -0.5, rtol=1e-4)
    assert_allclose(fit.llf, (totals["event"] * (np.log(rates / 365) - 1)).sum(), rtol=1e-9)
    smaller = Poisson.from_formula(f"{RESPONSE} ~ 1", claims, per=365).fit()
    assert fit.compare_lr_test(smaller)[2] == 2


@pytest.mark.parametrize("rows", [False, True])
def test_it_saves_and_loads(claims, rows):
    fit = Poisson.from_formula(FORMULA, claims, per=365).fit("cluster")
    fit.save("fit.json", rows=rows)
    loaded = rr.load("fit.json")
    assert (type(loaded.model), loaded.model.per, loaded.rate) == (Poisson, 365, fit.rate)
    assert str(loaded.summary()) == str(fit.summary())


def test_it_runs_from_the_command_and_reports(capsys):
    options = ["--model", "poisson", "--per", "365", "--json", "--report", "report.html"]
    assert main(["fit", "claims.csv", FORMULA, *options, "--save", "fit.json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["model"] == "poisson"
    assert_allclose(np.exp(printed["params"]["log_rate"]), rr.load("fit.json").rate)
    page = Path("report.html").read_text(encoding="utf-8")
    assert "Poisson" in page
    assert "times the failure rate of those whose brand is A" in page
    assert "Not shown" not in page


def test_its_flags_are_its_own(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "claims.csv", FORMULA, "--per", "365"])
    assert "--per goes with --model poisson" in capsys.readouterr().err


def test_families_may_share_the_name_of_a_flag(monkeypatch, capsys):
    monkeypatch.setattr(Poisson, "flags", {"ties": flag(["exact"], None, "a third way")})
    assert main(["fit", "claims.csv", FORMULA, "--ties", "exact"]) == 1
    assert "Choose from 'breslow', 'efron'" in capsys.readouterr().err


def test_a_model_that_makes_no_forecast_says_so(capsys):
    assert main(["forecast", "claims.csv", FORMULA, "--model", "poisson", "--horizon", "9"]) == 1
    assert "makes no forecast" in capsys.readouterr().err


def test_the_manual_shows_this_family():
    source = Path(toy_family.__file__).read_text().partition("\n\n")[2]
    page = Path(__file__).parents[2] / "docs" / "adding-a-model.md"
    assert source.replace("  # noqa: RUF012", "") in page.read_text(encoding="utf-8")
