"""The front of the report, on simulated logs whose counts are known."""

import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from helpers import RESPONSE, quietly
from recurreg.core.report.past import Past
from recurreg.core.report.track_record import TrackRecord
from recurreg.core.report.units import units_differ
from recurreg.core.results import record_of
from recurreg.tables import readable

ORDER = [
    "The answer",
    "How such forecasts would have done",
    "The units to look at first",
    "What drives failures",
    "What was left out of the data",
    "Appendix: the statistics",
]
FORMULA = "Recur(start, stop, event, id, cost=cost) ~ make"


@pytest.fixture(autouse=True)
def _no_pixels(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **options: None)


def log_of(risks, n_events=600, seed=0):
    rng, days = np.random.default_rng(seed), pd.date_range("2021-01-02", "2024-12-31")
    ids = rng.choice(len(risks), n_events, p=risks / np.sum(risks))
    units = pd.DataFrame({"id": range(len(risks)), "in_service": pd.Timestamp("2021-01-01")})
    units["make"] = np.where(units["id"] % 2, "Birch", "Aster")
    return units, pd.DataFrame({"id": ids, "date": rng.choice(days, n_events), "amount": 48_000.0})


def rows_of(units, log):
    return quietly(rr.from_logs, units, log, freeze="2024-12-31", cost="amount", duplicates="keep")


def front(page):
    """Give the text before the appendix, with a bar after each cell of a table."""
    page = re.sub("</t[dh]>", "|", page[page.index("<body>") : page.index("Appendix")])
    return html.unescape(re.sub("<[^>]*>", "", page))


@pytest.fixture(scope="module")
def uneven():
    units, log = log_of(np.append(20, np.ones(39)))
    rows = rows_of(units, pd.concat([log, log[:100].assign(id=999)]))
    options = {"seed": 0, "windows": 2, "n_sim": 100, "progress": False}
    return log, rows, quietly(rr.forecast_fleet, FORMULA, rows, 365, **options)


def test_a_fleet_report_answers_first_and_counts_the_past_rightly(uneven, tmp_path):
    log, _, forecast = uneven
    page = pickle.loads(pickle.dumps(forecast)).report(tmp_path / "budget.html")
    assert (tmp_path / "budget.html").read_text("utf-8") == page
    assert re.findall("<h2>(.*?)</h2>", page) == ORDER
    text, (estimate, lower, upper) = front(page), forecast.total
    assert "Forecast for 1 January to 31 December 2025" in text
    assert f"Expected events {estimate:.0f} 95% interval: {lower:.0f} to {upper:.0f}" in text
    recent = log[log["date"] >= "2024-01-02"]
    assert f"2 Jan to 31 Dec 2024|40|{len(recent)}|{48_000 * len(recent):,}|" in text
    tested = forecast.backtests.loc[1]
    assert f"2 Jan 2024|{tested['estimate']:.0f}|{tested['lower']:.0f} to " in text
    first = [(each["id"] == 0).sum() for each in (recent, log)]
    assert re.search(rf"whole log\|0\|Aster\|[^A-Z]*\|{first[0]}\|{first[1]}\|", text)
    assert "100 repairs in the log, or 14%, could not be matched" in text
    assert "For a unit that is not in the list|100|14.3%|" in text
    assert not re.search(r"\[T\.|\de[+-]\d|EGFRR|Not shown", text)


def test_a_fit_reports_by_date_over_a_round_horizon(uneven):
    page = rr.AndersenGill.from_formula(FORMULA, uneven[1], frailty="gamma").fit().report(windows=1)
    assert re.findall("<h2>(.*?)</h2>", page) == ORDER
    assert "In the 365 days from 1 January to 31 December 2025" in front(page)
    assert "tried on the last period of 365 days" in front(page)


def test_a_forecast_of_other_units_is_not_set_beside_the_fitted_ones(uneven, tmp_path):
    rows = uneven[1]
    fit = rr.AndersenGill.from_formula(FORMULA, rows).fit()
    forecast = quietly(fit.forecast, 90, rows[rows["id"] > 30], seed=0, n_sim=50)
    text = front(fit.report(forecast=forecast, windows=0))
    assert "other units or dates" in text
    assert "period before" not in text
    fit.save(tmp_path / "fit.json")
    text = front(rr.load(tmp_path / "fit.json").report(forecast=forecast))
    assert "1 January to 31 March 2025" in text
    assert "those whose make is Aster" in text
    with pytest.raises(rr.RecurregError, match="has its own report"):
        fit.report(forecast=uneven[2])


def test_late_reports_count_towards_the_last_period():
    units, log = log_of(np.ones(40))
    log["entered"] = log["date"] + pd.Timedelta(days=60)
    rows = quietly(rr.from_logs, units, log, freeze="2024-12-31", reported="entered")
    fit = rr.EGFRR.from_formula(f"{RESPONSE} ~ 1", rows).fit()
    forecast = quietly(fit.forecast, 91, seed=0, n_sim=50)
    text, late = front(fit.report(forecast=forecast, windows=0)), forecast.unreported["estimate"]
    seen = rows.query("event == 1 and stop > age_at_freeze - 91")
    assert f"Happened, but not yet reported {late:.0f} " in text
    assert f"31 Dec 2024|40|{len(seen)}|about {late:.0f}|" in text
    assert f"the {len(seen) + round(late)} in the period before, with those not yet" in text


def test_units_that_are_alike_are_not_ranked():
    rows = rows_of(*log_of(np.ones(40)))
    page = rr.EGFRR.from_formula(FORMULA, rows).fit().report(horizon=30, windows=0)
    assert "None stands out" in front(page)
    assert "1 to 30 Jan 2024|" in front(page)  # the same season, a year before


def test_the_test_that_units_differ_keeps_its_level():
    def rejects(seed):
        rows = rr.simulate(30, baseline=lambda age: age, end=2, seed=seed)
        rows["x"] = rows["id"] % 3
        return units_differ(Past.of(record_of(rr.AndersenGill.from_formula(formula, rows).fit())))

    formula = f"{RESPONSE} ~ x"
    assert sum(map(rejects, range(40))) <= 5


def test_a_poor_record_is_said_plainly():
    windows = pd.DataFrame({"actual": [50, 60, 70], "estimate": 20, "lower": 10, "upper": 55})
    windows = windows.assign(covered=[True, False, False], last_period=[45, 50, 60])
    record = TrackRecord(windows.set_axis([3, 2, 1]), 30)
    assert "it held the actual count in only 1." in next(record.cautions(0.05))
    words = next(record.section(30, None, 0.05))
    assert "off by 40 events, or 67%" in words
    assert "would have done better: it was off by 8.3" in words


def test_a_fit_that_cannot_forecast_says_why(claims):
    claims["perfect"] = claims["event"]
    fit = quietly(rr.AndersenGill.from_formula(f"{RESPONSE} ~ perfect", claims).fit)
    assert "There is no forecast. The fit has not converged" in front(fit.report())


def test_numbers_have_no_exponents():
    written = [readable(each) for each in (48_793.4, 12.34, 100, 0.000123, -0.0, np.inf)]
    assert written == ["48,793", "12.3", "100", "0.000123", "0", "inf"]
