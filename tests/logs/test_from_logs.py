"""The options of from_logs that real logs need, on tables small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from helpers import RESPONSE, egfrr, quietly

UNITS = {"id": ["old", "new"], "in_service": ["2023-12-22", "2024-01-11"]}
YEAR = {"observed_from": "2024-01-01", "freeze": "2024-01-31"}


def tuples(rows, *extra):
    return list(rows[["id", "start", "stop", "event", *extra]].itertuples(index=False, name=None))


def log_of(*lines, extra=()):
    return pd.DataFrame(lines, columns=["id", "date", *extra])


class TestObservedFrom:
    def test_older_units_enter_late(self):
        log = log_of(("old", "2024-01-06"), ("old", "2023-12-25"))
        with pytest.warns(rr.DataWarning, match=r"1 of 2 repairs \(50.0%\): 1 before the log"):
            rows = rr.from_logs(UNITS, log, **YEAR)
        assert tuples(rows) == [("old", 10, 15, 1), ("old", 15, 40, 0), ("new", 0, 20, 0)]

    @pytest.mark.parametrize("clock", ["", " 09:30"])
    def test_a_repair_as_the_log_begins_is_at_risk(self, clock):
        log = log_of(("old", "2024-01-01"), ("old", f"2024-01-09{clock}"))
        rows = rr.from_logs(UNITS, log, **YEAR)
        assert rr.MCF.from_formula(f"{RESPONSE} ~ 1", rows).fit().curve(10)["estimate"].item() > 0
        assert rows["start"][0] == pytest.approx(10 - 1 / 1440 if clock else 9)

    def test_a_column_gives_each_unit_its_day(self):
        units = {**UNITS, "logged": [None, "2024-01-21"]}
        rows = rr.from_logs(units, log_of(), freeze="2024-01-31", observed_from="logged")
        assert tuples(rows) == [("old", 0, 40, 0), ("new", 10, 20, 0)]

    def test_a_unit_that_left_before_the_log_is_left_out(self):
        units = {**UNITS, "gone": ["2023-12-30", "2024-01-21"]}
        with pytest.warns(rr.DataWarning, match="1 no time within the log"):
            rows = rr.from_logs(units, log_of(), retired="gone", **YEAR)
        assert tuples(rows, "age_at_retirement") == [("new", 0, 10, 0, 10)]


def simulated_fleet(seed, shape=1.0, spread=7300, n_units=400):
    """Units that enter service over `spread` days, and all their repairs until day 7,300."""
    rng = np.random.default_rng(seed)
    born = rng.uniform(0, spread, n_units)
    counts = rng.poisson(3 * ((7300 - born) / 7300) ** shape)
    id = np.repeat(np.arange(n_units), counts)
    times = born[id] + (7300 - born[id]) * rng.uniform(size=len(id)) ** (1 / shape)
    units = pd.DataFrame({"id": range(n_units), "in_service": born, "x": rng.normal(size=n_units)})
    return units, pd.DataFrame({"id": id, "date": times})


class TestLateStart:
    @pytest.mark.parametrize("spread", [0, 7000])
    def test_a_log_that_begins_late_is_noticed_by_the_fit_too(self, spread):
        units, log = simulated_fleet(0, spread=spread)
        with pytest.warns(rr.DataWarning, match=r"before 40\d\d.*observed_from="):
            rows = rr.from_logs(units, log[log["date"] > 4000], freeze=7300)
        with pytest.warns(rr.DataWarning, match="observed_from="):
            rr.MCF.from_formula(f"{RESPONSE} ~ 1", rows)

    def test_the_report_says_so_too(self, tmp_path):
        units, log = simulated_fleet(0, spread=7000)
        rows = quietly(rr.from_logs, units, log[log["date"] > 4000], freeze=7300)
        model = quietly(rr.AndersenGill.from_formula, f"{RESPONSE} ~ x", rows)
        quietly(model.fit().report, tmp_path / "report.html")
        assert "next to no repairs before" in (tmp_path / "report.html").read_text("utf-8")

    def test_a_stray_early_line_does_not_hide_it(self):
        units, log = simulated_fleet(1, spread=7000)
        log = log[(log["date"] > 5000) | (log["date"] == log["date"].min())]
        with pytest.warns(rr.DataWarning, match=r"before 50\d\d"):
            rr.from_logs(units, log, freeze=7300)

    @pytest.mark.parametrize("shape", [0.6, 1, 4])
    @pytest.mark.parametrize("spread", [0, 7000])
    def test_a_complete_log_is_not_accused_even_under_wear_out(self, shape, spread):
        for seed in range(3):
            rows = rr.from_logs(*simulated_fleet(seed, shape, spread), freeze=7300)
            assert rows.attrs["remarks"] == {}

    def test_late_entry_recovers_the_rate_and_history_models_say_what_they_lack(self):
        units, log = simulated_fleet(2, spread=7000, n_units=2000)
        rows = rr.from_logs(units, log[log["date"] > 4000], freeze=7300, observed_from=4000)
        curve = rr.MCF.from_formula(f"{RESPONSE} ~ 1", rows).fit().curve(3650).iloc[0]
        assert curve["lower"] < 1.5 < curve["upper"] < 1.7
        with pytest.warns(rr.DataWarning, match="earlier events, which the data lack.*had none"):
            egfrr("x", rows)
        assert "new when first" in " ".join(
            egfrr("x", rows, late_entry="restart").fit().summary().as_text().split()
        )


class TestDates:
    def test_the_freeze_day_and_the_day_of_retirement_count_whole(self):
        units = {**UNITS, "gone": ["2024-01-21", None]}
        log = log_of(("old", "2024-01-21 18:00"), ("new", "2024-01-31 12:00"))
        rows = rr.from_logs(units, log, freeze="2024-01-31", retired="gone")
        assert rows["stop"].tolist() == [30.75, 31, 20.5, 21]
        with pytest.warns(rr.DataWarning, match="1 after the freeze"):
            rr.from_logs(units, log, freeze="2024-01-31 00:00")

    @pytest.mark.parametrize("clock", ["", " 12:00", " 12:00+02:00"])
    @pytest.mark.parametrize("unit", ["days", "hours"])
    def test_the_date_columns_end_with_the_freeze_day(self, clock, unit):
        rows = rr.from_logs(UNITS, log_of(("old", f"2024-01-06{clock}")), unit=unit, **YEAR)
        assert (rows["date_at_freeze"] == pd.Timestamp("2024-02-01")).all()
        ends = rows["date_at_age_0"] + pd.to_timedelta(rows["age_at_freeze"], unit=unit)
        assert (ends == rows["date_at_freeze"]).all()

    def test_a_dot_in_a_formula_leaves_the_date_columns_out(self):
        rows = rr.from_logs({**UNITS, "x": ["p", "q"]}, log_of(("old", "2024-01-06")), **YEAR)
        rows = rows.drop(columns=["in_service", "age_at_freeze"]).assign(start=[0, 15, 0])
        assert rr.AndersenGill.from_formula(f"{RESPONSE} ~ .", rows).exog_names == ["x[T.q]"]

    def test_one_tables_order_of_day_and_month_is_not_imposed_on_the_other(self):
        units = {"id": ["a"], "in_service": ["15.01.2025"]}
        with pytest.raises(rr.DataError, match="dayfirst"):
            rr.from_logs(units, log_of(("a", "03/07/2025")), freeze="2025-12-31")
        log = log_of(("a", "03/07/2025"), ("a", "03/17/2025"))
        assert rr.from_logs(units, log, freeze="2025-12-31")["stop"].tolist()[:2] == [51, 61]

    def test_an_ambiguous_freeze_follows_the_files_and_says_so(self):
        units = {"id": ["a"], "in_service": ["15/01/2025"]}
        with pytest.warns(rr.DataWarning, match="taken to be '2025-02-01'"):
            assert rr.from_logs(units, log_of(), freeze="01/02/2025")["stop"].item() == 17

    def test_a_spreadsheets_day_numbers_beside_dates(self):
        rows = rr.from_logs(UNITS, log_of(("old", 45297)), freeze="2024-01-31")
        assert rows["stop"][0] == 15

    def test_reports(self):
        log = log_of(
            ("old", "2024-01-06", "2024-01-31 17:00"),
            ("old", "2024-01-07", "2024-02-01 00:00"),
            ("old", "2024-01-08", "2024-01-02 00:00"),
            ("old", "2024-01-09", None),
            extra=["entered"],
        )
        with pytest.warns(rr.DataWarning) as caught:
            rows = rr.from_logs(UNITS, log, reported="entered", **YEAR)
        assert "in row 2, which is before the repair" in str(caught[0].message)
        assert "1 reported after the freeze" in str(caught[1].message)
        np.testing.assert_array_equal(rows["report_delay"][:3], [25, 0, np.nan])


class TestUnits:
    LOG = log_of(
        ("a", "2024-01-06", "X", 5),
        ("b", "2024-01-11", "Y", 6),
        ("a", "2024-01-21", None, 7),
        extra=["model", "paid"],
    )

    def test_with_no_list_they_are_those_in_the_log(self):
        with pytest.warns(rr.DataWarning, match="never failed are missing"):
            rows = rr.from_logs(None, self.LOG, **YEAR)
        assert tuples(rows, "model") == [
            ("a", 0, 5, 1, "X"),
            ("a", 5, 20, 1, "X"),
            ("a", 20, 30, 0, "X"),
            ("b", 0, 10, 1, "Y"),
            ("b", 10, 30, 0, "Y"),
        ]
        assert "paid" not in rows
        assert set(rows.attrs["remarks"]) == {"units", "ages"}

    def test_the_log_may_hold_their_dates(self):
        log = self.LOG.assign(sold=["2024-01-02", "2024-01-03", None])
        rows = quietly(rr.from_logs, None, log, in_service="sold", freeze="2024-01-31")
        assert rows["stop"].tolist() == [4, 19, 29, 8, 28]
        with pytest.raises(rr.DataError, match=r"'sold' is '2024-01-09' in row 2.*another value"):
            rr.from_logs(None, log.fillna("2024-01-09"), in_service="sold", freeze="2024-01-31")

    def test_a_unit_on_no_selected_line_is_not_a_unit(self):
        rows = quietly(rr.from_logs, None, self.LOG, where="id != 'b'", **YEAR)
        assert set(rows["id"]) == {"a"}

    @pytest.mark.parametrize("date", ["2023-12-22", pd.Timestamp("2023-12-22"), "22 Dec 2023"])
    def test_one_in_service_date_and_an_id_with_two_names(self, date):
        rows = rr.from_logs(
            {"tag": ["a", "b"]}, self.LOG, id=("tag", "id"), in_service=date, **YEAR
        )
        assert tuples(rows)[0] == ("a", 10, 15, 1)

    def test_with_no_in_service_date_the_start_of_the_log_is_needed(self):
        units = {"id": ["a", "b", "c"]}
        assert tuples(rr.from_logs(units, self.LOG, **YEAR))[-1] == ("c", 0, 30, 0)
        with pytest.raises(rr.DataError, match="observed_from="):
            rr.from_logs(units, self.LOG, freeze="2024-01-31")
        with pytest.raises(rr.DataError, match="no column 'sold'"):
            rr.from_logs(units, self.LOG, in_service="sold", **YEAR)

    def test_ids_are_matched_loosely_unless_that_would_merge_listed_units(self):
        units = {"id": ["007", "AB 1", "08", "8"], "in_service": 0}
        log = log_of(("7", 1), ("ab1", 2), ("8", 3), ("008", 4))
        with pytest.warns(rr.DataWarning) as caught:
            rows = rr.from_logs(units, log, freeze=9)
        assert "2 lines" in str(caught[0].message)
        assert "1 id fits several units" in str(caught[1].message)
        assert rows.query("event == 1")["id"].tolist() == ["007", "AB 1", "8"]


class TestJobs:
    LOG = log_of(
        ("old", "2024-01-02", "fault", 1, None),
        ("old", "2024-01-04", "fault", 2, "pump"),
        ("old", "2024-01-06", "fault", 4, "valve"),
        ("old", "2024-01-06", "fault", 8, "seal"),
        ("old", "2024-01-06", "oil", 16, None),
        ("old", "2024-01-06", "filter", 32, None),
        ("old", "whenever", "wash", 64, None),
        extra=["kind", "paid", "part"],
    )

    def rows(self, where="kind == 'fault'", **options):
        return rr.from_logs(UNITS, self.LOG, where=where, cost="paid", **YEAR, **options)

    @pytest.mark.parametrize("within", [2, "48 hours", "2", pd.Timedelta(days=2)])
    def test_a_job_is_measured_from_its_first_line(self, within):
        rows = self.rows(merge_within=within, cause="part")
        assert tuples(rows, "cost", "cause")[:2] == [
            ("old", 10, 11, 1, 3, "pump"),
            ("old", 11, 15, 1, 12, "valve"),
        ]
        assert rows.attrs["left_out"] == {
            "repairs: merged with an earlier line": 2,
            "repairs: not selected": 3,
        }

    def test_zero_merges_equal_times(self):
        assert self.rows(merge_within=0)["cost"].dropna().tolist() == [1, 2, 12]
        assert self.rows()["event"].sum() == 4

    @pytest.mark.parametrize("where", ["kind == 'fault'", "kind != 'wash'"])
    def test_two_preventive_jobs_on_one_day_are_one_action(self, where):
        rows = self.rows(where, pm="kind in ['oil', 'filter']", merge_within=0)
        assert tuples(rows, "pm", "cost")[2:4] == [
            ("old", 13, 15, 1, 0, 12),
            ("old", 15, 15, 0, 1, 48),
        ]
        assert self.rows(where, pm="kind in ['oil', 'filter']")["pm"].sum() == 1

    def test_where_also_filters_preventive_lines_if_it_admits_any(self):
        rows = self.rows("paid < 20", pm="kind != 'fault'")
        assert rows.loc[rows["pm"] == 1, "cost"].tolist() == [16]

    @pytest.mark.parametrize("within", [-1, "soon", np.nan])
    def test_a_bad_time_is_refused(self, within):
        with pytest.raises(rr.RecurregError, match="merge_within="):
            self.rows(merge_within=within)


def test_messages_name_the_users_own_file_column_and_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text("id,in_service,size\na,2025-01-01,1\nb,2025-01-01,\n")
    (tmp_path / "c.csv").write_text(
        "id,date,amount\nz,2025-02-01,1\nb,2025-03-01,2\na,2025-04-01,\n"
    )
    tables = rr.read_table("s.csv"), rr.read_table("c.csv")
    with pytest.warns(rr.DataWarning, match=r"unknown unit \(first line 2 of c.csv\)"):
        rows, left_out = rr.from_logs(
            *tables, freeze="2025-12-31", cost="amount", return_left_out=True
        )
    assert left_out["source"].tolist() == ["line 2 of c.csv"]
    with pytest.raises(rr.DataError, match=r"'amount' is blank in line 4 of c.csv \(unit 'a'\)"):
        rr.MCF.from_formula("Recur(start, stop, event, id, cost=cost) ~ 1", rows)
    with pytest.warns(rr.DataWarning, match=r"'size'.*line 3 of s.csv"):
        rr.MCF.from_formula(f"{RESPONSE} ~ size", rows)
