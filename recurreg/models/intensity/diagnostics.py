"""Residuals of a proportional-intensity fit, and tests of its assumptions."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from recurreg._base import Floats, Ints
from recurreg.errors import DataError, RecurregError, check_choice
from recurreg.models.intensity.event_number_term import EventNumberTerm
from recurreg.models.intensity.forecasts import IntensityForecasts
from recurreg.models.results import chi_square_test
from recurreg.numerics.blocks import total_by
from recurreg.numerics.newton import invert
from recurreg.numerics.partial_likelihood import Evaluation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ["martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld"]


class Diagnostics(IntensityForecasts):
    """The part of the results that asks whether the model fits. Frailties are held fixed."""

    def residuals(self, kind: str = "martingale", *, by_unit: bool = False) -> Any:
        """Give residuals, as R's survival package defines them.

        Parameters
        ----------
        kind : {"martingale", "deviance", "score", "dfbeta", "schoenfeld", "scaled_schoenfeld"}
            A row's events less those expected; that made more symmetric; its part in the score;
            how much it moves each coefficient; an event's covariates less the mean of its risk
            set; and that scaled to estimate the coefficients at its age. Only dfbeta carries a
            row's case weight.
        by_unit : bool
            Add up each unit's rows. Not for Schoenfeld's.

        Returns
        -------
        Series or DataFrame
            By row, with NaN for a dropped one, or by id; from "score" on, with a column for each
            coefficient. Schoenfeld's are indexed by the age of the event.
        """
        check_choice("kind", kind, _KINDS[: 4 if by_unit else None])
        model, at, names = self.model, self._evaluation(), self._names
        risk = at.likelihood.risk
        if kind.endswith("schoenfeld"):
            event_time_index, values = self._schoenfeld(at)
            if kind == "scaled_schoenfeld":
                values = (
                    len(event_time_index) * values @ invert(at.information) + self._coefficients
                )
            table = pd.DataFrame(values, pd.Index(risk.ages[event_time_index], name="time"), names)
            return table.sort_index(kind="stable")

        weights = 1 if at.likelihood.weights is None else at.likelihood.weights
        if kind in ("martingale", "deviance"):
            parts = np.array([risk.event, at.expected / weights])
        else:
            parts = np.array([at.score_residuals(each) for each in at.likelihood.x])
            parts = parts.reshape(len(names), len(risk.rows))
            parts = invert(at.information) @ parts if kind == "dfbeta" else parts / weights
        index, owner = model._blanks.index, np.flatnonzero(model._blanks.complete).take(risk.rows)
        if by_unit:
            index, owner = model._rows.ids.rename("id"), model._rows.unit_number.take(owner)
        parts = np.reshape([total_by(owner, each, len(index)) for each in parts], (-1, len(index)))
        if not by_unit:
            parts[:, ~model._blanks.complete] = np.nan
        if kind in ("score", "dfbeta"):
            return pd.DataFrame(parts.T, index, names)
        events, expected = parts
        excess = events - expected
        if kind == "deviance":
            squares = 2 * (xlogy(events, events) - xlogy(events, expected) - excess)
            excess = np.sign(excess) * np.sqrt(np.maximum(squares, 0))
        return pd.Series(excess, index, name=kind)

    def proportional_hazards_test(self, transform: str = "km") -> pd.DataFrame:
        """Test whether each term's effect changes with age, as R's ``cox.zph`` does.

        It is the score test of adding each column times a function of age. It is model-based,
        whatever the fit's covariance.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            That function: one less the product-limit curve, the rank of the age, its log, or
            itself.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df``, for each term and then ``"GLOBAL"``.
        """
        at, size = self._evaluation(), len(self._names)
        event_time_index, schoenfeld = self._schoenfeld(at)
        scale = self._age_scale(transform)
        scale = (scale - scale[event_time_index].mean()) / (scale[event_time_index].std() or np.inf)
        score = (
            scale[event_time_index] * at.likelihood.observed()[at.likelihood.risk.event]
        ) @ schoenfeld
        cross, squares = at.information_weighted(scale), at.information_weighted(scale**2)
        variance = squares - cross @ invert(at.information) @ cross

        def test(names: list[str]) -> tuple[float, float, int]:
            own = np.flatnonzero(np.isin(self._names, names))
            inverse = invert(variance[np.ix_(own, own)], 1e-300)
            return chi_square_test(float(score[own] @ inverse @ score[own]), len(own))

        terms = {**self.model._terms, "GLOBAL": self._names} if size else {}
        return pd.DataFrame(
            [*map(test, terms.values())], list(terms), ["statistic", "pvalue", "df"]
        )

    def plot_proportional_hazards(
        self, columns: Any = None, alpha: float = 0.05, *, axes: Any = None
    ) -> "Figure":
        """Draw each coefficient against age. Under the model, it is level.

        Parameters
        ----------
        columns : str or list of str, optional
            By default, the first 12 coefficients.
        alpha : float
            The intervals, of means of the scaled Schoenfeld residuals, have level ``1 - alpha``.
        axes : array_like of Axes, optional
            One for each column. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.diagnostics import plot_changing_effects

        wanted = self._names[:12] if columns is None else np.ravel(columns).tolist()
        if not wanted:
            raise RecurregError("The model has no coefficient to draw.")
        for name in wanted:
            check_choice("columns", name, self._names)
        fitted = pd.Series(self._coefficients, self._names)
        residuals = self.residuals("scaled_schoenfeld")[wanted]
        return plot_changing_effects(residuals, fitted, self.model._age_name, alpha, axes)

    def exponent_test(self) -> tuple[float, float, int]:
        """Test the chosen a(j) against ``exponent="free"``, by their likelihood ratio.

        Both are fitted with the event numbers of the sparse tail pooled.

        Returns
        -------
        statistic, pvalue, df : float, float, int
        """
        model = self.model
        if (exponent := model._wear.exponent) is None:
            raise RecurregError("The test is of a chosen exponent. Fit with one, such as 'linear'.")
        history = model._history(model._rows)
        last = EventNumberTerm.of(
            "free", history.event_number, history.event & model._blanks.complete
        ).last
        if last < 3:
            raise DataError(
                "The test needs 10 second events and 10 later ones. With fewer, any exponent fits."
            )
        pooled, free = (
            model._with_exponent(each).fit("nonrobust")
            for each in (exponent(np.arange(1, last + 1)), "free")
        )
        return chi_square_test(max(2 * (free.llf - pooled.llf), 0.0), last - 2)

    @property
    def _names(self) -> list[str]:
        return self.model.exog_names[: len(self._coefficients)]

    def _schoenfeld(self, at: Evaluation) -> tuple[Ints, Floats]:
        """Give each event's event time, and its residuals as events by columns."""
        risk = at.likelihood.risk
        event_time_index = risk.first[risk.event]
        values = [
            each[risk.event] - at.event_means(each)[event_time_index] for each in at.likelihood.x
        ]
        return event_time_index, np.reshape(values, (-1, len(event_time_index))).T

    def _age_scale(self, transform: str) -> Floats:
        """Transform the age of each event time."""
        check_choice("transform", transform, ["km", "rank", "log", "identity"])
        model, ages = self.model, self.model._likelihood.risk.ages
        if transform == "log" and ages.min() <= 0:
            raise DataError("An event at age 0 has no log. Use transform='km' or 'rank'.")
        if transform in ("log", "identity"):
            return np.log(ages) if transform == "log" else ages
        exposure = model._exposure().among(model._blanks.complete)
        # Ages that differ by rounding must rank alike.
        entry, exit, event_time_index = (
            each.astype(np.float32) for each in (exposure.entry, exposure.exit, ages)
        )
        exits = np.sort(exit)
        if transform == "rank":
            return (
                np.searchsorted(exits, event_time_index)
                + np.searchsorted(exits, event_time_index, side="right")
            ) / 2
        times, events = np.unique(exit[exposure.event], return_counts=True)
        at_risk = np.searchsorted(np.sort(entry), times) - np.searchsorted(exits, times)
        survival = np.cumprod(np.append(1, 1 - events / np.maximum(at_risk, events)))
        return 1 - survival[np.searchsorted(times, event_time_index)]
