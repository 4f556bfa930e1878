import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import recurreg as rr
import saved_fits
from helpers import RESPONSE, egfrr, quietly, virtual_age

NAME = r"<b>$\frac{1$ & 50%_"


def tags_of(page):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    return tags


@pytest.mark.parametrize("name", ["egfrr_frailty", "virtual_age_spline", "competing_risks"])
def test_a_page_is_whole_and_self_contained(name, tmp_path):
    page = saved_fits.fitted(name).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == page
    assert len(re.findall("<h2>", page)) == 6
    assert "Not shown" not in page
    links = [
        value for _, each in tags_of(page) for key, value in each.items() if key in ("src", "href")
    ]
    assert len(links) >= 3
    assert all(each.startswith("data:image/png") for each in links)
    assert plt.get_fignums() == []


def test_the_words_follow_the_estimates(claims):
    fit = egfrr("usage_rate", claims).fit()
    ratio, low, high = np.exp([fit.params["gamma"], *fit.conf_int().loc["gamma"]])
    interval = f"(95% interval: {low:.3g} to {high:.3g})"
    assert f"Each repair multiplies the failure rate by {ratio:.3g} {interval}" in fit.report(
        horizon=30
    )


def test_names_from_the_data_stay_text(claims):
    claims["id"] = NAME + claims["id"].astype(str)
    claims["brand"] = claims["brand"].replace("B", "B" + NAME)
    fit = egfrr("usage_rate + brand", claims).fit()
    page = fit.report(horizon=30)
    assert "b" not in {tag for tag, _ in tags_of(page)}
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
