"""The model behind every member of the family, given each row's ages."""

import warnings
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, cast

import numpy as np

from recurreg._base import Floats, Ints
from recurreg.data.covariates import Covariates, Strata
from recurreg.data.exposure import Exposure
from recurreg.data.history import History, derive_history, report_assumptions
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import (
    DataError,
    DataWarning,
    RecurregError,
    check_choice,
    check_keywords,
    count,
    quote,
    warn,
)
from recurreg.models.base import Model
from recurreg.models.intensity.estimation import estimate
from recurreg.models.intensity.event_number_term import EventNumberTerm
from recurreg.models.intensity.results import IntensityResults
from recurreg.models.results import ResultsWrapper
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.blocks import condense
from recurreg.numerics.newton import Origin
from recurreg.numerics.partial_likelihood import Evaluation, PartialLikelihood
from recurreg.numerics.rank import first_redundant, sampled_information
from recurreg.numerics.risk_sets import RiskSets, find_risk_sets
from recurreg.numerics.shared_frailty import Point, SharedFrailty
from recurreg.seeded_runs import SeededRuns


class IntensityModel(Model):
    """An intensity ``frailty * exp(x @ params + offset) * baseline(age)`` with a free baseline.

    A member of the family says what its age is, and which columns it adds, in `_lay_out`.
    """

    exponent: Any = None
    late_entry: str | None = None
    _compared_rows = "the rows at risk at each event"
    _wear, _age = EventNumberTerm(None, 1), EffectiveAge("gap")
    _age_name = "Time since the last event"

    def __init__(
        self, rows: Recur, covariates: Covariates, ties: str, frailty: str | None, weights: Any
    ) -> None:
        check_choice("ties", ties, ["breslow", "efron"])
        check_choice("frailty", frailty, [None, "gamma"])
        self.ties, self.frailty, self._notes = ties, frailty, list[str]()
        self._blanks = covariates.blanks
        risk, already_at_risk = self._set_up(rows, covariates, weights)
        self._likelihood = PartialLikelihood(
            risk, self.exog, self.weights, self._offset, ties == "efron", already_at_risk
        )
        self._total_events = self._likelihood.total_events
        null = self._evaluate(np.zeros(self.exog.shape[1]))
        self._null = Origin(null.loglike, null.score, self._full_rank_information(null))
        if frailty:
            self._require_whole_units()
            self._name_parameters([*self.exog_names, "frailty_variance"])
        if rows.pm is not None and rows.pm.any():
            name = type(self).__name__
            self._notes.append(f"{name} has no term for preventive actions, so pm= is ignored.")
            warn(f"{self._notes[-1]} Leave it out, or fit VirtualAge.")

    def fit(
        self,
        cov_type: str | None = None,
        *,
        n_boot: int = 200,
        seed: Any = None,
        n_jobs: int | None = 1,
        progress: bool = True,
        start_params: Any = None,
        maxiter: int = 100,
        disp: bool = False,
        **unknown: Any,
    ) -> IntensityResults:
        """Maximise the partial likelihood; with a frailty, the marginal one.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster", "bootstrap"}, optional
            The inverse information, a sandwich over units with no small-sample factor, or a
            bootstrap of units; the last two use the groups of any ``cluster()``. The default is
            ``"cluster"`` if the model has a ``cluster()``, else ``"nonrobust"``.
        n_boot, seed, n_jobs, progress
            For the bootstrap, as in `VirtualAge.fit`.
        start_params : array_like, optional
            Where the search starts; zeros by default.
        maxiter : int
            The most steps to take.
        disp : bool
            Print how the search ended.

        Returns
        -------
        IntensityResults

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an estimate is infinite or the search did not converge. It names the column.
        """
        check_keywords(self.fit, unknown)
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress)
        results = IntensityResults(self, estimate(self, cov_type, repeats, start_params, maxiter))
        results._repeats = repeats
        if disp:
            outcome = "Converged" if results.converged else "Stopped"
            steps = count(results.mle_retvals["iterations"], "step")
            print(f"{outcome} after {steps} at a log-likelihood of {results.llf:.6f}.")
        return cast(IntensityResults, ResultsWrapper(results))

    def loglike(self, params: Any) -> float:
        """The log-likelihood with the baseline profiled out, and any frailty integrated out."""
        if self.frailty:
            return self._with_frailty(params).loglike
        return self._likelihood.at(self._as_params(params)).loglike

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike`."""
        if self.frailty:
            point = self._with_frailty(params)
            return np.append(point.cox.score, point.variance_score)
        return self._evaluate(self._as_params(params)).score

    def score_obs(self, params: Any) -> Floats:
        """Each row's share of `score`. With a frailty, a unit's rows share its score equally."""
        if self.frailty:
            unit = self._complete(self._rows.unit_number)
            return (self._with_frailty(params).score_by_unit()[:, unit] / np.bincount(unit)[unit]).T
        return self._evaluate(self._as_params(params)).score_by_group(
            np.arange(self.nobs), self.nobs
        )

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of `loglike`."""
        if self.frailty:
            return -self._with_frailty(params).information
        return -self._evaluate(self._as_params(params)).information

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """The linear predictor of rows laid out like `exog`; by default its own, with offset."""
        beta = self._as_params(params)[: len(self.exog_names) - bool(self.frailty)]
        if exog is not None:
            return np.asarray(exog, dtype=np.float64) @ beta
        return self.exog @ beta + (0 if self._offset is None else self._offset)

    def _lay_out(self, rows: Recur) -> tuple[Mapping[str, Floats], Exposure]:
        """Give the model's own columns and the exposure, for all rows."""
        raise NotImplementedError

    def _exposure(self) -> Exposure:
        """Lay the rows out again, which is cheaper than keeping their ages."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return copy(self)._lay_out(self._rows)[1]

    def _with_exponent(self, exponent: Any) -> "IntensityModel":
        """Make the same model with another exponent."""
        model, (covariates, weights) = copy(self), self._covariates()
        model.exponent = exponent
        model.__dict__.pop("_shared", None)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            IntensityModel.__init__(model, self._rows, covariates, self.ties, self.frailty, weights)
        return model

    def _own_facts(self) -> dict[str, str]:
        """Give the options that the summary shows."""
        return {"Exponent a(j)": str(self._wear)} if self._wear.names else {}

    def _stratify(self) -> Strata | None:
        """Say which of the complete rows share a baseline."""
        return self._strata

    def _baseline_of(self, strata: Ints, event_numbers: Ints) -> Ints:
        """Find the baseline of new rows."""
        return strata

    def _forecast_baselines(self, baselines: list[Baseline]) -> list[int]:
        """List the baselines that a forecast uses: `_n_numbered` for each stratum."""
        return list(range(len(baselines)))

    @cached_property
    def _repair_shares(self) -> tuple[float, Floats]:
        """The memory of a repair, and equally likely shares of the age that it leaves."""
        name = self._age.name
        if name in ("gap", "calendar"):
            return 1, np.array([float(name == "calendar")])
        line = Timeline(self._rows)
        is_seen = line.event
        if name == "given":
            exposure = self._exposure()
            before, after = line.arrange(exposure.exit), np.roll(line.arrange(exposure.entry), -1)
            is_seen = line.event & ~np.roll(line.opens_unit, -1) & (before > 0)
            shares = np.maximum(after[is_seen], 0) / before[is_seen]
        else:
            shares = self._age.degrees(line)
        weights = None if self.weights is None else line.arrange(self._row_weights)[is_seen]
        is_known = ~np.isnan(shares) & (True if weights is None else weights > 0)
        memory = 1 if name == "kijima1" else np.inf
        if not is_known.any():
            return memory, np.ones(1)
        return memory, condense(shares[is_known], None if weights is None else weights[is_known])

    def _history(self, rows: Recur) -> History:
        return derive_history(Timeline(rows), restart_at_entry=self.late_entry == "restart")

    def _take_history(self, rows: Recur) -> History:
        """Derive the histories, note what they assume, and settle the columns of a(j)."""
        history = self._history(rows)
        self._notes = report_assumptions(rows, history, accepted=self.late_entry is not None)
        events = history.event & self._blanks.complete
        self._wear = EventNumberTerm.of(self.exponent, history.event_number, events)
        return history

    def _set_up(self, rows: Recur, covariates: Covariates, weights: Any) -> tuple[RiskSets, Any]:
        """Build the design and risk sets. Returning frees the histories, lowering peak memory."""
        own_columns, exposure = self._lay_out(rows)
        super().__init__(rows, covariates, own_columns, weights)
        exposure = exposure.among(self._blanks.complete)
        if self.weights is not None:
            exposure = exposure.only(self.weights > 0)
        self.n_events = int(exposure.event.sum())
        self.n_units = self._count_groups(self._complete(rows.unit_number))
        self._require_events()
        self._baseline_strata = self._stratify()
        strata = self._baseline_strata.codes if self._baseline_strata else None
        time = self._complete(rows.stop)
        risk = find_risk_sets(exposure.entry, exposure.exit, exposure.event, time, strata)
        return risk, exposure.already_at_risk(strata)

    @cached_property
    def _shared(self) -> SharedFrailty:
        unit = self._complete(self._rows.unit_number).take(self._likelihood.risk.rows)
        return SharedFrailty(self._likelihood, unit, len(self._rows.ids))

    def _with_frailty(self, params: Any) -> Point:
        values = self._as_params(params)
        if values[-1] < 0:
            raise RecurregError("frailty_variance cannot be negative.")
        self._evaluate(values[:-1])
        return self._shared.at(values[:-1], values[-1])

    def _includes(self, restricted: Any) -> bool:
        return bool(self.frailty or not restricted.frailty)

    def _evaluate(self, coefficients: Floats) -> Evaluation:
        evaluation = self._likelihood.at(coefficients)
        if evaluation.loglike == -np.inf:
            raise RecurregError(
                "The hazards of the rows differ by a factor of more than 1e290 at these "
                "parameters. Choose values nearer 0, and check that any offset is a logarithm."
            )
        return evaluation

    def _fingerprint(self) -> Floats:
        """Summarise the risk sets."""
        likelihood = self._likelihood
        risk = likelihood.risk
        event_time_index = (risk.n_event_times if risk.past is None else risk.past) - risk.first
        exposure = np.average(event_time_index, weights=likelihood.weights)
        is_efron = likelihood.efron is not None
        return np.array(
            [self.nobs, risk.n_event_times, likelihood.total_events, exposure, is_efron]
        )

    def _score_variance(self, evaluation: Evaluation) -> Floats:
        """The variance of the score, taking only the clusters to be independent."""
        sums = evaluation.score_by_group(*self._cluster_numbers())
        return sums.T @ sums

    def _full_rank_information(self, null: Evaluation) -> Floats:
        """Give the information at zero, or an estimate of it; refuse a redundant column."""
        names = np.array(self.exog_names)
        self._refuse_overflow(names, self._likelihood.squares)
        if (sampled := sampled_information(null)) is not None:
            return sampled
        if found := first_redundant(null):
            raise DataError(self._redundancy(names[found[0]], list(names[found[1]])))
        return null.information

    def _redundancy(self, name: str, partners: list[str]) -> str:
        if name in self._wear.names:
            return (
                f"{quote(name)} cannot be estimated: a(j) is constant among the rows at risk at "
                "each event. It needs units that are observed after a repair, an exponent that "
                "changes over their event numbers, and strata that do not fix the event number."
            )
        return super()._redundancy(name, partners)
