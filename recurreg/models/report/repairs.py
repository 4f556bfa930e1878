"""What a virtual-age fit says of repairs, in plain words."""

from typing import Any

import numpy as np
import pandas as pd


def repair_sentences(fit: Any) -> dict[str, str]:
    """Say what each kind of action does, by the name of its parameter."""
    table = pd.DataFrame(np.column_stack([fit.params, fit.conf_int()]), fit.model.exog_names)
    return {
        name: _virtual_age(fit, name, action, *table.loc[name])
        for name, action in [("theta", "A repair"), ("theta_pm", "A preventive action")]
        if name in table.index
    }


def _virtual_age(fit: Any, name: str, action: str, share: float, low: float, high: float) -> str:
    if name in fit.undetermined:
        return f"The data cannot tell how much {action.lower()} does for a unit."
    reaches = {1: "the age gained since the last action", np.inf: "a unit's effective age"}
    reach = reaches.get(fit.model.memory, "the recent age")
    return (
        f"{action} removes {share:.0%} of {reach} (95% interval: "
        f"{low:.0%} to {high:.0%}). None would be as bad as old, and all as good as new."
    )
