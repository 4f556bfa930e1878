"""A pilot fit to a sample of the rows, which spares a large fit its first passes over all rows.

It only shows that the columns have full rank, and tells the search where to begin. The estimates
and their covariance always come from all the rows.
"""

import numpy as np

from recurreg.numerics.coded_design import CodedDesign
from recurreg.numerics.newton import Origin, invert, maximise
from recurreg.numerics.partial_likelihood import Evaluation, PartialLikelihood
from recurreg.numerics.rank import first_redundant

_SAMPLE_ROWS, _DENSEST, _SPARSEST = 5_000, 4, 16
#: The earlier columns must leave this fraction of each column's variance in the sample unexplained.
_CLEARLY_INDEPENDENT = 1e-3
_STEPS = 3


def origin_from_sample(null: Evaluation) -> Origin | None:
    """Describe the likelihood at zero with the information of a sample, and add a head start.

    If the columns are independent in a sample, they are independent in all the rows. The result is
    None if there are few rows, or if the sample does not clearly show full rank.
    """
    likelihood, x = null.likelihood, null.likelihood.x
    step = min(x.n_rows // _SAMPLE_ROWS, _SPARSEST)
    # A sample would have few rows of each level of a coded factor, and would miss the rare ones.
    is_worthwhile = step >= _DENSEST and len(x) and not isinstance(x, CodedDesign)
    sample = PartialLikelihood.of_rows(likelihood, np.s_[::step]) if is_worthwhile else None
    if sample is None:
        return None
    sampled = sample.at(null.params)
    if sampled.loglike == -np.inf or first_redundant(sampled, _CLEARLY_INDEPENDENT):
        return None
    # Outliers that the sample missed, or rounding in a column with a huge mean, can dominate.
    rounding = 1e-24 * x.n_rows * (x.centres**2).max(axis=0)
    if (x.squares + rounding > 100 * step * sample.x.squares).any():
        return None

    share = sample.total_events / likelihood.total_events
    # Tilt the sample's likelihood so that its score at zero is that of all the rows. The sample
    # then supplies only the curvature, and most of its noise drops out of the estimates.
    sample.events.x += share * null.score - sampled.score
    tilted = Origin(sampled.loglike, share * null.score, sampled.information)
    rough = maximise(sample.at, tilted, sample.total_events, maxiter=_STEPS)[0]
    # A variance that has grown this much is a sign of separation, in the sample at least.
    is_steady = (np.diag(rough.covariance) < 10 * np.diag(invert(sampled.information))).all()
    head_start = (rough.params, share * rough.covariance) if is_steady else None
    return Origin(null.loglike, null.score, sampled.information / share, head_start)
