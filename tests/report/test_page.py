import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import recurreg as rr
import saved_fits
from helpers import RESPONSE, egfrr, quietly, virtual_age
from recurreg.numerics.early_rate import early_rate_ratio

NAME = r"<b>$\frac{1$ & 50%_"


def tags_of(page):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    return tags


@pytest.mark.parametrize("name", ["egfrr_frailty", "virtual_age_spline", "competing_risks"])
def test_a_page_is_whole_and_self_contained(name, tmp_path):
    page = saved_fits.fitted(name).report(tmp_path / "report.html", windows=1)
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    ending = ["What drives failures", "What was left out of the data", "Appendix: the statistics"]
    assert re.findall("<h2>(.*?)</h2>", page)[-3:] == ending
    assert "Not shown" not in page
    links = [
        value
        for _, each in tags_of(page)
        for key, value in each.items()
        if key in ("src", "srcset", "href")
    ]
    assert len(links) >= 2
    assert all(each.startswith("data:image/png") for each in links)
    assert plt.get_fignums() == []


def test_the_words_follow_the_estimates(claims):
    fit = egfrr("usage_rate", claims).fit()
    ratio, low, high = np.exp([fit.params["gamma"], *fit.conf_int().loc["gamma"]])
    interval = f"(95% interval: {low:.3g} to {high:.3g})"
    assert f"Each repair multiplies the failure rate by {ratio:.3g} {interval}" in words(fit)


def test_names_from_the_data_stay_text(claims):
    claims["id"] = NAME + claims["id"].astype(str)
    claims["brand"] = claims["brand"].replace("B", "B" + NAME)
    fit = egfrr("usage_rate + brand", claims).fit()
    page = fit.report(horizon=30, windows=0)
    assert "<b>$" not in page
    assert "&lt;b&gt;" in page
    assert r"\& 50\%\_" in fit.summary().as_latex()
    curves = rr.MCF.from_formula(f"{RESPONSE} ~ brand", claims).fit()
    stratified = quietly(virtual_age("strata(brand)", claims, baseline="weibull").fit)
    for figure in [
        curves.plot(),
        stratified.plot_baseline(),
        rr.plot_events(f"{RESPONSE} ~ brand", claims[:20]),
    ]:
        figure.canvas.draw()  # mathtext would refuse the name


def words(fit):
    return " ".join(fit._meaning())


def test_a_doubtful_conclusion_is_flagged_where_it_is_stated():
    rows = rr.datasets.load("bladder")
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ rx + number", rows).fit()
    rx, number = fit._meaning()
    assert "Treat this with caution" in rx
    assert "caution" not in number


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_a_repair_is_not_praised_where_the_hazard_falls_with_age(shape):
    rows = rr.simulate(200, baseline=lambda t: t**shape, gamma=-0.35, end=6, seed=0)
    said = words(egfrr("1", rows).fit())
    assert ("Events cluster after repairs, or units differ" in said) == (shape < 1)
    assert ("Each repair multiplies" in said) == (shape >= 1)


def test_the_early_rate_by_hand():
    # Up to age 2 there are 2 events in 1 + 2 + 2 + 2 * 1 of time; after it, 1 in 4 + 2 * 8.
    entry, exit = np.array([-np.inf, 0, 0, 1]), np.array([1.0, 2, 6, 10])
    found = early_rate_ratio(entry, exit, exit < 10, np.array([1, 1, 1, 2.0]), None, None)
    assert (found.age, found.ratio) == (2, pytest.approx((2 / 7) / (1 / 20)))
    assert found.z == pytest.approx((2 - 3 * 7 / 27) / np.sqrt(3 * 7 * 20 / 27**2))


def test_a_covariate_named_gamma_is_no_repair_effect(claims):
    fit = rr.AndersenGill.from_formula(f"{RESPONSE} ~ gamma", claims.eval("gamma = usage_rate"))
    assert "repair" not in words(fit.fit())
