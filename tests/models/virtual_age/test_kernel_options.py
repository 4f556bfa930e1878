"""The double kernel's second bandwidth, and the end of the study."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import direct_virtual_age as direct
import recurreg as rr
from helpers import RESPONSE, assert_same_fit, quietly, reloaded, virtual_age
from recurreg.cli.command import main

DOUBLE = {"baseline": "kernel", "double_kernel": True, "bandwidth": 0.3, "second_bandwidth": 0.7}


def test_the_second_bandwidth_against_the_papers_formula(serviced, tmp_path):
    model = virtual_age("load", serviced, theta_pm=0.7, **DOUBLE)
    fit = quietly(model.fit, n_boot=3, seed=0, progress=False)
    event, load = serviced["event"].to_numpy() > 0, serviced["load"].to_numpy()
    entry, exit = direct.ages(serviced, fit.theta, 0.7)

    def profile(beta):
        return direct.smoothed_profile(event, entry, exit, 0.3, np.exp(beta * load), True, 0.7)

    beta = fit.params["load"]
    assert fit.llf == pytest.approx(profile(beta), rel=1e-9)
    assert profile(beta) > max(profile(beta - 1e-3), profile(beta + 1e-3))
    assert fit.bandwidth_path([0.3])["theta"].item() == pytest.approx(fit.theta)
    for each in (fit, reloaded(fit, tmp_path)):
        hazard = each.baseline_hazard(exit[event])["estimate"]
        assert np.log(hazard).sum() + beta * load[event].sum() == pytest.approx(fit.llf, rel=1e-9)
    assert "Second bandwidth" in str(fit.summary())
    with pytest.raises(rr.RecurregError, match="needs double_kernel=True"):
        virtual_age("1", serviced, baseline="kernel", second_bandwidth=1)


@pytest.mark.parametrize("options", [{"baseline": "weibull"}, {**DOUBLE, "theta_pm": 0.7}])
def test_the_end_of_the_study_censors_the_rows(serviced, options, tmp_path):
    is_late = serviced["stop"] > 2.5
    cut = serviced.assign(stop=serviced["stop"].clip(upper=2.5), event=serviced["event"] * ~is_late)
    ours, by_hand = (
        quietly(virtual_age("load", rows, **options, **end).fit, n_boot=3, seed=0, progress=False)
        for rows, end in [(serviced, {"tau": 2.5}), (cut[cut["start"] < 2.5], {})]
    )
    assert_same_fit(ours, by_hand, 1e-6)
    assert ours.n_events == by_hand.n_events
    assert_allclose(ours.concordance(), by_hand.concordance())
    assert_allclose(reloaded(ours, tmp_path, rows=True).params, ours.params)
    if "bandwidth" not in options:
        tests = [each.residual_test(n_boot=3, seed=0, progress=False) for each in (ours, by_hand)]
        assert_allclose(*tests, rtol=1e-5)
        with pytest.raises(rr.DataError, match=r"No event comes by tau=0\.01"):
            virtual_age("load", serviced, tau=0.01)


def test_the_command_takes_both(serviced, tmp_path, capsys):
    serviced.to_csv(path := tmp_path / "rows.csv", index=False)
    flags = "--model virtual-age --baseline kernel --double-kernel --bandwidth 0.3 --n-boot 2"
    flags += " --second-bandwidth 0.7 --tau 2.5 --json"
    assert main(["fit", str(path), f"{RESPONSE} ~ 1", *flags.split()]) == 0
    model = rr.VirtualAge.from_formula(f"{RESPONSE} ~ 1", serviced, tau=2.5, **DOUBLE)
    assert json.loads(capsys.readouterr().out)["params"]["theta"] == pytest.approx(
        quietly(model.fit).theta
    )
