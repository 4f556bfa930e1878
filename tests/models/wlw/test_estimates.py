import numpy as np
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, assert_same_fit, reference, rows_of


def wlw(terms, data, n_events=3, **options):
    return rr.WLW.from_formula(f"{RESPONSE} ~ {terms}", data, n_events=n_events, **options)


@pytest.mark.parametrize(
    ("name", "terms", "options"),
    [
        ("efron", "treat + age", {"ties": "efron"}),
        ("by_event", "treat", {"by_event": True}),
        (
            "awkward",
            "treat + late + offset(age / 50) + strata(inherit) + cluster(center)",
            {"weights": "w"},
        ),
    ],
)
def test_equals_coxph(cgd, name, terms, options):
    theirs = reference("counts").query("model == @name").groupby("quantity")["value"].apply(list)
    rows = cgd.assign(w=1 + cgd["id"] % 3, late=1.0 * (cgd["start"] > 100))
    fit = wlw(terms, rows.sample(frac=1, random_state=0), **options).fit()
    for quantity, values in theirs.items():
        assert_allclose(getattr(fit, quantity), values, rtol=1e-7)
    assert_allclose(fit.model.score_obs(fit.params).sum(axis=0), 0, atol=1e-6)


PUBLISHED = {
    "bladder": (
        "rx + number + size",
        [-0.579860821, 0.208491398, -0.050938651, 0.30343529, 0.0656747763, 0.0930357392],
        -428.057905,
        [-0.517620904, -0.619440409, -0.6998771, -0.65079346, -0.548888072],
        [0.307497986, 0.363907045, 0.415161163, 0.489705188, 0.285277502],
        [-0.584793459, 0.210293705, -0.0516169832],
    ),
    "readmission_death": (
        "chemo + female + dukesC + dukesD",
        [
            *[-0.200559826, -0.416315273, 0.363987754, 1.43097271],
            *[0.162891255, 0.154746716, 0.188236346, 0.204067773],
        ],
        -1918.44397,
        [-0.160612495, -0.162143188, -0.412694925, -0.162432473],
        [0.149920342, 0.218633047, 0.307153613, 0.149143834],
        [-0.200543686, -0.416492102, 0.364126628, 1.43203041],
    ),
    "hfaction": (
        "trt",
        [-0.24899047, 0.0927281357],
        -6229.27182,
        [-0.150856381, -0.293986528, -0.420625466, -0.181143789],
        [0.0887929761, 0.112555819, 0.140896137, 0.0875432098],
        [-0.24899047],
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_data(request, name):
    """Each list of effects by event is for the first covariate, and ends with the pooled one."""
    terms, common, llf, effects, errors, efron = PUBLISHED[name]
    read = rr.datasets.load if name == "bladder" else request.getfixturevalue("reference_data")
    rows, size = read(name), len(effects) - 1
    fit = wlw(terms, rows, size).fit()
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*common, llf], rtol=1e-6)
    assert_allclose(wlw(terms, rows, size, ties="efron").fit().params, efron, rtol=1e-6)
    fit = wlw(terms, rows, size, by_event=True).fit()
    pooled = fit.pooled_effects().iloc[0]
    assert_allclose([*fit.params[:size], pooled["estimate"]], effects, rtol=1e-6)
    assert_allclose([*fit.bse[:size], pooled["se"]], errors, rtol=1e-6)


def test_the_test_of_equal_effects_is_walds(cgd):
    fit = wlw("age + treat", cgd, by_event=True).fit()
    assert fit.params.index[:3].tolist() == ["event1:age", "event2:age", "event3:age"]
    contrasts = np.diff(np.eye(6)[:3], axis=0)
    expected = fit.wald_test(contrasts, scalar=True).pvalue
    assert_allclose(fit.pooled_effects().loc["age", "pvalue_equal"], expected)
    assert fit.wald_test_terms().table["df_constraint"].tolist() == [3, 3]
    predicted = fit.predict({"age": 2, "treat": "placebo"})
    assert_allclose(predicted.iloc[0], 2 * fit.params[:3])


def test_events_at_time_zero_and_at_one_time():
    rows = rows_of(
        *[(1, 0, 0, 1, 1.0), (1, 0, 4, 1, 1.0), (1, 4, 6, 0, 1.0), (2, 0, 3, 1, 0.0)],
        *[(2, 3, 3, 1, 0.0), (3, 0, 5, 0, 0.5), (4, 0, 4, 1, 2.0), (5, 0, 0, 0, 3.0)],
        extra=["x"],
    )
    times = {"time": [0, 3, 5, 4, 4, 3, 5, 4], "event": [1, 1, 0, 1, 1, 1, 0, 0]}
    times |= {"k": [1] * 4 + [2] * 4, "id": [1, 2, 3, 4] * 2, "x": [1, 0, 0.5, 2] * 2}
    cox = rr.AndersenGill.from_formula("Surv(time, event) ~ x + strata(k) + cluster(id)", times)
    assert_same_fit(wlw("x", rows, 2).fit(), cox.fit())


def test_late_entry_is_refused_or_restarted(cgd):
    late = cgd.assign(start=cgd["start"] + cgd["id"] / 7, stop=cgd["stop"] + cgd["id"] / 7)
    with pytest.raises(rr.DataError, match=r"Late entry.*row 0 of unit 1.*restart"):
        wlw("treat", late)
    assert_same_fit(wlw("treat", late, late_entry="restart").fit(), wlw("treat", cgd).fit())


def test_what_it_cannot_do_is_named(cgd):
    fit = wlw("treat", cgd).fit()
    for call, message in [
        (lambda: wlw("treat", cgd.drop(1)), "A hole comes before row 2 of unit 1"),
        (lambda: wlw("treat", cgd, None), "needs n_events="),
        (lambda: wlw("treat", cgd, 8), "no unit has more than 7 events"),
        (lambda: wlw("1", cgd), "there is none"),
        (lambda: wlw("age", cgd[cgd["id"] == 2]), "'age' is constant"),
        (lambda: fit.model.fit("nonrobust"), "always clustered"),
        (lambda: fit.aic, "not independent"),
        (fit.pooled_effects, "by_event=True"),
    ]:
        with pytest.raises(rr.RecurregError, match=message):
            call()
    assert "leaves out 7 events after event 3" in str(fit.summary())
