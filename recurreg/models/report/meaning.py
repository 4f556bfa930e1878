"""What a fit means, in plain words."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg.tables import number

_MOST_TERMS = 15


def meaning(fit: Any) -> list[str]:
    """Say what each estimate tells, and how surely."""
    table = pd.DataFrame(np.column_stack([fit.params, fit.conf_int()]), fit.model.exog_names)
    sentences = [] if fit.converged else ["The fit did not converge. Do not rely on what follows."]
    for name, action in [("theta", "A repair"), ("theta_pm", "A preventive action")]:
        if hasattr(fit, "undetermined") and name in table.index:
            sentences.append(_virtual_age(fit, name, action, *table.loc[name]))
    names = [name for term in fit.model._terms.values() for name in term]
    if hasattr(fit, "p_known"):
        sentences.append(
            f"The cause is known for {fit.p_known:.0%} of the events; the estimates allow for the "
            "rest."
        )
    sentences += [_coefficient(fit, name, *table.loc[name]) for name in names[:_MOST_TERMS]]
    if len(names) > _MOST_TERMS:
        sentences.append(f"The summary has {len(names) - _MOST_TERMS} more coefficients.")
    if getattr(fit.model, "frailty", None):
        variance, low, _ = table.loc["frailty_variance"]
        sentences.append(
            "Units differ for reasons that the model does not see: their rates typically lie "
            f"{variance**0.5:.0%} from the average."
            if low > 0
            else "The data do not show that some units fail more readily than others like them."
        )
    elif "gamma" in table.index and table.loc["gamma", 1] > 0:
        sentences.append(
            "Units that are prone to fail can look like poor repairs. A gamma frailty tells the "
            "two apart."
        )
    return sentences or ["The model has no coefficient; its baseline is the whole of it."]


def _virtual_age(fit: Any, name: str, action: str, share: float, low: float, high: float) -> str:
    if name in fit.undetermined:
        return f"The data cannot tell how much {action.lower()} does for a unit."
    reaches = {1: "the age gained since the last action", np.inf: "a unit's effective age"}
    reach = reaches.get(fit.model.memory, "the recent age")
    return (
        f"{action} removes {share:.0%} of {reach} (95% interval: "
        f"{low:.0%} to {high:.0%}). None would be as bad as old, and all as good as new."
    )


def _coefficient(fit: Any, name: str, estimate: float, low: float, high: float) -> str:
    doubt = "" if low > 0 or high < 0 else " The data are also consistent with no effect."
    if not fit._is_multiplicative:
        return (
            f"For {name}, one more unit adds {number(estimate)} events per unit of time (95% "
            f"interval: {number(low)} to {number(high)}).{doubt}"
        )
    wear = getattr(fit.model, "_wear", None)
    if wear and name == "gamma":
        subject = (
            "Each repair"
            if str(wear) == "j - 1"
            else f"Each step of {wear}, where j counts the failures,"
        )
    elif wear and name in wear.names:
        subject = f"Against the first event, waiting for event {name[6:-1]}"
    else:
        subject = (
            f"Against the reference level, {name}" if "[T." in name else f"One more unit of {name}"
        )
    with np.errstate(over="ignore"):
        style = ".3g" if high - low > 0.05 else ".6g"
        ratio, least, most = (format(each, style) for each in np.exp([estimate, low, high]))
    interval = f"95% interval: {least} to {most}"
    return f"{subject} multiplies the failure rate by {ratio} ({interval}).{doubt}"
