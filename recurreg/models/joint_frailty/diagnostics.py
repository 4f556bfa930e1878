"""What a joint frailty fit says of each unit, and how it compares with the raw curves."""

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core.frailty import UnitFrailties, ranked
from recurreg.core.records import from_rows
from recurreg.models.joint_frailty import curves
from recurreg.models.joint_frailty.estimation import JointFit
from recurreg.numerics.blocks import total_by
from recurreg.numerics.terminal.quadrature import Posterior

#: The fitted curves are averaged over the covariates of at most this many units.
_MOST_AVERAGED = 500


def posterior(fit: JointFit) -> Posterior:
    """Give the frailty of each id of the rows. A unit that was left out has no history."""
    point, data = from_rows(fit.maximum).point, fit.data
    own = point.posterior.take(point.likelihood.place[: point.likelihood.n_units])
    ids = data.units[fit.problem.follow_up.unit_rows]
    n_events, died, events_due, deaths_due = (
        total_by(ids, each, len(data.rows.ids))
        for each in (own.n_events, own.died, own.events_due, own.deaths_due)
    )
    return Posterior(n_events, died, events_due, deaths_due, own.variance, own.alpha)


def unit_frailties(fit: JointFit) -> UnitFrailties:
    """Give each unit's events, those expected at a frailty of 1, and its mean frailty."""
    own = posterior(fit)
    return UnitFrailties(own.n_events, own.events_due, -own.integrals().gradient[0])


def ranking(fit: JointFit, alpha: float) -> pd.DataFrame:
    """Sort the units by frailty, and give each the interval of its posterior."""
    ends = np.exp(posterior(fit).quantiles(np.array([alpha / 2, 1 - alpha / 2])))
    return ranked(unit_frailties(fit), ends, fit.data.rows.ids.rename("id"))


def average_curves(fit: JointFit) -> tuple[Floats, Floats, Floats]:
    """Give some ages, and the fitted mean count and survival of new units like the fitted ones."""
    lives = fit.problem.follow_up.lives
    first, ages = np.flatnonzero(lives.opens), np.linspace(0, lives.stop.max(), 200)
    first = first[:: len(first) // _MOST_AVERAGED + 1]
    x, shares = lives.x.T[first], lives.weights[first] / lives.weights[first].sum()
    means = curves.mean_counts(fit, x, lives.offset[first], ages)
    return ages, means @ shares, curves.survival(fit, x, ages) @ shares
