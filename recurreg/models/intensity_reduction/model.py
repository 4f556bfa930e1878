"""The arithmetic-reduction-of-intensity model."""

from typing import Any

from recurreg.core.inference import choose_cov_type
from recurreg.core.model import flag
from recurreg.core.parametric import ParametricModel
from recurreg.core.records import ModelData
from recurreg.data.history import LATE_ENTRY
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import as_recur
from recurreg.errors import check_choice, check_keywords, check_share
from recurreg.models.intensity_reduction.estimation import ReductionFit, estimate
from recurreg.models.intensity_reduction.problem import ReductionProblem
from recurreg.models.intensity_reduction.results import IntensityReductionResults
from recurreg.numerics.virtual_age.ages import check_memory
from recurreg.seeded_runs import SeededRuns


class IntensityReduction(ParametricModel[IntensityReductionResults]):
    """Regression for repairs that lower a unit's failure rate and leave its age alone.

    A unit's intensity at age t is ``exp(x(t) @ beta + offset) * (h(t) - reduction)``, where h is
    the hazard of the power law ``(t / scale) ** shape``. Each repair removes the share ``rho`` of
    what is left of the last `memory` rises in h. With ``rho = 0`` a repair is minimal. With
    ``rho = 1`` it brings the intensity down to 0, but the unit goes on ageing as an old one does.
    A falling hazard would be reduced below 0, so the shape is at least 1 unless ``rho`` is 0.

    Parameters
    ----------
    endog : Recur
        The intervals; or a table or matrix of start, stop, event and id.
    exog : array_like, optional
        Numeric covariates, with one row for each interval and no intercept.
    memory : int or numpy.inf
        With 1, a repair acts on the intensity gained since the last one. With infinity, it acts on
        the whole intensity.
    rho : float, optional
        Hold the effect of a repair at this value, from 0 to 1. It is then not among the `params`.
    weights : array_like, optional
        Case weights. A weight of 0 takes a row out of the likelihood, but not out of its unit's
        history.
    missing : {"drop", "raise"}
        Whether a row with a blank covariate is left out with a warning, or refused.
    late_entry : {None, "from_zero", "restart"}
        What to assume of a unit that is first seen after time 0: that it has had no failure since
        time 0, or that it is new when first seen. The default is the first, with a warning.
    offset : array_like, optional
        A known term of the log rate. In a formula, write ``+ offset(column)``.
    cluster : array_like, optional
        Groups of units that depend on each other. In a formula, write ``+ cluster(column)``.

    See Also
    --------
    VirtualAge : Let a repair lower the age instead. The two can be compared by AIC.

    Notes
    -----
    This is the arithmetic reduction of intensity (ARI) of Doyen and Gaudoin (2004).

    `fit` finds the highest peak of the likelihood, and returns `IntensityReductionResults`. It
    warns if rho or the shape is on a boundary, or if a constant rate fits as well.

    Its `cov_type` is ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``. The default is
    ``"cluster"`` if the formula has a ``cluster()`` term, and otherwise ``"nonrobust"``. The
    sandwich has no small-sample correction.

    Examples
    --------
    >>> import recurreg as rr
    >>> rows = rr.simulate(200, baseline=lambda age: age**3, rho=0.6, end=2, seed=0)
    >>> formula = "Recur(start, stop, event, id) ~ 1"
    >>> fit = rr.IntensityReduction.from_formula(formula, rows).fit()
    >>> fit.params.round(1)
    rho      0.6
    shape    3.2
    scale    1.0
    dtype: float64
    """

    saved_as, command_name = "IntensityReduction", "intensity-reduction"
    flags = {  # noqa: RUF012
        "memory": flag(float, "M", "rises that a repair acts on: 1 (default), 2, ... or inf"),
        "rho": flag(float, "SHARE", "hold the effect of a repair at this value"),
    }
    _results_class = IntensityReductionResults
    _saved_attributes = ("memory", "rho", "late_entry")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        memory: float = 1,
        rho: float | None = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(IntensityReduction, unknown)
        check_choice("late_entry", late_entry, LATE_ENTRY)
        self.memory, self.late_entry = check_memory(memory), late_entry
        self.rho, rows = None if rho is None else check_share("rho", rho), as_recur(endog)
        covariates = as_covariates(exog, rows, missing, strata=None, offset=offset, cluster=cluster)
        data = ModelData.of(rows, covariates, weights)
        super().__init__(ReductionProblem.of(data, self.memory, self.rho, late_entry))

    def _estimate(self, cov_type: str | None, repeats: SeededRuns, maxiter: int) -> ReductionFit:
        cov_type = choose_cov_type(cov_type, self._problem.data)
        return estimate(self._problem, cov_type, repeats, maxiter)
