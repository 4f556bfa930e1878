"""What a file keeps of a joint frailty fit. The keys here are part of the format."""

from functools import partial
from typing import Any

from recurreg.core.parametric import with_saved_bootstrap
from recurreg.core.storage.saving import State, Storage
from recurreg.models.joint_frailty.curves import PowerLaw, baselines
from recurreg.models.joint_frailty.estimation import JointFit
from recurreg.models.joint_frailty.forecasts import unwatched

_FIELDS = [
    "working",
    "working_covariance",
    "llf_without_frailty",
    "n_deaths",
    "on_boundary",
    "noise",
]


def _to_state(fit: JointFit, state: State) -> None:
    state["results"] |= {name: getattr(fit, name) for name in _FIELDS}
    state["model"]["frailty"] = fit.info.frailty


def _from_state(state: State, shared: dict[str, Any]) -> JointFit:
    return JointFit(**shared, **{name: state["results"][name] for name in _FIELDS})


_POWER_LAW = {"power_law": (PowerLaw, "shape height pivot centre level last_age size")}
STORAGE = Storage(
    _to_state,
    _from_state,
    {"baselines": baselines, "unwatched": unwatched},
    _POWER_LAW,
    with_bootstrap=partial(with_saved_bootstrap, inner="working_covariance"),
)
