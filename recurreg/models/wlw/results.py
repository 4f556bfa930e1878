"""The results of `WLW`."""

from typing import Any

import numpy as np
import pandas as pd

from recurreg.core import summary
from recurreg.core.prediction import NewRows
from recurreg.core.report.meaning import Effects
from recurreg.core.results import Results
from recurreg.core.storage.saving import State, Storage
from recurreg.errors import RecurregError, check_choice
from recurreg.models.wlw.estimation import MarginalFit, concordance, pooled_effects
from recurreg.models.wlw.problem import prefix
from recurreg.tables import Panel, interval_headers, p_value, ratio

_FROM_THE_START = (
    "Every unit is at risk of each event from time 0. An effect on a later event therefore "
    "includes the effect on the earlier ones, and is not an effect on the gap before it."
)


def _to_state(fit: MarginalFit, state: State) -> None:
    state["results"]["partial_loglike"] = fit.partial_loglike


def _from_state(state: State, shared: dict[str, Any]) -> MarginalFit:
    return MarginalFit(**shared, partial_loglike=state["results"]["partial_loglike"])


class WLWResults(Results):
    """A fit of `WLW`.

    Its `llf` is the sum of the log partial likelihoods, as R's ``coxph`` reports it. The terms of
    that sum are not independent, so there is no AIC and no likelihood-ratio test.
    """

    _fit: MarginalFit
    _storage = Storage(_to_state, _from_state)

    def pooled_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Combine each covariate's effects on the separate events, as Wei, Lin and Weissfeld do.

        The pooled effect is the weighted mean that has the least variance. It differs from the
        common coefficient of a fit without ``by_event=True``.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By covariate: the ``estimate`` of the log hazard ratio, its ``se``, its ``lower`` and
            ``upper`` ends and its ``pvalue``. ``pvalue_equal`` is that of Wald's test that the
            effect is the same on every event.

        See Also
        --------
        hazard_ratios : Give the effect on each event separately.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id) ~ rx + number + size"
        >>> bladder = rr.datasets.load("bladder")
        >>> fit = rr.WLW.from_formula(formula, bladder, n_events=4, by_event=True).fit()
        >>> fit.pooled_effects().round(3)
                estimate     se  lower  upper  pvalue  pvalue_equal
        rx        -0.549  0.285 -1.108  0.010   0.054         0.967
        number     0.199  0.052  0.097  0.302   0.000         0.109
        size       0.055  0.078 -0.098  0.207   0.482         0.307
        """
        if not self.model.by_event:
            raise RecurregError("There are no separate effects to pool. Fit with by_event=True.")
        return pooled_effects(self._fit, alpha)

    def concordance(self, *, alpha: float = 0.05) -> pd.Series:
        """Measure how well the fit ranks the units that wait for the same event: the C-index.

        Parameters
        ----------
        alpha : float
            The interval has level ``1 - alpha``.

        Returns
        -------
        Series
            The same entries as `IntensityResults.concordance` gives.

        See Also
        --------
        predict : Give the scores by which the units are ranked.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id) ~ rx + number"
        >>> fit = rr.WLW.from_formula(formula, rr.datasets.load("bladder"), n_events=2).fit()
        >>> float(fit.concordance()["estimate"].round(2))
        0.64
        """
        return concordance(self._fit, alpha)

    def predict(self, exog: Any = None, which: str = "linear") -> pd.Series | pd.DataFrame:
        """Predict each row's hazards relative to a row whose covariates are all 0.

        Parameters
        ----------
        exog : DataFrame or mapping, optional
            New rows, which need only the covariates and any offset. By default the fitted rows are
            used.
        which : {"linear", "hazard_ratio"}
            Whether to give ``x @ beta + offset``, or its exponential.

        Returns
        -------
        Series or DataFrame
            The predictions, with the index of the data. With ``by_event=True`` there is a column
            for each event number. A row with a blank gets NaN.

        See Also
        --------
        hazard_ratios : Give the ratio for each covariate, with its interval.

        Examples
        --------
        >>> import recurreg as rr
        >>> formula = "Recur(start, stop, event, id) ~ rx"
        >>> fit = rr.WLW.from_formula(formula, rr.datasets.load("bladder"), n_events=2).fit()
        >>> fit.predict({"rx": [1, 2]}, "hazard_ratio").round(2)
        0    0.65
        1    0.42
        Name: hazard_ratio, dtype: float64
        """
        check_choice("which", which, ["linear", "hazard_ratio"])
        fit = self._fit
        rows = NewRows.of(fit.data.covariates if exog is None else fit.info.design.encode(exog), [])
        linear = (rows.x @ fit.params.reshape(-1, fit.per_column)).T + rows.offset
        values = rows.blanks.spread(linear if which == "linear" else np.exp(linear))
        if not self.model.by_event:
            return pd.Series(values[0], rows.blanks.index, name=which)
        numbers = pd.RangeIndex(1, len(values) + 1, name="event_number")
        return pd.DataFrame(values.T, rows.blanks.index, numbers)

    def _summary(
        self, labels: summary.Labels, table: pd.DataFrame, alpha: float
    ) -> summary.Contents:
        fit, by_number = self._fit, self._fit.problem.events_by_number
        facts = {
            "Events of each unit": f"first {len(by_number)}",
            "Units that reach the last": f"{by_number[-1]:,}",
            "Ties": self.model.ties.title(),
            "Log partial likelihood": f"{fit.llf:.3f}",
            "Converged": "yes" if fit.converged else "NO",
        }
        panels = summary.panels(fit, labels, facts, table, "hazard ratio")
        if fit.per_column > 1:
            pooled = pooled_effects(fit, alpha).drop(columns="se")
            with np.errstate(over="ignore"):
                pooled.iloc[:, :3] = np.exp(pooled.iloc[:, :3])
            pooled.columns = ["pooled ratio", *interval_headers(alpha), "P>|z|", "P equal"]
            panels.append(Panel.of_numbers(pooled, [ratio] * 3 + [p_value] * 2))
        return panels, [*fit.problems, _FROM_THE_START, *summary.row_notes(fit)]

    def _effects(self) -> list[Effects]:
        size, terms = self._fit.per_column, self._fit.info.terms
        if not self.model.by_event:
            return [Effects(terms, of_what=" timed from the start of observation")]
        columns = {
            term: [name.removeprefix(prefix(1)) for name in names[::size]]
            for term, names in terms.items()
        }
        return [Effects(columns, prefix(each), f" numbered {each}") for each in range(1, size + 1)]

    def _own_sentences(self) -> dict[str, str]:
        return {"the time scale": _FROM_THE_START}
