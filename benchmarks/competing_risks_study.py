"""Table 1 of Bordes, Dauxois and Joly (2010), and the coverage of 95% intervals in its design.

Run with `make studies`.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import integrate

import recurreg as rr

RUNS, PAPERS_RUNS = 2_000, 1_000
BASELINES = {1: lambda t: t**2 / 4, 2: lambda t: t**2 / 9}
BETA, TIME, Z = {1: 2, 2: 3}, 0.2, 1
#: Means and standard deviations: plain and optimal for cause 1, then the same for cause 2.
TABLE_1 = {
    100: [(2.116, 1.583), (2.117, 1.438), (3.024, 1.923), (3.004, 1.610)],
    200: [(2.055, 1.111), (2.023, 1.000), (3.083, 1.367), (3.039, 1.146)],
    400: [(2.021, 0.768), (2.001, 0.687), (3.043, 0.919), (3.011, 0.784)],
    1000: [(1.998, 0.500), (2.001, 0.454), (2.989, 0.584), (2.993, 0.502)],
}


def true_curves(z: float) -> dict[str, list[float]]:
    def survival(t: float) -> float:
        return np.exp(-sum(BASELINES[j](t) + BETA[j] * z * t for j in BETA))

    hazards = [lambda t: t / 2 + BETA[1] * z, lambda t: 2 * t / 9 + BETA[2] * z]
    return {
        "cumulative_hazard": [BASELINES[j](TIME) + BETA[j] * z * TIME for j in BETA],
        "cumulative_incidence": [
            integrate.quad(lambda t, h=h: h(t) * survival(t), 0, TIME)[0] for h in hazards
        ],
        "survival_function": [survival(TIME)],
    }


def simulate(z: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    additive, end = {j: {"z": BETA[j]} for j in BETA}, rng.exponential(size=len(z))
    options = {"additive": additive, "p_known": 0.5, "end": end, "max_events": 1, "seed": rng}
    return rr.simulate({"z": z}, baseline=BASELINES, **options)


def fit(rows: pd.DataFrame, terms: str, estimator: str = "optimal"):
    formula = f"Surv(stop, event, cause=cause) ~ {terms}"
    return rr.AdditiveCompetingRisks.from_formula(formula, rows, estimator=estimator).fit()


def estimates(n_units: int, run: int) -> np.ndarray:
    rng = np.random.default_rng([n_units, run])
    table = fit(simulate(rng.integers(1, 3, n_units), rng), "z").compare_estimators()
    return table[["plain", "optimal"]].to_numpy().ravel()


def covered(run: int) -> dict[tuple[str, str, str], float]:
    """With z as in the paper; and with z = 1 throughout, for the model without covariates."""
    rng, found = np.random.default_rng([1000, run]), {}
    samples = {"z": simulate(rng.integers(1, 3, 1000), rng), "1": simulate(np.full(1000, Z), rng)}
    for terms, rows in samples.items():
        for estimator in ("plain", "optimal"):
            results = fit(rows, terms, estimator)
            checks = (
                {"coefficient": (results.conf_int().values, [*BETA.values()])}
                if terms == "z"
                else {}
            )
            for name, truth in true_curves(Z).items():
                with warnings.catch_warnings(action="ignore", category=rr.DataWarning):
                    curve = getattr(results, name)(TIME, at={"z": Z})
                checks[name] = curve[["lower", "upper"]].values, truth
            for name, (ends, truth) in checks.items():
                for cause, ((low, high), value) in enumerate(zip(ends, truth, strict=True), 1):
                    found[f"~ {terms}", estimator, f"{name} {cause}"] = low <= value <= high
    return found


if __name__ == "__main__":
    print(
        "| Units | plain 1 | optimal 1 | plain 2 | optimal 2 | Largest gap, in Monte Carlo errors |"
    )
    for n_units, published in TABLE_1.items():
        runs = np.array(
            Parallel(n_jobs=-1)(delayed(estimates)(n_units, run) for run in range(RUNS))
        )
        mean, deviation = runs.mean(axis=0), runs.std(axis=0, ddof=1)
        # The error of a standard deviation is that of the mean square, over twice the deviation.
        spreads = np.array([deviation, ((runs - mean) ** 2).std(axis=0) / (2 * deviation)])
        gaps = ([mean, deviation] - np.transpose(published)) / (
            spreads * np.sqrt(1 / RUNS + 1 / PAPERS_RUNS)
        )
        cells = " | ".join(f"{m:.3f} ({s:.3f})" for m, s in zip(mean, deviation, strict=True))
        print(f"| {n_units} | {cells} | {np.abs(gaps).max():.1f} |", flush=True)
    coverage = pd.DataFrame(Parallel(n_jobs=-1)(map(delayed(covered), range(RUNS)))).mean()
    coverage.index = pd.MultiIndex.from_tuples(coverage.index)
    print((100 * coverage).round(1).unstack([0, 1]).to_string())
