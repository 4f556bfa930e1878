"""Regression for things that fail, get repaired and fail again.

The names exported here, and what their docstrings describe, are the public interface.
Submodules may move.
"""

import typing as _typing

from recurreg import launch as launch
from recurreg._version import __version__ as __version__

# The command imports only what it needs, so that `recurreg --help` answers at once. Any other
# program gets everything here and now. A later import would put the warning filters of statsmodels
# in front of those that the program had set in the meantime.
_is_deferred = launch.IS_THE_COMMAND and "_is_deferred" not in globals()

if _typing.TYPE_CHECKING or not _is_deferred:
    from recurreg import datasets
    from recurreg.comparison import compare
    from recurreg.core.cox_comparison import CoxComparison
    from recurreg.data.files.reading import read_table
    from recurreg.data.layouts import from_events, from_gaps
    from recurreg.data.readings import add_covariates
    from recurreg.data.recur import Counts, Recur, Surv
    from recurreg.errors import DataError, DataWarning, FormulaError, RecurregError
    from recurreg.fleet.forecasting import forecast_fleet
    from recurreg.loading import load
    from recurreg.logs.nevada import from_nevada
    from recurreg.logs.rows import from_logs
    from recurreg.models.competing_risks.model import AdditiveCompetingRisks
    from recurreg.models.competing_risks.results import CompetingRisksResults
    from recurreg.models.counts.negative_binomial import NegativeBinomial
    from recurreg.models.counts.panel import PanelCounts
    from recurreg.models.counts.results import CountResults
    from recurreg.models.ghosh_lin.model import GhoshLin
    from recurreg.models.ghosh_lin.results import GhoshLinResults
    from recurreg.models.intensity.model import EGFRR, PWP, AndersenGill, PenaHollander
    from recurreg.models.intensity.results import IntensityResults
    from recurreg.models.intensity_reduction.model import IntensityReduction
    from recurreg.models.intensity_reduction.results import IntensityReductionResults
    from recurreg.models.joint_frailty.model import JointFrailty
    from recurreg.models.joint_frailty.results import JointFrailtyResults
    from recurreg.models.virtual_age.model import VirtualAge
    from recurreg.models.virtual_age.results import VirtualAgeResults
    from recurreg.models.wlw.model import WLW
    from recurreg.models.wlw.results import WLWResults
    from recurreg.nonparametric.events import plot_events
    from recurreg.nonparametric.gap_survival import GapSurvival, GapSurvivalResults
    from recurreg.nonparametric.mcf import MCF, MCFResults
    from recurreg.nonparametric.repair_survival import RepairSurvival, RepairSurvivalResults
    from recurreg.nonparametric.smooth_gof import smooth_gof_test
    from recurreg.nonparametric.trend import trend_test
    from recurreg.planning.backtest import Backtest
    from recurreg.planning.calendar.factor import CalendarFactor
    from recurreg.planning.fleet_forecast import FleetForecast
    from recurreg.planning.forecast import Forecast
    from recurreg.planning.maintenance import MaintenancePlan
    from recurreg.planning.reports.backlog import ReportingDelay
    from recurreg.simulation.simulate import simulate
else:

    def __getattr__(name):
        """Import a name on demand, for a user's script that is merely named like the command."""
        import importlib.util

        if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        if name in __all__:  # this file runs a second time, and then defers nothing
            return vars(importlib.reload(importlib.import_module(__name__)))[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "EGFRR",
    "MCF",
    "PWP",
    "WLW",
    "AdditiveCompetingRisks",
    "AndersenGill",
    "Backtest",
    "CalendarFactor",
    "CompetingRisksResults",
    "CountResults",
    "Counts",
    "CoxComparison",
    "DataError",
    "DataWarning",
    "FleetForecast",
    "Forecast",
    "FormulaError",
    "GapSurvival",
    "GapSurvivalResults",
    "GhoshLin",
    "GhoshLinResults",
    "IntensityReduction",
    "IntensityReductionResults",
    "IntensityResults",
    "JointFrailty",
    "JointFrailtyResults",
    "MCFResults",
    "MaintenancePlan",
    "NegativeBinomial",
    "PanelCounts",
    "PenaHollander",
    "Recur",
    "RecurregError",
    "RepairSurvival",
    "RepairSurvivalResults",
    "ReportingDelay",
    "Surv",
    "VirtualAge",
    "VirtualAgeResults",
    "WLWResults",
    "add_covariates",
    "compare",
    "datasets",
    "forecast_fleet",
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
