"""Andersen and Gill's model, in which an event changes nothing."""

from typing import Any

from recurreg._base import Floats
from recurreg.data.exposure import Exposure
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Recur, as_recur
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import check_keywords
from recurreg.models.intensity.model import IntensityModel


class AndersenGill(IntensityModel):
    """Regression on the time in service, for repairs that leave a unit as bad as old.

    A unit's intensity is ``exp(x(t) @ beta + offset) * baseline(t)``. With ``fit("cluster")`` it is
    the rate model of Lin, Wei, Yang and Ying, which assumes nothing of how a unit's events depend
    on each other. With `Surv` on the left it is Cox's model.

    Parameters
    ----------
    endog, exog, ties, frailty, weights, missing, strata, offset, cluster
        As in `EGFRR`.

    Examples
    --------
    >>> import recurreg as rr
    >>> cgd = rr.datasets.load("cgd")
    >>> model = rr.AndersenGill.from_formula("Recur(start, stop, event, id) ~ treat", cgd)
    >>> model.fit("cluster").hazard_ratios().round(2)
                     estimate  lower  upper
    treat[T.rIFN-g]      0.33   0.18   0.61
    """

    _age_name, _age = "Time in service", EffectiveAge("calendar")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        ties: str = "breslow",
        frailty: str | None = None,
        weights: Any = None,
        missing: str = "drop",
        strata: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **unknown: Any,
    ) -> None:
        check_keywords(AndersenGill, unknown)
        rows = as_recur(endog)
        covariates = as_covariates(
            exog, rows, missing, strata=strata, offset=offset, cluster=cluster
        )
        super().__init__(rows, covariates, ties, frailty, weights)

    def _lay_out(self, rows: Recur) -> tuple[dict[str, Floats], Exposure]:
        exposure, self._notes = Exposure.in_service(Timeline(rows))
        return {}, exposure
