"""Regression for things that fail, get repaired and fail again.

The names exported here, and what their docstrings describe, are the public interface.
Submodules may move.
"""

from recurreg import datasets
from recurreg.data.recur import Recur, Surv
from recurreg.errors import DataError, DataWarning, FormulaError, RecurregError
from recurreg.models.competing_risks.model import AdditiveCompetingRisks
from recurreg.models.intensity.egfrr import EGFRR
from recurreg.models.virtual_age.model import VirtualAge
from recurreg.simulation.simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "EGFRR",
    "AdditiveCompetingRisks",
    "DataError",
    "DataWarning",
    "FormulaError",
    "Recur",
    "RecurregError",
    "Surv",
    "VirtualAge",
    "datasets",
    "simulate",
]
