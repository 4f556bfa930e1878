"""The failure rate of a new unit by simulation, for fits in which it has no closed form.

The unit is followed to both ends of every period with the same random numbers, and its intensity
is averaged along the paths. The differences between the ends are therefore smooth. Each draw of the
parameters uses those random numbers again, so the bounds are nearly free of simulation noise.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from recurreg._base import Floats
from recurreg.core.forecasting.fleet import Records
from recurreg.core.forecasting.forecaster import Forecaster
from recurreg.core.prediction import CovariateRow
from recurreg.core.reliability import STEP_WINDOW, FailureRate
from recurreg.data.covariates import Blanks, Covariates, Strata
from recurreg.data.table import Table
from recurreg.errors import warn
from recurreg.planning.counts import Totals
from recurreg.planning.forecast import LEANING
from recurreg.planning.futures import Futures
from recurreg.planning.outlook import expected_events
from recurreg.seeded_runs import SeededRuns

#: The window over which a smooth rate is averaged, as a share of the time in service.
_SMOOTH_WINDOW = 0.02
#: The estimate takes 2**14 paths, and each draw of the parameters 2**8.
_ESTIMATE_BITS, _DRAW_BITS = 14, 8
#: The number of paths that show how much of the answer lies outside the ages observed.
_TRIAL_PATHS = 500


def simulated_rate(
    forecaster: Forecaster, runs: SeededRuns, is_rough: bool, row: CovariateRow
) -> FailureRate:
    """Describe the rate of a new unit. A baseline that `is_rough` is a step function."""
    window = STEP_WINDOW if is_rough else _SMOOTH_WINDOW
    return FailureRate(partial(_between, forecaster, runs, row), window, np.inf)


def _between(
    forecaster: Forecaster,
    runs: SeededRuns,
    row: CovariateRow,
    starts: Floats,
    stops: Floats,
    alpha: float,
) -> pd.DataFrame:
    ends, place = np.unique_inverse(np.append(starts, stops))
    futures, law = _futures(forecaster, row, ends), forecaster.law
    _warn_of_assumptions(_futures(forecaster, row, np.full(_TRIAL_PATHS, ends[-1])))

    def mtbf(these: Futures, n_bits: int) -> Floats:
        before, after = expected_events(these, n_bits)[0][place].reshape(2, -1)
        with np.errstate(divide="ignore"):
            return (stops - starts) / np.maximum(after - before, 0)

    def under_a_draw(rng: np.random.Generator) -> Floats:
        drawn = law.draw(1, rng, futures.oldest_needed)
        return mtbf(replace(futures, law=replace(law, draw=lambda *_: drawn)), _DRAW_BITS)

    estimate = mtbf(futures, _ESTIMATE_BITS)
    with np.errstate(invalid="ignore"):
        draws = np.array(runs.run(under_a_draw, "MTBF")) * estimate / mtbf(futures, _DRAW_BITS)
        lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
        error = estimate * np.log(draws).std(axis=0, ddof=1)
    return pd.DataFrame({"estimate": estimate, "se": error, "lower": lower, "upper": upper})


def _futures(forecaster: Forecaster, row: CovariateRow, ends: Floats) -> Futures:
    """Set up a copy of the new unit for each of the times at which counting `ends`."""
    info, index = forecaster.fit.info, pd.RangeIndex(size := len(ends))
    covariates = Covariates(
        info.design,
        Blanks.find([], index),
        {name: np.full(size, each) for name, each in zip(info.covariate_names, row.x, strict=True)},
        {},
        info.strata and Strata(np.full(size, row.stratum), info.strata.labels),
        np.full(size, row.offset),
        None,
    )
    table = Table(pd.DataFrame(index=index))
    records = Records.of_new(table, covariates, ends, info.age_columns, np.ones(size))
    return Futures(forecaster.law, forecaster.units(records), ends[-1:], None, np.inf, False)


def _warn_of_assumptions(futures: Futures) -> None:
    """Repeat the cautions of a forecast, and say if much time is spent at ages never observed."""
    for caution in futures.law.cautions:
        warn(caution)
    totals = Totals(*futures.simulate(SeededRuns(1, 0, 1, progress=False)).totals)
    if (share := (totals.late_time + totals.unwatched_time) / totals.time) > LEANING:
        warn(
            f"Up to the time {futures.times[-1]:.6g}, the unit spends {share:.0%} of its time at "
            "ages that were not observed. The data cannot check that part. Ask for earlier times."
        )
    if (share := totals.passing_units / len(futures.units)) > LEANING:
        warn(
            f"By the time {futures.times[-1]:.6g}, {share:.0%} of units pass the highest event "
            "number observed. The data cannot check that part. Ask for earlier times."
        )
