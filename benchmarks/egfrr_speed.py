"""Time whole EGFRR and Andersen-Gill fits beside their peers. Run with `make benchmark`.

The peers are Cox programs, so they are handed a(j) and the gap ages ready made, and the
two-argument `Surv` where it suffices; recurreg derives its own inside the timed call.
"""

import argparse
import multiprocessing
import shutil

import lifelines
import pandas as pd
import survival

import recurreg as rr
from fleets import COVARIATES, FORMULA, TERMS, fleet, on_the_gap_scale
from timing import HEADER, Fit, at_most, race, time_in_r, versus

CASES = {
    "continuous": {"whole_days": False},
    "whole days": {"whole_days": True},
    "continuous, time-varying": {"whole_days": False, "time_varying": True},
}
IN_SERVICE = f"Surv(start, stop, event) ~ {TERMS}"
SIZES = (100_000, 1_000_000)
ROUNDS = 15
#: The target over PyPI survival at each size.
OVER_SURVIVAL = dict(zip(SIZES, (4, 10), strict=True))
PEER_TIME_LIMIT = 120
LIFELINES_ROUNDS = {"CoxTimeVaryingFitter": 1, "CoxPHFitter": 3}


def ours(rows: pd.DataFrame, ties: str = "breslow", cov_type: str = "nonrobust") -> Fit:
    return lambda: rr.EGFRR.from_formula(FORMULA, rows, ties=ties).fit(cov_type).params["gamma"]


def our_andersen_gill(rows: pd.DataFrame) -> Fit:
    return lambda: rr.AndersenGill.from_formula(FORMULA, rows).fit().params.iloc[0]


def time_first_fit(rows: pd.DataFrame, model: str) -> tuple[float, float]:
    fit = ours(rows) if model == "EGFRR" else our_andersen_gill(rows)
    return race({model: fit}, rounds=1)[model]


def cox_formula(prepared: pd.DataFrame) -> str:
    ages = "age_start, age_stop" if prepared["age_start"].any() else "age_stop"
    return f"Surv({ages}, event) ~ a + {TERMS}"


def time_r(prepared: pd.DataFrame) -> tuple[float, float]:
    return time_in_r(prepared, f"coef(coxph({cox_formula(prepared)}, rows, ties='breslow'))[[1]]")


def with_survival(prepared: pd.DataFrame, formula: str | None = None) -> Fit:
    formula = formula or cox_formula(prepared)
    return lambda: next(iter(survival.coxph(formula, prepared, ties="breslow").coefficients))


def with_lifelines(prepared: pd.DataFrame, fitter: str) -> float:
    if fitter == "CoxTimeVaryingFitter":
        rows = prepared[["gap", "age_start", "age_stop", "event", "a", *COVARIATES]]
        fit = lifelines.CoxTimeVaryingFitter().fit(
            rows, "event", "age_start", "age_stop", id_col="gap"
        )
    else:
        entry = "age_start" if prepared["age_start"].any() else None
        fit = lifelines.CoxPHFitter().fit(
            prepared, "age_stop", "event", entry_col=entry, formula=f"a + {TERMS}"
        )
    return fit.params_["a"]


def time_lifelines(prepared: pd.DataFrame, fitter: str) -> tuple[float, float]:
    fits: dict[object, Fit] = {fitter: lambda: with_lifelines(prepared, fitter)}
    return race(fits, LIFELINES_ROUNDS[fitter])[fitter]


def within_the_limit(prepared: pd.DataFrame, fitter: str) -> tuple[float, float] | None:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(cox_formula, [prepared])  # waits out the imports
        try:
            return pool.apply_async(time_lifelines, [prepared, fitter]).get(PEER_TIME_LIMIT)
        except multiprocessing.TimeoutError:
            return None


def run(case: str, slow_peers: bool) -> None:
    rows = {size: fleet(size, **CASES[case]) for size in SIZES}
    prepared = {size: on_the_gap_scale(rows[size]) for size in SIZES}
    small, large = SIZES
    fits: dict[object, Fit] = {}
    for size in SIZES:
        fits["plain", size] = ours(rows[size])
        fits["cluster", size] = ours(rows[size], cov_type="cluster")
        fits["survival", size] = with_survival(prepared[size])
    fits["efron", small] = ours(rows[small], ties="efron")  # lifelines has no other form
    timed = race(fits, ROUNDS)

    seconds = {name: result[0] for name, result in timed.items()}
    for size in SIZES:
        if slow_peers:
            versus(case, size, "R coxph", 6, timed["plain", size], time_r(prepared[size]))
        versus(
            case,
            size,
            "PyPI survival",
            OVER_SURVIVAL[size],
            timed["plain", size],
            timed["survival", size],
        )
        at_most(case, size, "clustered", 1.5, seconds["cluster", size], seconds["plain", size])
    at_most(case, large, "ten times the rows", 13, seconds["plain", large], seconds["plain", small])
    for fitter in LIFELINES_ROUNDS if slow_peers else []:
        mine, theirs = timed["efron", small], within_the_limit(prepared[small], fitter)
        cut_short = (PEER_TIME_LIMIT / LIFELINES_ROUNDS[fitter], mine[1])
        peer = f"lifelines {fitter}{'' if theirs else ', stopped unfinished'}"
        versus(case, small, peer, 50, mine, theirs or cut_short)


def run_large(case: str, rounds: int) -> None:
    """Race both models against PyPI survival at the largest size. Ours run thrice in each round."""
    rows = fleet(size := SIZES[-1], **CASES[case])
    pairs = {
        "EGFRR": (ours(rows), with_survival(on_the_gap_scale(rows))),
        "Andersen-Gill": (our_andersen_gill(rows), with_survival(rows, IN_SERVICE)),
    }
    for model, (mine, theirs) in pairs.items():
        for _ in range(3):  # after that much work, a process has loaded the compiled loops
            mine()
        timed = race({"peer": theirs} | dict.fromkeys(range(3), mine), rounds)
        median = sorted(timed[each] for each in range(3))[1]
        versus(case, size, f"{model}, PyPI survival", OVER_SURVIVAL[size], median, timed["peer"])
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            first = pool.apply(time_first_fit, [rows, model])
        what = f"{model}, PyPI survival, our first fit in a process"
        versus(case, size, what, OVER_SURVIVAL[size], first, timed["peer"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out R and lifelines")
    only = "time only both models against PyPI survival, at 1,000,000 rows and in one round"
    parser.add_argument("--large", action="store_true", help=only)
    options = parser.parse_args()
    if not (options.quick or options.large) and not shutil.which("Rscript"):
        parser.error("Rscript is not on the path: install R and its survival package, or --quick")
    print(HEADER)
    for name in CASES:
        if not options.large:
            run(name, slow_peers=not options.quick)
        run_large(name, rounds=1 if options.large else 3)
