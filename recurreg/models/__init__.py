"""A folder for each family of models, and the one list of their classes."""

from recurreg.core.model import Model
from recurreg.models.competing_risks.model import AdditiveCompetingRisks
from recurreg.models.intensity.model import EGFRR, PWP, AndersenGill, PenaHollander
from recurreg.models.virtual_age.model import VirtualAge

#: The models that `load` and the command know.
MODELS: list[type[Model]] = [
    EGFRR,
    AndersenGill,
    PWP,
    PenaHollander,
    VirtualAge,
    AdditiveCompetingRisks,
]
