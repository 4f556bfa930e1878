"""What a file keeps of a proportional-intensity fit. The keys here are part of the format."""

from typing import Any

import numpy as np

from recurreg.core.records import FRAILTY_VARIANCE, remember
from recurreg.core.storage.saving import State, Storage, labels_only, problems_in_version_1
from recurreg.effective_age import EffectiveAge
from recurreg.models.intensity import diagnostics, forecasts
from recurreg.models.intensity.estimation import IntensityFit, baselines
from recurreg.models.intensity.problem import ByEventNumber, ByStratum, EventNumberTerm, Spec
from recurreg.models.intensity.support import Support, find_support
from recurreg.numerics.exponents import Exponent

#: An exponent that is a function is saved as this many of its values.
_TABULATED_EXPONENTS = 1_000


def _to_state(fit: IntensityFit, state: State) -> None:
    spec, index, support = fit.spec, fit.index, find_support(fit)
    state |= {"last_number": fit.term.last, "age": spec.age.name, **_plain_options(fit)}
    state["model"] |= {
        "baseline_strata": labels_only(index.strata),
        "n_numbered": index.n_numbered,
        "repair_shares": forecasts.repair_shares(fit),
        "age_name": spec.age_name,
        **({"most": index.most, "keys": index.keys} if isinstance(index, ByEventNumber) else {}),
    }
    state["results"] |= {
        "llnull": fit.llnull,
        "on_boundary": [FRAILTY_VARIANCE] * fit.is_on_boundary,
        "mle_retvals": {"converged": fit.converged, "iterations": fit.iterations},
        "profiled": fit.profiled,
        "llf_without_frailty": fit.llf_without_frailty,
        "support": support and vars(support),
    }


def _from_state(state: State, shared: dict[str, Any]) -> IntensityFit:
    model, results, exponent = state["model"], state["results"], state["exponent"]
    # The columns that the age is read from come with each forecast's rows, so 0 stands in.
    age = state["age"] if state["age"].startswith(("gap", "cal", "kij")) else "gap"
    ages = EffectiveAge(**{"age": age, **dict.fromkeys(model["age_columns"], 0.0)})
    options = {key: model[key] for key in ["ties", "frailty", "late_entry"]}
    index = ByStratum(model["baseline_strata"], model["n_numbered"])
    if "keys" in model:
        index = ByEventNumber(**vars(index), **{x: model[x] for x in ["pool_from", "most", "keys"]})
    function = None if _has_levels(exponent) else Exponent(exponent)
    fit = IntensityFit(
        **shared,
        **{key: results[key] for key in ["llnull", "llf_without_frailty", "profiled"]},
        spec=Spec(exponent=exponent, age=ages, is_effective="age" in model, **options),
        term=EventNumberTerm(function, state["last_number"]),
        index=index,
        iterations=results["mle_retvals"]["iterations"],
    )
    support = results["support"] and Support(**results["support"])
    remember(fit, {find_support: support, forecasts.repair_shares: model["repair_shares"]})
    return fit


def _plain_options(fit: IntensityFit) -> dict[str, Any]:
    """Give the exponent as data, so that a function becomes a list of its values."""
    given, exponent, last = fit.spec.exponent, fit.term.exponent, fit.term.last
    if isinstance(given, str) or exponent is None:
        return {"exponent": given}
    size = max(_TABULATED_EXPONENTS, last) if callable(given) else len(given)
    try:
        return {"exponent": exponent(np.arange(1, size + 1))}
    except (ValueError, ArithmeticError, LookupError):  # it is defined only as far as the data go
        return {"exponent": exponent(np.arange(1, last + 1))}


def _upgrade(version: int, options: dict[str, Any], state: State) -> None:
    if _has_levels(state["exponent"]) and state["last_number"] > len(state["names"]) + 1:
        raise ValueError("it has more event numbers than estimates for them")
    if version < 2:
        state["results"] |= {"problems": problems_in_version_1(state), "support": None}


def _has_levels(exponent: Any) -> bool:
    """Tell whether each event number has its own coefficient, if there are any at all."""
    return exponent is None or (isinstance(exponent, str) and exponent == "free")


_ANSWERS: dict[str, Any] = {"baselines": baselines, "global_tests": diagnostics.global_tests}
STORAGE = Storage(_to_state, _from_state, _ANSWERS, plain_options=_plain_options, upgrade=_upgrade)
