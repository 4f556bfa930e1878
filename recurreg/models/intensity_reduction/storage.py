"""What a file keeps of a fit of intensity reduction. The keys here are part of the format."""

from typing import Any

from recurreg.core.parametric import parametric_fields, with_saved_bootstrap
from recurreg.core.storage.saving import State, Storage
from recurreg.models.intensity_reduction.estimation import ReductionFit, Rival
from recurreg.numerics.bounded import Profile
from recurreg.numerics.virtual_age.ages import check_memory


def _to_state(fit: ReductionFit, state: State) -> None:
    state["results"] |= {
        **fit.own_state(),
        "profile": fit.profile and vars(fit.profile),
        "minimal": vars(fit.minimal),
        "steady": vars(fit.steady),
        "unwatched": fit.unwatched,
    }


def _from_state(state: State, shared: dict[str, Any]) -> ReductionFit:
    saved = state["results"]
    return ReductionFit(
        **shared,
        **parametric_fields(saved),
        memory=check_memory(state["model"]["memory"]),
        profile=Profile(**saved["profile"]) if saved["profile"] else None,
        minimal=Rival(**saved["minimal"]),
        steady=Rival(**saved["steady"]),
        unwatched=saved["unwatched"],
    )


STORAGE = Storage(_to_state, _from_state, with_bootstrap=with_saved_bootstrap)
