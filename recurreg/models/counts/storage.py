"""What a file keeps of a fit to counts. The keys here are part of the format."""

from typing import Any

from recurreg.core.parametric import parametric_fields, with_saved_bootstrap
from recurreg.core.records import remember
from recurreg.core.storage.saving import State, Storage
from recurreg.models.counts.estimation import CountFit, StepFit, variance_profile
from recurreg.numerics.bounded import Profile
from recurreg.numerics.power_law import PowerLaw


def _to_state(fit: CountFit | StepFit, state: State) -> None:
    if isinstance(fit, StepFit):
        steps = {"times": fit.times, "mean_counts": fit.mean_counts}
        state["results"] |= {"law": vars(fit.law), **steps}
        return
    state["results"] |= {
        **fit.own_state(),
        "llf_without_frailty": fit.llf_without_frailty,
        "profile": vars(variance_profile(fit)) if fit.info.frailty else None,
    }


def _from_state(state: State, shared: dict[str, Any]) -> CountFit | StepFit:
    saved = state["results"]
    if "times" in saved:
        law = PowerLaw(**saved["law"])
        return StepFit(**shared, law=law, times=saved["times"], mean_counts=saved["mean_counts"])
    fields = {**parametric_fields(saved), "llf_without_frailty": saved["llf_without_frailty"]}
    fit = CountFit(**shared, **fields)
    if saved["profile"]:
        remember(fit, {variance_profile: Profile(**saved["profile"])})
    return fit


STORAGE = Storage(_to_state, _from_state, with_bootstrap=with_saved_bootstrap)
