"""The additive competing-risks model of Bordes, Dauxois and Joly."""

from typing import Any, cast

import numpy as np
import pandas as pd

from recurreg._base import TIME_TOLERANCE, Floats
from recurreg.curves import nobody_watched
from recurreg.data.causes import Causes
from recurreg.data.exposure import Exposure
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.data.timeline import Timeline
from recurreg.errors import (
    DataError,
    RecurregError,
    check_choice,
    check_keywords,
    check_positive,
    listing,
    warn,
)
from recurreg.models.base import Model
from recurreg.models.competing_risks.results import CompetingRisksResults
from recurreg.models.results import ResultsWrapper
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.time_grid import TimeGrid
from recurreg.seeded_runs import SeededRuns


class AdditiveCompetingRisks(Model):
    """Regression for competing causes of failure, when some failures have no recorded cause.

    The hazard of cause j is::

        baseline_j(t) + x(t) @ beta_j

    with unspecified baselines, so a coefficient is in events per unit of time. A cause is recorded
    with the probability ``p_known``, whatever the cause, the time and the covariates. Most models
    are built with `from_formula`, which takes the same options.

    Parameters
    ----------
    endog : Surv or Recur
        The rows, with their ``cause=``. Without it there is one cause, named ``event``.
    exog : array_like, optional
        Numeric covariates, one row for each interval.
    estimator : {"optimal", "plain"}
        The plain estimator scales up each cause's own events. The optimal one also draws on the
        events of unknown cause, which estimate the sum over the causes.
    unknown : value or list of values, optional
        Spellings of an unknown cause besides a blank, such as ``["NFF", "?"]``, in any letter case.
    tau : float, optional
        The end of the study. Time and events after it are left out.
    weights, missing, strata, cluster
        As in `EGFRR`. Each stratum has its own baselines.

    Attributes
    ----------
    causes : pandas.Index
        The known causes, sorted.
    exog_names : list of str
        ``"<cause>:<column>"``, cause by cause.
    nobs, n_units, n_events : int
        The rows, units and events in use.

    References
    ----------
    Bordes, L., Dauxois, J.-Y. and Joly, P. (2010). Semi- and non-parametric competing risks
    analysis of right censored data and failure cause missing completely at random. hal-00501865.

    Examples
    --------
    >>> import recurreg as rr
    >>> drives = rr.datasets.load("drives")
    >>> formula = "Surv(time, event, cause=mode) ~ 1"
    >>> round(rr.AdditiveCompetingRisks.from_formula(formula, drives).fit().p_known, 1)
    0.8
    """

    _compared_rows = "the rows at risk at each time"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        estimator: str = "optimal",
        unknown: Any = None,
        tau: float | None = None,
        weights: Any = None,
        missing: str = "drop",
        strata: Any = None,
        cluster: Any = None,
        **others: Any,
    ) -> None:
        check_keywords(AdditiveCompetingRisks, others)
        check_choice("estimator", estimator, ["optimal", "plain"])
        self.estimator, self.tau = estimator, None if tau is None else check_positive("tau", tau)
        rows = as_recur(endog)
        causes = Causes.of(rows, unknown)
        covariates = as_covariates(exog, rows, missing, strata=strata, offset=None, cluster=cluster)
        if covariates.offset is not None:
            raise RecurregError("An additive model takes no offset(). Make it a covariate.")
        exposure, self._notes = Exposure.in_service(Timeline(rows))
        super().__init__(rows, covariates, {}, weights)
        self._exposure = self._within_study(exposure.among(self._blanks.complete))
        self.n_events = int(self._exposure.event.sum())
        self.n_units = self._count_groups(self._complete(rows.unit_number))
        self._require_events()
        self._number_kinds(causes)

        names, terms = self._covariate_names, self._terms
        self._name_parameters([f"{cause}:{name}" for cause in self.causes for name in names])
        self._covariate_terms = terms
        self._terms = {
            f"{cause}:{term}": [f"{cause}:{name}" for name in terms[term]]
            for cause in self.causes
            for term in terms
        }
        with np.errstate(over="ignore", invalid="ignore"):
            self._equations = self._equations_cut_at(None)
        self._total_events = self._equations.masking.n_events
        self._require_independent_columns()
        self._note_unwatched_ages()

    def fit(
        self,
        cov_type: str | None = None,
        *,
        n_boot: int = 200,
        seed: Any = None,
        n_jobs: int | None = 1,
        progress: bool = True,
        **others: Any,
    ) -> CompetingRisksResults:
        """Solve the estimating equations, which have a closed form.

        Parameters
        ----------
        cov_type : {"nonrobust", "cluster", "bootstrap"}, optional
            The paper's martingale covariance, or a sandwich over units, or a bootstrap of units;
            the last two use the groups of any ``cluster()``. The default is ``"cluster"`` if there
            is a ``cluster()`` or any unit has several events. The estimates are the same with each.
            A bootstrap is for the coefficients; all other errors are then the sandwich's.
        n_boot, seed, n_jobs, progress
            For the bootstrap, as in `VirtualAge.fit`.

        Returns
        -------
        CompetingRisksResults
        """
        check_keywords(self.fit, others)
        check_choice("cov_type", cov_type, [None, "nonrobust", "cluster", "bootstrap"])
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress)
        failed = self._complete(self._rows.unit_number)[self._exposure.event]
        recurs = np.bincount(failed).max() > 1 and self.n_units > 1
        default = "cluster" if recurs or self._clusters is not None else "nonrobust"
        results = CompetingRisksResults(self, cov_type or default, repeats)
        return cast(CompetingRisksResults, ResultsWrapper(results))

    def loglike(self, params: Any) -> float:
        """Minus Lin and Ying's quadratic loss. It is no likelihood; the plain fit maximises it."""
        values = self._as_params(params)
        return float((self.score(values) + self.score(0 * values)) @ values / 2)

    def score(self, params: Any) -> Floats:
        """The gradient of `loglike`: the plain estimating equations."""
        equations = self._equations
        observed = equations.scores[: len(self.causes)] / equations.masking.p_known
        return (observed - self._by_cause(params) @ equations.scatter).ravel()

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of `loglike`, which are constant."""
        return -np.kron(np.eye(len(self.causes)), self._equations.scatter).astype(np.float64)

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """The excess hazards of rows laid out like `exog`, by default its own: rows by causes."""
        rows = self.exog if exog is None else np.asarray(exog, dtype=np.float64)
        return rows @ self._by_cause(params).T

    def _by_cause(self, params: Any) -> Floats:
        return self._as_params(params).reshape(len(self.causes), len(self._covariate_names))

    def _within_study(self, exposure: Exposure) -> Exposure:
        if self.weights is not None:
            exposure = exposure.only(self.weights > 0)
        if self.tau is None:
            return exposure
        event = exposure.event & (exposure.exit <= self.tau * (1 + TIME_TOLERANCE))
        if exposure.event.any() and not event.any():
            raise DataError(f"No event comes by tau={self.tau:g}. Raise it, or leave it out.")
        entry, exit = np.minimum([exposure.entry, exposure.exit], self.tau)
        return Exposure(entry, exit, event, exposure.host)

    def _number_kinds(self, causes: Causes) -> None:
        """Keep the causes that occur in the events in use."""
        codes, event, n_labels = (
            self._complete(causes.codes),
            self._exposure.event,
            len(causes.labels),
        )
        occurs = np.bincount(codes[event], minlength=n_labels + 1)[:n_labels] > 0
        if not occurs.any():
            raise DataError(
                "No event has a known cause. Check cause= and unknown=, or leave cause= out to fit "
                "all events together."
            )
        if not occurs.all():
            self._notes.append(
                f"No event in use has the cause {listing(causes.labels[~occurs])}, which is left "
                "out."
            )
            warn(f"{self._notes[-1]} Such events come after tau, or in rows that were dropped.")
        self.causes: pd.Index = causes.labels[occurs]
        self._kind = np.where(event, np.append(0, np.cumsum(occurs))[codes], -1)

    def _equations_cut_at(self, cuts: Floats | None) -> Equations:
        exposure, strata = self._exposure, self._strata.codes if self._strata else None
        already_at_risk = exposure.already_at_risk(strata)
        grid = TimeGrid.of(
            exposure.entry, exposure.exit, exposure.event, strata, already_at_risk, cuts
        )
        weights = np.ones(self.nobs) if self.weights is None else self.weights
        return Equations(grid, self.exog, weights, self._kind, len(self.causes))

    def _note_unwatched_ages(self) -> None:
        grid, labels = self._equations.grid, self._strata.labels if self._strata else None
        at_risk = grid.at_risk(np.ones(self.nobs))
        stretches = [
            grid.unwatched(at_risk, grid.cells(each)) for each in range(len(grid.bounds) - 1)
        ]
        if missed := nobody_watched(stretches, labels):
            self._notes.append(
                f"{missed} Those ages were not free of risk, but the curves leave out their "
                "baseline hazard. The coefficients are not affected."
            )

    def _require_independent_columns(self) -> None:
        equations, names = self._equations, np.array(self._covariate_names)
        self._refuse_overflow(names, np.diag(equations.squares))
        if found := equations.redundancy():
            raise DataError(self._redundancy(names[found[0]], list(names[found[1]])))
