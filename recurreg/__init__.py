"""Regression for things that fail, get repaired and fail again.

The names exported here, and what their docstrings describe, are the public interface.
Submodules may move.
"""

from recurreg import datasets
from recurreg._base import __version__ as __version__
from recurreg.data.files.reading import read_table
from recurreg.data.layouts import from_events, from_gaps
from recurreg.data.readings import add_covariates
from recurreg.data.recur import Recur, Surv
from recurreg.errors import DataError, DataWarning, FormulaError, RecurregError
from recurreg.logs.nevada import from_nevada
from recurreg.logs.rows import from_logs
from recurreg.models.comparison import compare
from recurreg.models.competing_risks.model import AdditiveCompetingRisks
from recurreg.models.intensity.andersen_gill import AndersenGill
from recurreg.models.intensity.egfrr import EGFRR
from recurreg.models.intensity.pena_hollander import PenaHollander
from recurreg.models.intensity.pwp import PWP
from recurreg.models.storage.files import load
from recurreg.models.virtual_age.model import VirtualAge
from recurreg.nonparametric.events import plot_events
from recurreg.nonparametric.gap_survival import GapSurvival
from recurreg.nonparametric.mcf import MCF
from recurreg.nonparametric.repair_survival import RepairSurvival
from recurreg.nonparametric.smooth_gof import smooth_gof_test
from recurreg.nonparametric.trend import trend_test
from recurreg.simulation.simulate import simulate

__all__ = [
    "EGFRR",
    "MCF",
    "PWP",
    "AdditiveCompetingRisks",
    "AndersenGill",
    "DataError",
    "DataWarning",
    "FormulaError",
    "GapSurvival",
    "PenaHollander",
    "Recur",
    "RecurregError",
    "RepairSurvival",
    "Surv",
    "VirtualAge",
    "add_covariates",
    "compare",
    "datasets",
    "from_events",
    "from_gaps",
    "from_logs",
    "from_nevada",
    "load",
    "plot_events",
    "read_table",
    "simulate",
    "smooth_gof_test",
    "trend_test",
]
