"""Time additive fits beside R's timereg, and as the rows grow. Run with `make benchmark`.

With the argument `peer`, it makes only the comparison with timereg.
"""

import sys

import numpy as np
import pandas as pd

import recurreg as rr
from fleets import COVARIATES, TERMS
from timing import HEADER, Fit, at_most, race, time_in_r, versus


def lifetimes(n_rows: int) -> pd.DataFrame:
    """Simulate untied lifetimes with two causes, a fifth of them unknown."""
    rng = np.random.default_rng(0)
    rows = rr.simulate(
        pd.DataFrame(rng.uniform(size=(n_rows, len(COVARIATES))), columns=COVARIATES),
        baseline={1: lambda t: t * t / 4, 2: lambda t: t / 3},
        additive={1: dict.fromkeys(COVARIATES, 0.1)},
        p_known=0.8,
        end=rng.uniform(0, 3, n_rows),
        max_events=1,
        seed=rng,
    )
    return rows.astype({"cause": float})


def ours(rows: pd.DataFrame, cause: str = "", curves: bool = False) -> Fit:
    def fit() -> float:
        results = rr.AdditiveCompetingRisks.from_formula(
            f"Surv(stop, event{cause}) ~ {TERMS}", rows
        ).fit()
        results.baseline_cumulative_hazard()  # aalen always computes it, with its variance
        if curves:
            results.cumulative_incidence()
        return results.params.iloc[0]

    return fit


def beside_timereg(rows: pd.DataFrame) -> None:
    terms = " + ".join(f"const({name})" for name in COVARIATES)
    fit = f"aalen(Surv(stop, event) ~ {terms}, rows, n.sim = 0, robust = 0)"
    call, mine = f"{{library(timereg); {fit}$gamma[1]}}", race({0: ours(rows)}, 9)[0]
    # R's first call loads the package and grows R's heap, so it takes twice as long as later ones.
    for peer, (rounds, target) in {"first call": (1, 10), "later calls": (5, 3)}.items():
        theirs = time_in_r(rows.drop(columns="cause"), call, rounds)
        versus("one cause", len(rows), f"timereg, {peer}", target, mine, theirs)


def as_rows_grow(small: pd.DataFrame, large: pd.DataFrame) -> None:
    for case, curves in {"two causes, baselines": False, "and incidence": True}.items():
        timed = race({len(rows): ours(rows, ", cause=cause", curves) for rows in (small, large)}, 3)
        at_most(
            case, len(large), "ten times the rows", 15, timed[len(large)][0], timed[len(small)][0]
        )


if __name__ == "__main__":
    print(HEADER)
    beside_timereg(small := lifetimes(100_000))
    if "peer" not in sys.argv:
        as_rows_grow(small, lifetimes(1_000_000))
