import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from direct_terminal import RESPONSE
from recurreg.cli.command import main

UNITS = {
    "id": ["a", "b", "c", "d"],
    "in_service": ["2024-01-01"] * 4,
    "scrapped": ["2024-01-21", "", "2024-06-01", "2024-01-11"],
}
REPAIRS = {
    "id": ["a", "b", "d", "d"],
    "date": ["2024-01-06", "2024-01-09", "2024-01-11", "2024-01-15"],
}


@pytest.mark.parametrize(
    ("terminal", "message"),
    [
        ([1, 0, 0], r"after its unit's death: row 1 of unit 'a' stops at 9.*died at 5"),
        ([1, 1, 0], "after its unit's death"),
        ([0, 2, 0], "is 2 in row 1 of unit 'a'. Code a death"),
        ([0, None, 0], "is blank in row 1 of unit 'a'"),
    ],
)
def test_bad_deaths_name_the_unit(terminal, message):
    with pytest.raises(rr.DataError, match=message):
        rr.Recur([0, 5, 0], [5, 9, 7], [1, 0, 0], ["a", "a", "b"], terminal=terminal)


def test_an_event_may_share_the_time_of_death_but_a_second_death_may_not():
    rows = [0, 5], [5, 5], [1, 1], ["a", "a"]
    assert repr(rr.Recur(*rows, terminal=["yes", "no"])).endswith("2 events, 1 death>")
    with pytest.raises(rr.DataError, match=r"unit 'a'.*dies twice"):
        rr.Recur(*rows, terminal=[1, 1])


@pytest.mark.parametrize("model", [rr.AndersenGill, rr.EGFRR, rr.GapSurvival])
def test_other_models_take_a_death_as_censoring_and_say_so(model, bladder1):
    with pytest.warns(rr.DataWarning, match="takes a death as censoring"):
        fit = model.from_formula(f"{RESPONSE} ~ treatment", bladder1).fit()
    plain = model.from_formula("Recur(start, stop, event, id) ~ treatment", bladder1).fit()
    assert [*map(str, fit.summary().tables)] == [*map(str, plain.summary().tables)]
    assert "takes a death as censoring" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::recurreg.DataWarning")
def test_other_models_forecast_nothing_for_the_dead(bladder1):
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ 1", bladder1).fit()
    forecast, died = fit.forecast(3, seed=0, n_sim=20), bladder1.groupby("id")["death"].max() == 1
    assert ((forecast.by_unit["estimate"] == 0) == died).all()
    assert (forecast.by_unit["next_event"].isna() == died).all()
    assert "no further deaths" in " ".join(forecast.notes)


def from_logs(units=UNITS, **options):
    with pytest.warns(rr.DataWarning, match="after death"):
        return rr.from_logs(units, REPAIRS, freeze="2024-01-31", **options)


def test_from_logs():
    rows = from_logs(terminal="scrapped")
    expected = [[5, 1, 0], [20, 0, 1], [8, 1, 0], [30, 0, 0], [30, 0, 0], [10, 1, 1]]
    assert rows[["stop", "event", "terminal"]].to_numpy().tolist() == expected
    assert_allclose(rows["age_at_retirement"], [20, 20, np.nan, np.nan, np.nan, 10])
    # A death after the end of the warranty is not seen.
    assert from_logs(terminal="scrapped", warranty=15)["terminal"].tolist() == [0, 0, 0, 0, 0, 1]


def test_from_logs_with_flags_for_the_retirements_that_are_deaths():
    units = {**UNITS, "wrecked": ["no", "", "yes", "yes"]}
    rows = from_logs(units, retired="scrapped", terminal="wrecked")
    assert rows[["stop", "terminal"]].to_numpy()[[1, -1]].tolist() == [[20, 0], [10, 1]]
    with pytest.raises(rr.DataError, match="'wrecked' says whether each unit died, but not when"):
        rr.from_logs(units, REPAIRS, freeze="2024-01-31", terminal="wrecked")


def test_the_command_reads_deaths_from_a_log(tmp_path, capsys):
    units, repairs = tmp_path / "units.csv", tmp_path / "repairs.csv"
    pd.DataFrame(UNITS).to_csv(units, index=False)
    pd.DataFrame(REPAIRS).to_csv(repairs, index=False)
    log = ["--repairs", str(repairs), "--freeze", "2024-01-31", "--terminal", "scrapped"]
    assert main(["fit", str(units), *log, "--model", "ghosh-lin"]) == 0
    assert "Deaths: 2" in " ".join(capsys.readouterr().out.split())
