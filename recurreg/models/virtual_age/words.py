"""What a virtual-age fit says of repairs, in plain words.

Theta is the share of the age that a repair removes. That is a good thing only if units age: where
the hazard falls with age, a younger unit is a worse one.
"""

import numpy as np

from recurreg.models.virtual_age.parameters import EFFECTS
from recurreg.models.virtual_age.rechecks import VirtualAgeRechecks

_ACTIONS = {"theta": "repair", "theta_pm": "preventive action"}
_REACHES = {1: "the age gained since the last action", np.inf: "a unit's effective age"}


class Words(VirtualAgeRechecks):
    """The part of the results that words the effects of actions."""

    def _own_sentences(self) -> dict[str, str]:
        ends, falling = self.conf_int(), self._falling_notes()
        said = {"the hazard": falling[0]} if falling else {}
        for place, which in enumerate(self.model._free):
            said[EFFECTS[which]] = self._effect(EFFECTS[which], self.params[place], *ends[place])
        return said

    def _falling_notes(self) -> list[str]:
        """Say so, if the hazard falls with age and an estimated effect could be misread."""
        if not self._findings.is_younger_worse:
            return []
        why = "Events cluster after repairs" + ("" if self.model.frailty else ", or units differ")
        why = f" {why}." if self.theta > 0 and self.conf_int()[0, 0] > 0 else ""
        return [
            "The fitted failure rate falls with age, so a unit that is made younger fails more "
            f"often, not less.{why} The fit does not show that making a unit younger helps."
        ]

    def _effect(self, name: str, share: float, low: float, high: float) -> str:
        action, reach = _ACTIONS[name], _REACHES.get(self.model.memory, "the recent age")
        if name in self.undetermined:
            return f"The data cannot tell how much a {action} does for a unit."
        style = ".0%" if high - low > 0.02 else ".2%"
        verb, values = ("removes {} of", [share, low, high])
        if share < 0:
            verb, values = "adds {} to", [-share, -high, -low]
        amount, least, most = (format(each + 0.0, style) for each in values)
        size = f"{verb.format(amount)} {reach} (95% interval: {least} to {most})"
        if self._findings.is_younger_worse:
            meaning = "" if low <= 0 else " In this fit, that raises the failure rate."
        elif share < 0:
            meaning = " That leaves the unit worse than it was." if high < 0 else ""
        else:
            meaning = " None would be as bad as old, and all as good as new."
        if low < 0 < high or (low == 0 and share > 0):
            meaning += " The data are also consistent with no effect."
        if name in self._findings.still_rising:
            meaning += (
                f" The likelihood is still rising at that bound, so a {action} may even add to the "
                "age. Lower theta_bounds= to find out."
            )
        return f"A {action} {size}.{meaning}"
