"""What a file keeps of a competing-risks fit. The keys here are part of the format."""

from typing import Any

from recurreg.core.storage.saving import State, Storage
from recurreg.models.competing_risks import curves, diagnostics
from recurreg.models.competing_risks.estimation import AdditiveFit
from recurreg.numerics.additive.hazards import Hazards

#: The fields, and the answers of functions, that are kept under ``state["results"]``.
_FIELDS = ["causes", "p_known", "events_by_cause", "n_unknown", "p_variance"]
_ANSWERS: dict[str, Any] = {
    "hazards": curves.hazard_tables,
    "standard_errors": curves.standard_errors,
    "comparison": diagnostics.both_estimators,
    "missingness": diagnostics.missingness_tests,
}


def _to_state(fit: AdditiveFit, state: State) -> None:
    state["model"]["covariate_terms"] = fit.covariate_terms
    state["results"] |= {key: getattr(fit, key) for key in _FIELDS}


def _from_state(state: State, shared: dict[str, Any]) -> AdditiveFit:
    model, results = state["model"], state["results"]
    own: State = {"loglike": None, "is_optimal": model["estimator"] == "optimal"}
    own |= {key: results[key] for key in _FIELDS} | {"covariate_terms": model["covariate_terms"]}
    return AdditiveFit(**shared | own)


_HAZARDS = (Hazards, "times marginal drift=drift_by_cell watched centre event_times")
STORAGE = Storage(_to_state, _from_state, _ANSWERS, {"additive_hazards": _HAZARDS})
