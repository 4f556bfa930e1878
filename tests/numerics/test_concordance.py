import numpy as np
import pytest
from numpy.testing import assert_allclose

from recurreg.numerics.concordance import count_pairs
from recurreg.numerics.risk_sets import find_risk_sets


@pytest.mark.parametrize("n_scores", [1, 7, 1000])
@pytest.mark.parametrize("is_late", [False, True])
def test_against_a_table_of_all_pairs(n_scores, is_late):
    rng = np.random.default_rng(n_scores)
    exit, scores = rng.integers(1, 30, 200) * 1.0, rng.integers(n_scores, size=200) * 1.0
    entry = exit - rng.integers(1, 20, 200) if is_late else np.full(200, -np.inf)
    event, weights = rng.random(200) < 0.6, rng.uniform(0.5, 2, 200)
    strata = rng.integers(3, size=200) if is_late else np.zeros(200, dtype=int)
    outlives = (exit > exit[:, None]) | ((exit == exit[:, None]) & ~event)
    is_pair = event[:, None] & outlives & (entry < exit[:, None]) & (strata == strata[:, None])
    signs = np.sign(scores[:, None] - scores)

    def counts(weights):
        return np.array([weights @ (is_pair & (signs == sign)) @ weights for sign in (1, -1, 0)])

    def concordance(weights):
        return counts(weights) @ [1, 0, 0.5] / counts(weights).sum()

    risk = find_risk_sets(entry, exit, event, exit, strata if is_late else None)
    pairs = count_pairs(risk, scores, weights)
    assert_allclose(pairs[:3], counts(weights), atol=1e-8)
    nudged = [concordance(weights * (1 + 1e-6 * (np.arange(200) == row))) for row in risk.rows[:20]]
    assert_allclose(
        pairs.influence[:20], (np.array(nudged) - concordance(weights)) / 1e-6, atol=1e-8
    )
