"""The models that `forecast_fleet` tries, and the simplest of them, which cannot fail."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from recurreg._base import Bools, Floats
from recurreg.core.forecasting.fleet import Records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.forecasting.pasts import KnownAges
from recurreg.core.forecasting_results import forecaster_of
from recurreg.core.model import model_of
from recurreg.core.records import Fit, ModelData, ModelInfo, Problem
from recurreg.data.history import History
from recurreg.data.matrix import MatrixDesign
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError
from recurreg.models.intensity.model import EGFRR, AndersenGill
from recurreg.models.virtual_age.model import VirtualAge
from recurreg.planning.intensity import Draws, FittedIntensity
from recurreg.simulation.tabulated import TABULATED, TabulatedHazard

CONSTANT = "constant rate"


@dataclass(frozen=True)
class Candidate:
    """A model class, with its options."""

    kind: Any
    options: dict[str, Any]
    with_maintenance: dict[str, Any] = field(default_factory=dict)
    """Further options, for rows that have preventive actions."""

    def fit(self, data: ModelData, info: ModelInfo, records: Records) -> tuple[Forecaster, Records]:
        """Fit the model to `data`, and give the `records` with the covariates that it uses.

        `info` has the formula and the options that the user gave.
        """
        kept, is_maintained = estimable(data), data.rows.pm is not None and data.rows.pm.any()
        own = self.options | (self.with_maintenance if is_maintained else {})
        if kept.all() and data.table is not None and info.formula is not None:
            read, options = (data.rows, data.covariates), own | info.options
            model = model_of(self.kind, info.formula, data.table, read, options)
        else:
            weights = {} if data.row_weights is None else {"weights": data.row_weights}
            model = self.kind(data.rows, _with_columns(data, kept), **own, **weights)
        return forecaster_of(model.fit(progress=False)), replace(records, x=records.x[:, kept])


#: The power law carries a trend in age on past the oldest unit, Andersen-Gill's baseline can have
#: any shape, and EGFRR follows the time since the last repair. Its a(j) is the logarithm, with
#: which it does not explode. None credits preventive actions, as the next ones are unknown.
CANDIDATES = {
    "power law": Candidate(VirtualAge, {"baseline": "weibull", "theta": 0}, {"theta_pm": 0}),
    "Andersen-Gill with frailty": Candidate(AndersenGill, {"frailty": "gamma"}),
    "EGFRR with frailty": Candidate(EGFRR, {"exponent": "log", "frailty": "gamma"}),
}


def estimable(data: ModelData) -> Bools:
    """Flag the covariates whose coefficients are sure to be finite.

    That holds if the columns and a constant are linearly independent among the rows with an event.
    It fails for a level that has had no event, which then counts as the reference level.
    """
    x = data.exog[data.complete(data.rows.event) & (data.weights_or_ones > 0)]
    kept, basis = np.zeros(x.shape[1], dtype=bool), np.ones((len(x), 1))
    for place, column in enumerate(x.T if len(x) else []):
        rest = column - basis @ linalg.lstsq(basis, column)[0]
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(column):
            kept[place], basis = True, np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def _with_columns(data: ModelData, kept: Bools) -> Any:
    """Keep some covariates, as if they had been given as a matrix."""
    covariates = data.covariates
    names = pd.Index(list(covariates.columns))[kept]
    terms = {term: [x for x in each if x in names] for term, each in covariates.terms.items()}
    terms = {term: each for term, each in terms.items() if each}
    strata = covariates.strata.labels if covariates.strata else None
    design = MatrixDesign(terms, strata, covariates.offset is not None)
    columns = {name: covariates.stored[name] for name in names}
    return replace(covariates, design=design, stored=columns, terms=terms)


def unfitted(data: ModelData, formula: str, options: dict[str, Any]) -> Fit[Any]:
    """Describe the rows as a fit without parameters, which is all that a constant rate needs."""
    if not data.rows.event.any():
        raise DataError(
            "The data have no events, so there is no rate to forecast from. Check that the event "
            "column is the right one, and that 1 marks an event."
        )
    event = data.complete(data.rows.event)
    info = ModelInfo.of(CONSTANT, data, [], event, formula=formula, options=options)
    empty = {"params": np.zeros(0), "covariance": None, "cov_type": "nonrobust", "loglike": None}
    return Fit(info=info, source=Problem(data, info, []), **empty)  # type: ignore[arg-type]


def constant_rate(fit: Fit[Any], records: Records) -> tuple[Forecaster, Records]:
    """Give every unit the same rate at every age, apart from any offset."""
    (start, stop), level = records.times, records.offset.max()
    n_events = float(records.weight @ records.event)
    exposure = records.weight @ (np.exp(records.offset - level) * (stop - start))
    if not (n_events > 0 and exposure > 0):
        raise DataError("No event falls in any time under observation. Check start and stop.")
    law = FittedIntensity(
        partial(_draw_rates, n_events, exposure),
        np.zeros((1, 0)),
        np.array([level]),
        np.array([stop.max()]),
        "the rate stays constant",
    )
    everyone = np.ones(len(stop), dtype=bool)
    plain = replace(records, x=records.x[:, :0], strata=0 * records.strata, complete=everyone)
    return Forecaster(None, fit, law, _time_in_service, _all_events, np.inf, False), plain


def _draw_rates(
    n_events: float, exposure: float, n_draws: int, rng: np.random.Generator | None, oldest: float
) -> Draws:
    rates = (rng.gamma(n_events, size=n_draws) if rng else np.full(n_draws, n_events)) / exposure
    hazard = TabulatedHazard.of(
        np.outer(rates, oldest * TABULATED), np.full(n_draws, oldest), rates
    )
    beta, wear, effects = (np.zeros((n_draws, width)) for width in range(3))
    return Draws(beta, wear, effects, np.zeros(n_draws), hazard)


def _time_in_service(line: Timeline, history: History, extras: dict[str, Floats]) -> KnownAges:
    now = line.arrange(line.rows.stop)[np.roll(line.opens_unit, -1)]
    return KnownAges(np.maximum([line.rows.start, line.rows.stop], 0), now, np.zeros(len(now)))


def _all_events(history: History, ages: Any) -> Bools:
    return history.event
