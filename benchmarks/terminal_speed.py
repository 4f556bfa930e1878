"""Time the models for events with deaths beside R's mets and SurPyval. Run with `make benchmark`.

Every time is processor time on one thread. `--quick` leaves out the other programs.
"""

import sys
import time
import tracemalloc

import numpy as np
import pandas as pd

import recurreg as rr
from terminal_fleets import RESPONSE, Design
from timing import HEADER, Fit, at_most, race, time_in_r, versus

TERMS = ["load", "arm", "batch"]
FORMULA = f"{RESPONSE} ~ {' + '.join(TERMS)}"
METS = {
    "mean with deaths": """{
        fit <- mets::recurrentMarginal(
            mets::phreg(Surv(start, stop, event) ~ cluster(id), rows),
            mets::phreg(Surv(start, stop, death) ~ cluster(id), rows))
        fit$mu[sum(fit$times <= 2)] }""",
    "Ghosh-Lin": """mets::recreg(
        timereg::Event(start, stop, event + 2 * death) ~ load + arm + batch + cluster(id),
        rows, cause = 1, death.code = 2, cens.code = 0)$coef[[1]]""",
}


def fits(rows: pd.DataFrame) -> dict[str, Fit]:
    """Give each whole call, with its standard errors. Those of the mean are at every jump."""

    def joint(baseline: str) -> Fit:
        return lambda: (
            rr.JointFrailty.from_formula(FORMULA, rows, baseline=baseline).fit().params["alpha"]
        )

    def mean() -> float:
        return rr.MCF.from_formula(f"{RESPONSE} ~ 1", rows).fit().curve().loc[:2].iloc[-1, 0]

    def ghosh_lin() -> float:
        return rr.GhoshLin.from_formula(FORMULA, rows).fit().params["load"]

    return {
        "mean with deaths": mean,
        "Ghosh-Lin": ghosh_lin,
        "joint, Weibull": joint("weibull"),
        "joint, step": joint("step"),
    }


def surpyval(rows: pd.DataFrame) -> Fit:
    from surpyval.recurrent import JointFrailty

    stop, unit, event, death = rows[["stop", "id", "event", "death"]].to_numpy().T
    return lambda: (
        JointFrailty.fit(stop, rows[TERMS].to_numpy(), i=unit, c=1 - event, terminal=death).alpha
    )


def peak_bytes(fit: Fit) -> int:
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    print(HEADER)
    rows, medium, large = (
        Design(n).rows(np.random.default_rng(0)) for n in (10_000, 19_000, 190_000)
    )
    ours = race(fits(rows), 5, time.process_time)
    at_most(
        "joint, step", len(rows), "Weibull", 3, ours["joint, step"][0], ours["joint, Weibull"][0]
    )
    for case, call in {} if "--quick" in sys.argv else METS.items():
        versus(case, len(rows), "R mets", 5, ours[case], time_in_r(rows, call, clock="cpu"))
    for case, fit in fits(large).items():
        timed = race({"medium": fits(medium)[case], "large": fit}, 1, time.process_time)
        what = f"ten times the rows; peak {peak_bytes(fit) / 1e6:,.0f} MB"
        at_most(case, len(large), what, 15, timed["large"][0], timed["medium"][0])
    if "--quick" not in sys.argv:
        theirs = race({0: surpyval(rows)}, 1, time.process_time)[0]
        versus("joint, Weibull", len(rows), "SurPyval", 20, ours["joint, Weibull"], theirs, 1e-3)
