"""What a fit means, in plain words. Each sentence must be true of every fit that can draw it."""

from typing import Any

from recurreg.models.report.coefficients import coefficient_sentences


def meaning(fit: Any) -> list[str]:
    """Say what each estimate tells, and how surely. Reasons for doubt come first."""
    own = fit._own_sentences()
    said = {**own, **coefficient_sentences(fit, without=own)}
    if getattr(fit.model, "frailty", None):
        said.setdefault("frailty_variance", _frailty(fit))
    caveats = fit._caveats(0.05, at_any_cost=True)
    for caveat in caveats:
        for name in said.keys() & caveat.names:
            said[name] += f" {caveat.reminder}: see above."
    sentences = [] if fit.converged else ["The fit did not converge. Do not rely on what follows."]
    sentences += [*(caveat.text for caveat in caveats), *said.values()]
    return sentences or ["The model has no coefficient; its baseline is the whole of it."]


def _frailty(fit: Any) -> str:
    # The summary's test allows for the boundary, so it can reject where the interval reaches 0.
    if fit.conf_int()[-1, 0] > 0 or fit.pvalues[-1] < 0.05:
        return (
            "Units differ for reasons that the model does not see: the standard deviation of their "
            f"rates is {fit.params[-1] ** 0.5:.0%} of the average for units like them."
        )
    return "The data do not show that some units fail more readily than others like them."
