"""Ghosh and Lin's proportional means model."""

from typing import Any, ClassVar

from recurreg._base import Floats
from recurreg.core.model import flag
from recurreg.core.resampling_model import ResamplingModel
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.errors import check_choice, check_keywords
from recurreg.models.ghosh_lin.estimation import MeanFit, estimate
from recurreg.models.ghosh_lin.problem import MeanProblem
from recurreg.models.ghosh_lin.results import GhoshLinResults
from recurreg.seeded_runs import SeededRuns


class GhoshLin(ResamplingModel[GhoshLinResults]):
    """Regression for the mean number of events by each age, when units can die.

    The mean count of a unit is ``exp(x @ beta + offset) * baseline(t)``, where a unit that has died
    has no further events. The model of Ghosh and Lin (2002) assumes nothing about how a unit's
    events depend on each other or on its death. It needs covariates that do not change, units that
    are observed from age 0 without a break, and censoring that is independent of the covariates.

    Parameters
    ----------
    endog : Recur
        The rows, with their deaths: ``Recur(start, stop, event, id, terminal=death)``.
    exog : array_like or DataFrame, optional
        The covariates, with no intercept.
    count_terminal : bool
        Whether each death counts as one more event, as in a composite endpoint.
    censoring_strata : array_like or str, optional
        Groups of units that each have their own curve of censoring. Use it if the length of
        follow-up differs between groups, such as the arms of a trial or the years of manufacture.
    weights : array_like or str, optional
        The weight of each unit, on all its rows. Whole numbers are numbers of identical,
        independent units. Any others, and all weights within a cluster, are sampling weights.
    missing : {"drop", "raise"}
        Whether a unit with a blank covariate is left out, or raises an error.
    strata : array_like, optional
        Groups that each have their own baseline and their own curves of censoring. In a formula,
        write ``strata(column)``.
    offset : array_like, optional
        A known term of the log mean. In a formula, write ``offset(column)``.
    cluster : array_like, optional
        Independent groups of units. In a formula, write ``cluster(column)``.

    See Also
    --------
    MCF : The same mean for each of a few groups, with no model.
    JointFrailty : Separate effects on the rate of events and on the hazard of death.
    AndersenGill : The rate of events among the units that are alive.

    Notes
    -----
    `fit` solves the estimating equations, and returns `GhoshLinResults`. Its `cov_type` is
    ``"cluster"``, which is the default, or ``"bootstrap"``. Both allow for the estimation of the
    curves of censoring.

    Examples
    --------
    >>> import recurreg as rr
    >>> formula = "Recur(start, stop, event, id, terminal=death) ~ treatment + number + size"
    >>> fit = rr.GhoshLin.from_formula(formula, rr.datasets.load("bladder1")).fit()
    >>> fit.hazard_ratios().loc["treatment[T.thiotepa]"].round(2).tolist()
    [0.59, 0.35, 0.98]
    """

    saved_as, command_name = "GhoshLin", "ghosh-lin"
    flags: ClassVar = {
        "count_terminal": {"action": "store_true", "help": "count each death as an event too"},
        "censoring_strata": flag(str, "COLUMN", "groups with their own curves of censoring"),
    }
    per_row_options: ClassVar = {"weights": (), "censoring_strata": ()}
    _results_class, _allows_deaths = GhoshLinResults, True
    _saved_attributes = ("count_terminal",)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        count_terminal: bool = False,
        censoring_strata: Any = None,
        weights: Any = None,
        missing: str = "drop",
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(GhoshLin, unknown)
        self.count_terminal, rows = count_terminal, as_recur(endog)
        covariates = as_covariates(
            exog, rows, missing, strata=strata, offset=offset, cluster=cluster
        )
        super().__init__(
            MeanProblem.of(rows, covariates, weights, count_terminal, censoring_strata)
        )

    def _estimate(self, cov_type: str | None, repeats: SeededRuns, maxiter: int) -> MeanFit:
        check_choice("cov_type", cov_type, [None, "cluster", "bootstrap"])
        return estimate(self._problem, cov_type or "cluster", repeats, maxiter)

    def loglike(self, params: Any) -> float:
        """Compute the concave function that the estimates maximise. It is not a likelihood.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return self._problem.at(self._as_params(params)).loglike

    def score(self, params: Any) -> Floats:
        """Compute the estimating function, which is the gradient of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return self._problem.at(self._as_params(params)).score

    def hessian(self, params: Any) -> Floats:
        """Compute the second derivatives of `loglike`.

        Parameters
        ----------
        params : array_like
            A value for each parameter, in the order of `exog_names` or labelled by name.
        """
        return -self._problem.at(self._as_params(params)).information
