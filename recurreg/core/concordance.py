"""How well a fit ranks the rows at risk: Harrell's concordance, on its own rows or on new ones."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from recurreg._base import Floats, Ints
from recurreg.core import cox
from recurreg.core.forecasting.fleet import weights_in
from recurreg.core.records import Fit, ModelData
from recurreg.data.exposure import Exposure
from recurreg.data.sparse_columns import combination
from recurreg.data.table import Table
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, RecurregError, check_alpha, warn
from recurreg.formula.design import FormulaDesign
from recurreg.numerics.blocks import total_by
from recurreg.numerics.concordance import Pairs, count_pairs
from recurreg.numerics.risk_sets import find_risk_sets


@dataclass(frozen=True)
class Ranking:
    """The risk scores of the complete rows, which are compared within a stratum at one age."""

    exposure: Exposure
    """The ages of all the rows, complete or not."""
    strata: Ints
    scores: Floats

    @classmethod
    def in_service(cls, data: ModelData, beta: Floats) -> "Ranking":
        """Rank by the covariates alone, on the time in service."""
        exposure = Exposure.in_service(Timeline(data.rows))[0]
        return cls(exposure, data.strata, linear_scores(data, beta))


def linear_scores(data: ModelData, beta: Floats, own: Iterable[Floats] = ()) -> Floats:
    """Compute the linear predictor, of any `own` columns and then the covariates."""
    offset = data.covariates.offset
    scores = combination([*own, *data.covariates.stored.values()], beta, len(data))
    return scores if offset is None else scores + offset


def concordance(
    fit: Fit[Any], rank: Callable[[ModelData, bool], Ranking], new: Any, alpha: float
) -> pd.Series:
    """Count the pairs. `rank` is given the rows, and whether they are the fitted ones."""
    data = fit.data if new is None else _new_data(fit, new)
    ranking = rank(data, new is None)
    rows, strata = cox.in_use(data, ranking.exposure), np.unique_inverse(ranking.strata)[1]
    if not rows.event.any():
        raise DataError("The rows have no event, so there is nothing to rank.")
    risk = find_risk_sets(rows.entry, rows.exit, rows.event, data.complete(data.rows.stop), strata)
    pairs = count_pairs(risk, ranking.scores, data.weights_or_ones, rows.already_at_risk(strata))
    is_clustered = fit.cov_type != "nonrobust"
    return tabulate(
        pairs, data.cluster_numbers()[0].take(risk.rows) if is_clustered else None, alpha
    )


def tabulate(pairs: Pairs, clusters: Ints | None, alpha: float) -> pd.Series:
    """Give the concordance with its interval. Without `clusters`, the rows are independent."""
    check_alpha(alpha)
    if not (total := pairs.concordant + pairs.discordant + pairs.tied):
        raise DataError("No event has another row at risk beside it, so there is nothing to rank.")
    influence = pairs.influence if clusters is None else total_by(clusters, pairs.influence)
    estimate, error = (pairs.concordant + pairs.tied / 2) / total, np.linalg.norm(influence)
    ends = [estimate, estimate]
    if 0 < estimate < 1:  # on the logit scale, the interval stays between 0 and 1
        margin = stats.norm.isf(alpha / 2) * error / (estimate * (1 - estimate))
        ends = special.expit(special.logit(estimate) + np.array([-margin, margin]))
    names = ["estimate", "se", "lower", "upper", "concordant", "discordant", "tied"]
    return pd.Series([estimate, error, *ends, *pairs[:3]], names, name="concordance")


def _new_data(fit: Fit[Any], new: Any) -> ModelData:
    """Read other rows as the fitted ones were read."""
    info, table = fit.info, Table(new)
    if not isinstance(info.design, FormulaDesign):
        raise RecurregError("data= needs a model made by from_formula(). Leave it out.")
    rows, covariates = info.design.response(table), info.design.encode(new)
    if covariates.blanks.by_column:
        warn(f"{covariates.blanks.describe()}. They are left out of the concordance.")
    given = {name: info.options[name] for name in info.age_columns}
    extras = {name: table[each] if isinstance(each, str) else each for name, each in given.items()}
    data = ModelData.of(rows, covariates, weights_in(table, info.options.get("weights")))
    return replace(data, extras=extras)
