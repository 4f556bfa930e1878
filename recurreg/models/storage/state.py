"""What a file keeps of a fit, so that it works without its rows.

The lists here are the format. A change to one needs a new version, and a step in `migrations`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults

from recurreg.data.covariates import Strata
from recurreg.effective_age import EffectiveAge
from recurreg.models.competing_risks.model import AdditiveCompetingRisks
from recurreg.models.competing_risks.results import CompetingRisksResults
from recurreg.models.intensity.andersen_gill import AndersenGill
from recurreg.models.intensity.egfrr import EGFRR
from recurreg.models.intensity.event_number_term import EventNumberTerm
from recurreg.models.intensity.pena_hollander import PenaHollander
from recurreg.models.intensity.pwp import PWP
from recurreg.models.intensity.results import IntensityResults
from recurreg.models.virtual_age.bootstrap import Bootstrap
from recurreg.models.virtual_age.model import VirtualAge
from recurreg.models.virtual_age.parameters import Parameters
from recurreg.models.virtual_age.results import VirtualAgeResults
from recurreg.numerics.exponents import Exponent

_MODEL = (
    "formula nobs n_units n_events _total_events _terms _covariate_names _strata _mean_x "
    "_is_lifetimes _costs _age_columns"
)
_RESULTS = "pvalues _llf nobs n_units n_events df_model df_resid cov_type n_clusters converged"
_INTENSITY = "ties frailty late_entry _baseline_strata _n_numbered _repair_shares _age_name"
_OF_INTENSITY = (
    "llnull on_boundary mle_retvals _baselines _profiled _llf_without_frailty _global_tests "
    "_support _problems"
)
_PARAMETERS = (
    "held free centre offset_centre has_frailty names effects beta baseline coefficients blocks "
    "low high is_positive"
)
#: A function a(j) is saved as this many of its values.
_TABULATED_EXPONENTS = 1_000


@dataclass(frozen=True)
class Kind:
    """A model class with its results class, and the attributes of each that are saved."""

    model: Any
    results: Any
    of_model: str
    of_results: str


KINDS = {
    "EGFRR": Kind(EGFRR, IntensityResults, _INTENSITY, _OF_INTENSITY),
    "AndersenGill": Kind(AndersenGill, IntensityResults, _INTENSITY, _OF_INTENSITY),
    "PWP": Kind(
        PWP, IntensityResults, f"{_INTENSITY} timescale pool_from _most _keys", _OF_INTENSITY
    ),
    "PenaHollander": Kind(PenaHollander, IntensityResults, f"{_INTENSITY} age", _OF_INTENSITY),
    "VirtualAge": Kind(
        VirtualAge,
        VirtualAgeResults,
        "memory baseline frailty theta theta_pm theta_bounds late_entry",
        "on_boundary undetermined mle_retvals bandwidth _has_pm _best _baselines _oldest _profiled "
        "_has_curved_ridge _support _unwatched _depends_on_age _problems",
    ),
    "AdditiveCompetingRisks": Kind(
        AdditiveCompetingRisks,
        CompetingRisksResults,
        "estimator tau causes _covariate_terms",
        "causes p_known events_by_cause n_unknown _p_variance _hazards _standard_errors "
        "_comparison _missingness",
    ),
}


def capture(fit: Any, kind: Kind) -> dict[str, Any]:
    """Gather the state of a fit, computing whatever was waiting to be asked for."""
    model, summary = fit.model, fit.summary()
    fit.conf_int()
    state = {
        "names": list(model.exog_names),
        "params": fit.params,
        "covariance": fit.cov_params(),
        "summary": summary,
        "model": _pick(model, f"{_MODEL} {kind.of_model}"),
        "results": _pick(fit, f"{_RESULTS} {kind.of_results}"),
    }
    if kind.results is IntensityResults:
        state |= {
            "exponent": plain_exponent(model),
            "last_number": model._wear.last,
            "age": model._age.name,
        }
    if kind.results is VirtualAgeResults:
        state["parameters"] = _pick(fit._parameters, _PARAMETERS)
        if fit._bootstrap:
            state["bootstrap"] = {
                "params": fit._bootstrap.params(),
                "sketches": fit._bootstrap.sketches,
            }
        else:
            state |= {"inner_covariance": fit._inner_covariance, "ridge": fit._plausible}
    return state


def restore(state: dict[str, Any], kind: Kind, design: Any, options: dict[str, Any]) -> Any:
    """Undo `capture`, without running either constructor."""
    model, fit, names = object.__new__(kind.model), object.__new__(kind.results), state["names"]
    if state["params"].shape != (len(names),) or state["covariance"].shape != (len(names),) * 2:
        raise ValueError("the estimates do not match their names")
    # statsmodels labels results after the frames that the model was given.
    labelled = pd.DataFrame(np.ones((1, len(names))), columns=names)
    LikelihoodModel.__init__(model, pd.Series([0.0], name="Recur"), labelled, hasconst=False)
    model.data.xnames = names
    del model.endog, model.exog
    _fill(model, state["model"], f"{_MODEL} {kind.of_model}")
    model._design, model._options = design, options
    model.data.ynames = (model.formula or "Recur").partition("~")[0].strip()
    LikelihoodModelResults.__init__(fit, model, state["params"], state["covariance"])
    _fill(fit, state["results"], f"{_RESULTS} {kind.of_results}")
    fit._saved_summary = state["summary"]

    if kind.results is IntensityResults:
        exponent, age = state["exponent"], state["age"]
        model.exponent = exponent
        is_single = exponent is not None and not (isinstance(exponent, str) and exponent == "free")
        model._wear = EventNumberTerm(
            Exponent(exponent) if is_single else None, state["last_number"]
        )
        stand_ins = dict.fromkeys(model._age_columns, 0.0)
        model._age = EffectiveAge(
            **{"age": age if age.startswith(("gap", "cal", "kij")) else "gap", **stand_ins}
        )
    if kind.results is VirtualAgeResults:
        model._parameters = fit._parameters = object.__new__(Parameters)
        _fill(fit._parameters, state["parameters"], _PARAMETERS)
        fit._parameters._likelihood, fit._bootstrap = None, None
        if "bootstrap" in state:
            fit._bootstrap = object.__new__(Bootstrap)
            _fill(fit._bootstrap, state["bootstrap"], "_params sketches")
        else:
            fit._inner_covariance, fit._plausible = state["inner_covariance"], state["ridge"]
    return fit


def plain_exponent(model: Any) -> Any:
    """Give the option ``exponent=`` as data: a function becomes a list of its values."""
    if isinstance(model.exponent, str | None):
        return model.exponent
    size = (
        max(_TABULATED_EXPONENTS, model._wear.last)
        if callable(model.exponent)
        else len(model.exponent)
    )
    try:
        return model._wear.exponent(np.arange(1, size + 1))
    except (ValueError, ArithmeticError, LookupError):  # it is defined only as far as the data go
        return model._wear.exponent(np.arange(1, model._wear.last + 1))


def _pick(owner: Any, names: str) -> dict[str, Any]:
    values = {name.lstrip("_"): getattr(owner, name) for name in names.split()}
    return {
        name: Strata(each.codes[:0], each.labels) if isinstance(each, Strata) else each
        for name, each in values.items()
    }


def _fill(owner: Any, values: dict[str, Any], names: str) -> None:
    vars(owner).update({name: values[name.lstrip("_")] for name in names.split()}, _lacks_rows=True)
