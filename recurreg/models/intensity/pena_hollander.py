"""Peña and Hollander's model, with an effective age that the records make known."""

from typing import Any

from recurreg._base import Floats
from recurreg.data.exposure import Exposure
from recurreg.data.history import LATE_ENTRY
from recurreg.data.matrix import as_covariates
from recurreg.data.recur import Recur, as_recur
from recurreg.data.timeline import Timeline
from recurreg.effective_age import EffectiveAge
from recurreg.errors import check_choice, check_keywords
from recurreg.models.intensity.model import IntensityModel
from recurreg.numerics.exponents import ExponentLike


class PenaHollander(IntensityModel):
    """Regression for repairs whose effect on a unit's age was recorded.

    While a unit waits for its j-th event, its intensity is::

        exp(gamma * a(j) + x(t) @ beta + offset) * baseline(effective age at t)

    To estimate the effect of a repair on the age, fit `VirtualAge`.

    Parameters
    ----------
    age : {"gap", "calendar", "kijima1", "kijima2"} or array_like
        The time since the last event; the time in service; Kijima's model I or II; or each row's
        effective age at its ``start``. In `from_formula`, this and the next two may name a column.
    degree : array_like, optional
        For Kijima's models, on each row with an event: the share of the last gap (I) or of the
        whole age (II) that the repair leaves. 0 is a perfect repair, and 1 a minimal one.
    perfect : array_like, optional
        In place of `age`, on each row with an event: 1 if the repair was perfect, 0 if minimal.
    exponent : as in `EGFRR`, or None
        None leaves gamma out.
    endog, exog, ties, frailty, weights, missing, late_entry, strata, offset, cluster
        As in `EGFRR`.

    Examples
    --------
    >>> import recurreg as rr
    >>> truth = {"baseline": lambda t: t**2, "p_perfect": 0.3, "gamma": 0.2}
    >>> rows = rr.simulate(400, **truth, max_events=4, seed=0)
    >>> formula = "Recur(start, stop, event, id) ~ 1"
    >>> round(rr.PenaHollander.from_formula(formula, rows, perfect="perfect").fit().rho, 1)
    1.2
    """

    _age_name = "Effective age"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        age: Any = "gap",
        degree: Any = None,
        perfect: Any = None,
        exponent: ExponentLike | None = "linear",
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
        check_keywords(PenaHollander, unknown)
        check_choice("late_entry", late_entry, LATE_ENTRY)
        self.exponent, self.late_entry = exponent, late_entry
        self._age = EffectiveAge(age, degree, perfect)
        self.age = self._age.name
        given = {"age": None if isinstance(age, str) else age, "degree": degree, "perfect": perfect}
        self._age_columns = [name for name, values in given.items() if values is not None]
        rows = as_recur(endog)
        covariates = as_covariates(
            exog, rows, missing, strata=strata, offset=offset, cluster=cluster
        )
        super().__init__(rows, covariates, ties, frailty, weights)

    def _own_facts(self) -> dict[str, str]:
        return {"Effective age": self.age, **super()._own_facts()}

    def _lay_out(self, rows: Recur) -> tuple[dict[str, Floats], Exposure]:
        history = self._take_history(rows)
        return self._wear(history.event_number), self._age.exposure(Timeline(rows), history)
