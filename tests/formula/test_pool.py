import pandas as pd
import pytest
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, egfrr
from recurreg.formula.pooling import with_pooling


def test_rare_levels_become_one_and_stay_so_in_a_saved_fit(cgd, tmp_path):
    events = cgd.groupby("center")["event"].transform("sum")
    kept = sorted(set(cgd["center"][events >= 8]))
    by_hand = pd.Categorical(
        cgd["center"].astype(object).where(events >= 8, "other"), [*kept, "other"]
    )
    fit = egfrr("pool(center, min_events=8)", cgd).fit()
    assert_allclose(fit.params, egfrr("g", cgd.assign(g=by_hand)).fit().params)
    assert "pool(center, min_events=8)[T.other]" in fit.params

    fit.save(tmp_path / "fit.json")
    new = pd.DataFrame({"center": [cgd["center"][events < 8].iloc[0], "never seen", kept[0]]})
    rare, unseen, common = rr.load(tmp_path / "fit.json").predict(new)
    assert rare == unseen != common
    assert_allclose([rare, unseen, common], fit.predict(new))


def test_a_pool_with_no_event_takes_in_the_next_rarest_level(cgd):
    quiet = cgd.groupby("id")["event"].transform("sum") == 0
    cgd["size"] = (cgd["id"] % 3).mask(quiet & (cgd["id"] < 20), 9)
    with pytest.warns(rr.DataWarning, match="'9'.*no event"):
        fit = egfrr("pool(size, 5)", cgd).fit()
    assert fit.bse.max() < 1


def test_it_also_makes_strata_and_groups(cgd):
    curves = rr.MCF.from_formula(f"{RESPONSE} ~ pool(center)", cgd).fit().curve(100)
    assert curves.index[-1][0] == "other"
    assert egfrr("treat + strata(pool(center))", cgd).fit().converged


def test_only_bare_categories_with_an_eventless_level_are_pooled_unasked(cgd):
    with pytest.warns(rr.DataWarning, match="Some levels of 'center' have no event"):
        formula = with_pooling(f"{RESPONSE} ~ treat + center + age + strata(center)", cgd)
    assert formula == f"{RESPONSE} ~ treat + pool(center) + age + strata(center)"
