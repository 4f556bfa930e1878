"""Cox's partial likelihood for a model's rows, and the curves of its step baselines."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core import checks, prediction
from recurreg.core.records import ModelData, ModelInfo
from recurreg.curves import as_ages, baseline_curve, warn_if_remote
from recurreg.data.covariates import Design
from recurreg.data.exposure import Exposure
from recurreg.errors import DataError, RecurregError, quote
from recurreg.numerics import pilot, rank, risk_sets
from recurreg.numerics.age_terms import AgeTerms
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.newton import Origin
from recurreg.numerics.partial_likelihood import Evaluation, PartialLikelihood
from recurreg.numerics.profile import Profile

P = TypeVar("P", bound=Profile)


def in_use(data: ModelData, exposure: Exposure) -> Exposure:
    """Keep the exposure of the complete rows, with no risk for those of weight 0."""
    exposure = exposure.among(data.covariates.blanks.complete)
    return exposure if data.weights is None else exposure.only(data.weights > 0)


def partial_likelihood(
    data: ModelData, exposure: Exposure, strata: Ints | None, ties: str
) -> PartialLikelihood:
    """Set up the likelihood of the complete rows, which are at risk over `exposure`."""
    time, offset = data.complete(data.rows.stop), data.covariates.offset
    risk = risk_sets.find_risk_sets(exposure.entry, exposure.exit, exposure.event, time, strata)
    at_risk = exposure.already_at_risk(strata)
    terms, is_efron = data.covariates.terms, ties == "efron"
    by_age = age_terms(data.covariates.design, terms, data.column_names, risk.ages)
    return PartialLikelihood(risk, data.columns, data.weights, offset, is_efron, at_risk, by_age)


def age_terms(
    design: Design, terms: Mapping[str, list[str]], names: list[str], ages: Floats
) -> AgeTerms | None:
    """Evaluate the functions of any ``tt()`` terms at all the event `ages` of a model."""
    if not design.age_functions:
        return None
    distinct, place = np.unique_inverse(ages)
    values, function_of = [np.ones(len(distinct))], np.zeros(len(names), dtype=np.intp)
    for term, function in design.age_functions.items():
        own = function(distinct)
        same = [number for number, each in enumerate(values) if np.array_equal(each, own)]
        function_of[np.isin(names, terms[term])] = same[0] if same else len(values)
        values += [] if same else [own]
    return AgeTerms(function_of, np.array(values)[:, place]) if function_of.any() else None


def refuse_age_terms(info: ModelInfo, request: str, remedy: str) -> None:
    """Refuse a `request` that needs each row to have the same relative risk at every age."""
    for term in info.design.age_functions:
        raise RecurregError(
            f"{request} is not available with {term}, since that effect changes with age. {remedy}"
        )


def evaluate(likelihood: PartialLikelihood, coefficients: Floats) -> Evaluation:
    """Evaluate the likelihood, or refuse coefficients at which it overflows."""
    return in_range(likelihood.at(coefficients))


def in_range(evaluation: P) -> P:
    """Pass on an evaluation, unless it has overflowed."""
    if evaluation.loglike == -np.inf:
        raise RecurregError(
            "The hazards of the rows differ by a factor of more than 1e290 at these "
            "parameters. Choose values nearer 0, and check that any offset is a logarithm."
        )
    return evaluation


def checked_origin(data: ModelData, likelihood: PartialLikelihood, own_fault: str = "") -> Origin:
    """Evaluate the likelihood at zero, and refuse a column whose effect cannot be estimated.

    If that is one of the model's own columns, `own_fault` explains why.
    """
    null = evaluate(likelihood, np.zeros(len(likelihood.x)))
    checks.refuse_overflow(data, likelihood.x.squares)
    if origin := pilot.origin_from_sample(null):
        return origin
    refuse_redundant(data, null, own_fault)
    return Origin.of(null)


def refuse_redundant(data: checks.Columns, null: Profile, own_fault: str = "") -> None:
    """Refuse a column that is constant or collinear in the risk sets, as `checked_origin` does."""
    if found := rank.first_redundant(null):
        if found[0] < len(data.own_names):
            raise DataError(f"{quote(data.own_names[found[0]])} cannot be estimated: {own_fault}")
        raise checks.redundancy(data, *found, "the rows at risk at each event")


def step_curve(
    baseline: Baseline,
    coefficients: Floats,
    covariance: Floats,
    times: Any,
    alpha: float,
    at: prediction.CovariateRow,
    variance: float = 0.0,
) -> pd.DataFrame:
    """Tabulate the cumulative hazard of one row, averaged over a frailty of some `variance`."""
    warn_if_remote(float((at.x - baseline.centre) @ coefficients))
    ages = baseline.ages if times is None else as_ages(times)
    hazard = baseline.hazard(ages, coefficients, at.x[None, :], np.array([at.offset]))
    return baseline_curve(baseline, ages, hazard[:, 0], at.x, covariance, variance, alpha)
