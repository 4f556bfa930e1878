"""The extended geometric failure rate reduction model."""

from typing import Any

from recurreg._base import Floats
from recurreg.data.exposure import Exposure
from recurreg.data.history import LATE_ENTRY
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Recur, as_recur
from recurreg.errors import RecurregError, check_choice, check_keywords
from recurreg.models.intensity.model import IntensityModel
from recurreg.numerics.exponents import ExponentLike


class EGFRR(IntensityModel):
    """Regression for repairs that reset the clock and multiply the failure rate.

    While a unit waits for its j-th event, its intensity is::

        exp(gamma * a(j) + x(t) @ beta + offset) * baseline(time since its last event)

    with an unspecified baseline. ``rho = exp(gamma)`` is the repair effect: above 1, a repaired
    unit fails more often than a new one of the same age. Units that differ can look like that too.
    Most models are built with `from_formula`, which takes the same options.

    Parameters
    ----------
    endog : Recur
        The intervals; or a table or matrix of start, stop, event and id.
    exog : array_like, optional
        Numeric covariates, one row for each interval: an array, a frame or a patsy matrix.
        A column of ones named ``Intercept`` is dropped, since the baseline absorbs it.
    exponent : {"linear", "log", "sqrt", "first", "free"}, sequence or callable
        a(j): ``j - 1``, ``log(j)``, ``sqrt(j - 1)``, or 0 and then 1 for good. A sequence
        lists a(1), a(2), ... and its last value holds from there on. A function is called
        with one j at a time. a(1) must be 0, and a(j) must not decrease. ``"free"`` gives
        each event number a coefficient of its own, and pools those with fewer than 10 events.
    ties : {"breslow", "efron"}
        How events at the same age share a risk set.
    frailty : {None, "gamma"}
        Give each unit an unseen factor of mean 1, whose variance is the last parameter.
    weights : array_like, optional
        A case weight for each row. The model-based covariance reads them as frequencies;
        for sampling weights, fit with ``cov_type="cluster"``.
    missing : {"drop", "raise"}
        What a blank covariate does. A dropped row leaves the likelihood, with a warning, but
        its event still counts in its unit's history.
    late_entry : {None, "from_zero", "restart"}
        For a unit first seen after time 0, ``"from_zero"`` runs the clock from 0 with no
        earlier events, and ``"restart"`` takes the unit to be new when first seen. The
        default is the former, with a warning.
    strata, offset, cluster : array_like, optional
        With arrays, what ``strata()``, ``offset()`` and ``cluster()`` are in a formula.

    Attributes
    ----------
    exog : ndarray
        The design matrix of the rows in use. Its first column is a(j), named ``gamma``.
    nobs, n_units, n_events : int
        The rows, units and events in use.

    References
    ----------
    Wang, J., Chen, P. and Ye, Z. (2022). Efficient semiparametric estimation of time-censored
    intensity-reduction models for repairable systems. Scandinavian Journal of Statistics 49,
    1860-1888.

    Examples
    --------
    >>> import recurreg as rr
    >>> cgd = rr.datasets.load("cgd")
    >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
    >>> round(fit.rho, 2)
    1.4
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        exponent: ExponentLike = "linear",
        ties: str = "breslow",
        frailty: str | None = None,
        weights: Any = None,
        missing: str = "drop",
        late_entry: str | None = None,
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(EGFRR, unknown)
        check_choice("late_entry", late_entry, LATE_ENTRY)
        self.exponent, self.late_entry = exponent, late_entry
        if exponent is None:
            raise RecurregError("exponent= cannot be None. For no gamma, fit PenaHollander.")
        rows = as_recur(endog)
        covariates = as_covariates(
            exog, rows, missing, strata=strata, offset=offset, cluster=cluster
        )
        super().__init__(rows, covariates, ties, frailty, weights)

    def _lay_out(self, rows: Recur) -> tuple[dict[str, Floats], Exposure]:
        history = self._take_history(rows)
        return self._wear(history.event_number), Exposure.in_gaps(history)
