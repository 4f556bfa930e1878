"""A folder for each family of models, and the one list of their classes."""

from recurreg.core.model import Model
from recurreg.models.competing_risks.model import AdditiveCompetingRisks
from recurreg.models.counts.negative_binomial import NegativeBinomial
from recurreg.models.counts.panel import PanelCounts
from recurreg.models.ghosh_lin.model import GhoshLin
from recurreg.models.intensity.model import EGFRR, PWP, AndersenGill, PenaHollander
from recurreg.models.intensity_reduction.model import IntensityReduction
from recurreg.models.joint_frailty.model import JointFrailty
from recurreg.models.virtual_age.model import VirtualAge
from recurreg.models.wlw.model import WLW

#: The models that `load` and the command know.
MODELS: list[type[Model]] = [
    EGFRR,
    AndersenGill,
    PWP,
    PenaHollander,
    VirtualAge,
    IntensityReduction,
    AdditiveCompetingRisks,
    NegativeBinomial,
    PanelCounts,
    WLW,
    GhoshLin,
    JointFrailty,
]
