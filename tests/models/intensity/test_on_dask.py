"""A fit of a Dask frame equals the fit in memory, and refuses by name what needs its rows."""

import pickle
import warnings
from dataclasses import fields

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import quietly, reloaded
from partitioned import LEFT, cut, fleet, frame_of
from recurreg.errors import RowsNeededError
from recurreg.models.intensity.on_dask import survey
from recurreg.models.intensity.support import find_support
from recurreg.models.intensity.wording import RECHECKS
from recurreg.partitions import likelihood
from recurreg.planning.futures import Costs

CLOSE = {"rtol": 1e-8, "atol": 1e-11}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def scattered(rows, seed=0, n_parts=2):
    """Cut the rows at random, with an empty partition. An odd seed shuffles them first."""
    rng = np.random.default_rng(seed)
    rows = rows.sample(frac=1, random_state=seed) if seed % 2 else rows
    cuts = np.sort(rng.integers(1, len(rows), n_parts - 1))
    return frame_of(cut(rows, cuts[0], *cuts))


def fitted(kind, formula, data, fit=None, **options):
    """Fit a model, and give the kinds of warning that it gave."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = kind.from_formula(formula, data, progress=False, **options)
        results = model.fit(**fit or {})
    return results, sorted(str(each.message)[:30] for each in caught)


def both(kind, terms, rows, seed=0, fit=None, left=LEFT, **options):
    ours, said = fitted(kind, left + terms, scattered(rows, seed), fit, **options)
    theirs, expected = fitted(kind, left + terms, rows, fit, **options)
    assert said == expected
    return ours, theirs


def assert_same(ours, theirs, rows):
    assert type(ours._results) is type(theirs._results)
    for name in ["nobs", "n_units", "n_events", "n_clusters", "cov_type", "converged"]:
        assert getattr(ours, name) == getattr(theirs, name), name
    pd.testing.assert_series_equal(ours.params, theirs.params, **CLOSE)
    assert_allclose([ours.llf, ours.llnull], [theirs.llf, theirs.llnull], **CLOSE)
    for answer in [
        lambda fit: fit.cov_params(),
        lambda fit: fit.global_tests(),
        lambda fit: fit.baseline_cumulative_hazard(centered=True),
        lambda fit: fit.predict_survival_function(rows.head(4), [1, 5, 1e6]),
    ]:
        pd.testing.assert_frame_equal(quietly(answer, ours), quietly(answer, theirs), **CLOSE)
    assert_allclose(ours._fit.fingerprint()[1], theirs._fit.fingerprint()[1])
    assert_same_support(ours._fit, theirs._fit)


def assert_same_support(ours, theirs):
    """Compare what the forecasts of two fits rest on."""
    one, other = find_support(ours), find_support(theirs)
    assert (one is None) == (other is None)
    for name in (each.name for each in fields(other)) if other else []:
        found, wanted = getattr(one, name), getattr(other, name)
        if wanted is None or isinstance(wanted, str) or name in ("notes", "cautions"):
            assert found == wanted, name
        elif name == "baselines":
            beta = theirs.params if other.params is None else other.params
            for a, b in zip(found, wanted, strict=True):
                at = b.ages, beta, b.centre[None], np.zeros(1)
                assert_allclose(a.hazard(*at), b.hazard(*at), **CLOSE)
        else:
            for a, b in (
                zip(found, wanted, strict=True) if name == "unwatched" else [(found, wanted)]
            ):
                assert_allclose(a, b, **CLOSE, err_msg=name)


@pytest.mark.parametrize(
    ("seed", "kind", "options"),
    [
        (0, rr.EGFRR, {"exponent": "free"}),
        (1, rr.EGFRR, {"exponent": np.log, "late_entry": "restart"}),
        (2, rr.AndersenGill, {}),
        (3, rr.PWP, {"pool_from": 3}),
        (4, rr.PWP, {"timescale": "calendar"}),
    ],
)
def test_any_partitioning_and_row_order_gives_the_fit_in_memory(awkward, seed, kind, options):
    rng = np.random.default_rng(seed)
    extras = ["strata(site)", "offset(np.log(exposure))", "cluster(dealer)"]
    terms = " + ".join(["center(load)", "brand", *np.delete(extras, seed % 3)])
    options = options | {"ties": ["efron", "breslow"][seed % 2]}
    options |= {"weights": "weight"} if seed % 3 != 1 else {}
    rows = awkward.assign(load=awkward["load"].mask(rng.random(len(awkward)) < 0.03))
    rows.loc[rows["id"] == 1, "brand"] = "rare"
    rows[["start", "stop"]] /= 365.25 if seed < 3 else 1
    fit = {"cov_type": "cluster"} if seed % 2 else {}
    assert_same(*both(kind, terms, rows, seed, fit, **options), rows.dropna())


def test_ages_that_all_differ_are_found_in_further_rounds(claims, monkeypatch):
    monkeypatch.setenv("RECURREG_MAX_AGES", str(claims["event"].sum()))
    quiet = claims.assign(id=-1 - claims["id"], event=0)
    quiet[["start", "stop"]] = quiet[["start", "stop"]] * 1.001
    rows = pd.concat([claims, quiet], ignore_index=True)
    assert_same(*both(rr.AndersenGill, "usage_rate", rows), rows)
    monkeypatch.setenv("RECURREG_MAX_AGES", "20")
    with pytest.raises(rr.DataError, match=r"limit is 20 .* Round the times up"):
        fitted(rr.EGFRR, LEFT + "usage_rate", scattered(rows))


@pytest.mark.parametrize("terms", ["1", "x + tt(x, np.log1p)", "C(id % 17) + cluster(id)"])
def test_other_designs(terms):
    rows = fleet(60)
    assert_same(*both(rr.AndersenGill, terms, rows), rows)


@pytest.mark.parametrize("terms", ["x", "x + brand"])
def test_a_large_fit_starts_from_one_partition_if_that_has_an_estimate(monkeypatch, terms):
    rows, pilots, fit_one = fleet(200).sort_values("brand", kind="stable"), [], likelihood._pilot
    monkeypatch.setattr(likelihood, "_MANY_EVENTS", 10)
    monkeypatch.setattr(
        likelihood, "_pilot", lambda part: pilots.append(fit_one(part)) or pilots[0]
    )
    ours = fitted(rr.EGFRR, LEFT + terms, frame_of(cut(rows, 100, 500)))[0]
    assert (pilots[0] is None) == ("brand" in terms)  # the middle partition lacks a level
    assert_same(ours, fitted(rr.EGFRR, LEFT + terms, rows)[0], rows)


def test_partitions_that_add_nothing_and_clusters_with_names():
    rows = fleet().assign(w=1.0, cost=lambda x: 1.0 * x["event"])
    rows["depot"] = pd.Categorical([*"pqrstuv"])[rows["id"] % 7]
    rows.loc[:4, "x"], rows.loc[5:9, "w"], rows.loc[10:14, ["event", "cost"]] = np.nan, 0, 0
    formula = "Recur(start, stop, event, id, cost=cost) ~ x + strata(id > 9) + cluster(depot)"
    ours, theirs = (
        fitted(rr.EGFRR, formula, data, weights="w", ties="efron")[0]
        for data in (frame_of(cut(rows, 5, 10, 15, 60)), rows)
    )
    assert_same(ours, theirs, rows.dropna())


def test_many_costs_keep_their_mean_and_its_error(monkeypatch):
    monkeypatch.setattr(survey, "_MOST_COSTS", 5)
    costs, weights = np.random.default_rng(0).lognormal(size=(2, 60))
    one, other = (survey.Prices(costs[x], weights[x]).condensed() for x in np.s_[:25, 25:])
    found, expected = (one + other).costs(), Costs.observed(costs, weights)
    assert_allclose([found.values.mean(), found.error], [expected.values.mean(), expected.error])


def test_lifetimes():
    rows = fleet().assign(stop=lambda x: x["stop"] - x["start"])
    assert_same(*both(rr.AndersenGill, "x", rows, left="Surv(stop, event) ~ "), rows)


def test_forecasts_fall_back_as_in_memory():
    rows = fleet(40)
    rows.loc[rows["brand"] == "d", "event"] = 0
    ours, theirs = both(rr.EGFRR, "x + strata(brand)", rows)
    assert "No event was seen in the stratum 'd'" in find_support(ours._fit).notes[0]
    assert_same(ours, theirs, rows)
    ours, theirs = both(rr.EGFRR, "x", rows.head(15))
    assert not find_support(ours._fit).has_wear
    assert_same(ours, theirs, rows)


def test_the_summary_is_that_in_memory_with_its_check_of_clustered_errors():
    rng, rows = np.random.default_rng(1), fleet(60)
    is_prone = np.repeat(rng.random(60) < 0.3 + 0.2 * (np.arange(60) % 2), 5)
    rows = rows.assign(event=is_prone * 1, x=rows["id"] % 2 * 1.0, w=1 + rows["id"] % 3)
    rows.loc[3, "x"] = np.nan
    ours, theirs = (x.summary(alpha=0.1) for x in both(rr.AndersenGill, "x", rows))
    assert [str(x) for x in ours.tables] == [str(x) for x in theirs.tables]
    assert ours.notes[0] == theirs.notes[0]
    assert ours.notes[0].startswith("Errors clustered by unit change a conclusion")
    assert ours.notes[-2].startswith("Blank values in 'x' (1) affect 1 row")
    assert "does not check whether a frailty" in ours.notes[-1]
    # A weight that is a frequency counts the unit that often.
    ours, theirs = (x._fit for x in both(rr.AndersenGill, "x", rows, weights="w"))
    assert ours.digest.has_copies
    assert_allclose(*(RECHECKS.clustered(x).conf_int(0.05) for x in (ours, theirs)), **CLOSE)


@pytest.mark.parametrize(
    ("terms", "change"),
    [
        ("x + I(2 * x)", {}),
        ("x", {"event": 0}),
        ("x", {"x": lambda rows: rows["x"].mask(rows["event"] == 1)}),
        ("x", {"x": lambda rows: rows["x"] * 1e200}),
        ("gamma", {"gamma": lambda rows: rows["x"]}),
        ("x + cluster(k)", {"k": 1}),
    ],
)
def test_a_model_that_cannot_be_estimated_gets_the_usual_error(terms, change):
    rows, messages = fleet().assign(**change), []
    for data in (rows, scattered(rows)):
        with pytest.raises(rr.DataError) as caught:
            fitted(rr.EGFRR, LEFT + terms, data)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("level", ["b", "c"])
def test_separation_gets_the_usual_warning(level):
    rows = fleet()
    rows.loc[rows["brand"] == level, "event"] = 0
    ours, theirs = both(rr.EGFRR, "brand", rows)
    assert ours._fit.problems == theirs._fit.problems
    assert ("the reference level" in ours._fit.problems[0]) == (level == "b")


def test_the_likelihood_and_the_search_take_their_options():
    rows, params = fleet(), [0.1, -0.2]
    ours, theirs = (
        rr.EGFRR.from_formula(LEFT + "x", data, ties="efron", progress=False)
        for data in (scattered(rows), rows)
    )
    for name in ["loglike", "score", "hessian", "information"]:
        assert_allclose(getattr(ours, name)(params), getattr(theirs, name)(params), **CLOSE)
    options = {"start_params": params, "maxiter": 1, "progress": False}
    assert_same(quietly(ours.fit, **options), quietly(theirs.fit, **options), rows)


def test_fits_are_compared_with_each_other_and_with_those_in_memory():
    rows = fleet()
    full, full_here = both(rr.EGFRR, "x + brand", rows)
    small, small_here = both(rr.EGFRR, "x", rows, seed=1)
    expected = full_here.compare_lr_test(small_here)
    for pair in [(full, small), (full, small_here), (full_here, small)]:
        assert_allclose(pair[0].compare_lr_test(pair[1]), expected, **CLOSE)
    pd.testing.assert_frame_equal(rr.compare([full, small]), rr.compare([full_here, small_here]))
    for terms, options in [("x", {"exponent": "log"}), ("x + offset(k)", {})]:
        other = fitted(rr.EGFRR, LEFT + terms, scattered(rows), **options)[0]
        with pytest.raises(rr.RecurregError, match="On Dask, the restricted model must have"):
            full.compare_lr_test(other)
    with pytest.raises(rr.RecurregError, match="cannot be compared"):
        rr.compare([full, fitted(rr.AndersenGill, LEFT + "x", scattered(rows))[0]])


@pytest.fixture(scope="module")
def priced():
    """Rows with costs, and their fits on Dask and in memory."""
    rows = fleet(40).assign(cost=lambda x: 10.0 * x["k"] * x["event"])
    with dask.config.set(scheduler="synchronous"):
        return rows, *both(rr.EGFRR, "x", rows, left="Recur(start, stop, event, id, cost=cost) ~ ")


def test_results_forecast_and_report_and_survive_saving_and_pickling(priced, tmp_path):
    rows, ours, theirs = priced
    assert_allclose(ours._fit.info.costs.values, theirs._fit.info.costs.values)
    assert_allclose(ours._fit.info.costs.error, theirs._fit.info.costs.error)
    options = {"seed": 0, "n_sim": 20, "plug_in": True}
    expected = quietly(theirs.forecast, 20, rows, **options)
    for fit in [ours, reloaded(ours, tmp_path), pickle.loads(pickle.dumps(ours))]:
        assert str(fit.summary()) == str(ours.summary())
        assert_allclose(quietly(fit.forecast, 20, rows, **options).total, expected.total)
        assert_allclose(fit.concordance(rows), theirs.concordance(rows))
        assert "pass it to report() as forecast=" in fit.report()
    assert "cannot be back-tested" in ours.report(forecast=expected)


def test_a_forecast_of_dated_rows_says_that_it_has_no_calendar_factor():
    rows, left = (
        fleet().assign(sold=pd.Timestamp("2020-01-01")),
        "Recur(start, stop, event, id, origin=sold) ~ ",
    )
    rows[["start", "stop"]] = rows[["start", "stop"]].map(
        lambda x: rows["sold"][0] + pd.Timedelta(days=x)
    )
    fit = fitted(rr.AndersenGill, left + "x", scattered(rows))[0]
    with pytest.warns(rr.DataWarning) as caught:
        fit.forecast(2, rows, n_sim=2)
    assert any("no calendar factor" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("residuals()", lambda fit, rows: fit.residuals()),
        ("predict() without", lambda fit, rows: fit.predict()),
        ("compare_cox()", lambda fit, rows: fit.compare_cox()),
        ("proportional_hazards_test()", lambda fit, rows: fit.proportional_hazards_test()),
        ("plot_proportional_hazards()", lambda fit, rows: fit.plot_proportional_hazards()),
        ("exponent_test()", lambda fit, rows: fit.exponent_test()),
        ("concordance() without", lambda fit, rows: fit.concordance()),
        ("forecast() without", lambda fit, rows: fit.forecast(5)),
        ("retirements=True", lambda fit, rows: fit.forecast(5, rows, retirements=True)),
        ("backtest()", lambda fit, rows: fit.backtest(5)),
        ("save(rows=True)", lambda fit, rows: fit.save("unwritten.json", rows=True)),
        ("The attribute exog", lambda fit, rows: fit.model.exog),
        ("score_obs()", lambda fit, rows: fit.model.score_obs(fit.params)),
        ("loglike()", lambda fit, rows: fit.model.loglike(fit.params)),
    ],
)
def test_what_needs_the_rows_is_refused_by_name(priced, tmp_path, name, ask):
    rows, ours, _ = priced
    for fit in (ours, reloaded(ours, tmp_path)):
        with pytest.raises(RowsNeededError, match="Dask") as caught:
            ask(fit, rows)
        assert str(caught.value).startswith(name)
        assert "Save it with" not in str(caught.value)


def test_options_that_need_the_rows_are_refused_before_any_is_read():
    def unread(rows):
        raise AssertionError

    rows = fleet()
    frame = scattered(rows).map_partitions(unread, meta=rows.iloc[:0])
    for options in [{"frailty": "gamma"}, {"frailty_by": "brand"}]:
        with pytest.raises(RowsNeededError, match=r"^A frailty needs the rows"):
            rr.PWP.from_formula(LEFT + "x", frame, **options)
    with pytest.raises(rr.RecurregError, match=r"write \+ strata\(column\)"):
        rr.EGFRR.from_formula(LEFT + "x", frame, strata="brand")
    with pytest.raises(rr.RecurregError, match="for exponent="):
        rr.EGFRR.from_formula(LEFT + "x", frame, exponent="lineal")
    with pytest.raises(rr.DataError, match="accepted only by"):
        rr.PenaHollander.from_formula(LEFT + "x", frame)
    with pytest.raises(RowsNeededError, match=r"^The bootstrap needs the rows"):
        fitted(rr.EGFRR, LEFT + "x", scattered(rows), {"cov_type": "bootstrap"})


def test_each_pass_shows_its_progress(capsys):
    model = rr.EGFRR.from_formula(LEFT + "x", scattered(fleet()))
    assert "Reading the rows" in capsys.readouterr().err
    model.fit(progress=False)
    assert capsys.readouterr().err == ""
    model.fit()
    assert "Summing over the risk sets" in capsys.readouterr().err
