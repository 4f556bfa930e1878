"""What a proportional-intensity fit says of repairs, in plain words."""

import numpy as np

from recurreg.models.intensity.rechecks import IntensityRechecks
from recurreg.models.report.coefficients import multiplies
from recurreg.numerics.early_rate import early_rate_ratio

#: A smaller fall in the hazard is not worth a sentence, and rounded times alone can make one.
_LEAST_FALL = 1.15


class Words(IntensityRechecks):
    """The part of the results that words gamma.

    Gamma compares gaps at the same age. A repair also sets the age back, and where the hazard
    falls with age that raises the failure rate, whatever gamma is.
    """

    def _own_sentences(self) -> dict[str, str]:
        model, wear, ends = self.model, self.model._wear, self.conf_int()
        falling, said = self._falling_hazard(), {}
        where = f", comparing units at the same {model._age_name.lower()}"
        for place, name in enumerate(wear.names):
            if not wear.exponent:
                subject = f"Against the first event, waiting for event {name[6:-1]}"
            elif str(wear) != "j - 1":
                subject = f"Each step of {wear}, where j counts the failures,"
            else:
                subject = "Each earlier event" if falling else "Each repair"
            said[name] = multiplies(subject, np.append(self.params[place], ends[place]), where)
        is_unchecked = not (model.frailty or self._may_have_frailty)
        if wear.exponent and ends[0, 0] > 0 and is_unchecked and self.n_units > 1:
            said["gamma"] += " Units that are prone to fail can look like poor repairs."
        return {"the hazard": falling, **said} if falling else said

    def _falling_hazard(self) -> str | None:
        """Warn if a repair makes a unit younger, and younger is worse."""
        model = self.model
        if model._age.name == "calendar" or model._is_lifetimes or not self.converged:
            return None
        is_repaired = model._complete(model._history(model._rows).event_number) > 1
        exposure = model._exposure().among(model._blanks.complete).only(is_repaired)
        logs = model.predict(self.params)
        if self._point:
            logs = logs + self._point.logs[model._complete(model._rows.unit_number)]
        strata = model._baseline_strata
        found = early_rate_ratio(
            exposure.entry,
            exposure.exit,
            exposure.event,
            np.exp(logs - logs.max()),
            model.weights,
            strata.codes if strata else None,
        )
        if found is None or found.z < 2 or found.ratio < _LEAST_FALL:
            return None
        age = np.format_float_positional(found.age, 3, fractional=False, trim="-")
        why = "Events cluster after repairs" + ("" if model.frailty else ", or units differ")
        return (
            f"After a repair the failure rate falls with the {model._age_name.lower()}: until that "
            f"is {age}, the rate is {found.ratio:.2f} times what it is later. {why}. So a repair "
            "that sets this age back leaves a unit more likely to fail soon, and the fit does not "
            "show that repairs help."
        )
