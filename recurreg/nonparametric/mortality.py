"""The curves, contrasts and test that the mean cumulative function has when units can die."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.curves import as_ages, curve_on_scale, steps_at
from recurreg.data.exposure import Exposure
from recurreg.data.recur import locate
from recurreg.errors import DataError, RecurregError, check_alpha, check_positive, quote, suggest
from recurreg.nonparametric.base import Grouped
from recurreg.numerics.increments import Linearised
from recurreg.numerics.rank import score_statistic
from recurreg.numerics.terminal.marginal_mean import MarginalMean
from recurreg.tables import Panel, interval_headers, number, p_value

_QUANTITIES: dict[str, Callable[[MarginalMean, Ints, Floats], Linearised]] = {
    "mean": MarginalMean.mean,
    "area": MarginalMean.area,
    "while_alive": MarginalMean.while_alive,
    "time_alive": MarginalMean.time_alive,
    "survival": MarginalMean.alive,
}
#: These integrate over every age from 0, so they are unknown after an age that nobody was seen at.
_INTEGRALS = ("area", "while_alive", "time_alive")


@dataclass(frozen=True)
class GroupMeans:
    """The mean number of events, and the survival, of each group."""

    grouped: Grouped
    parts: list[MarginalMean]

    @classmethod
    def of(
        cls, grouped: Grouped, exposure: Exposure, marks: Floats, weights: Floats, died: Bools
    ) -> Self:
        """Estimate each group's curves. `died` flags the rows that are at risk at a death."""
        if died.any():
            _require_fixed_groups(grouped)
        parts = []
        for group, title in enumerate(grouped.titles):
            kept = grouped.codes == group
            part = MarginalMean(*grouped.on_grid(exposure, kept, marks, weights), died[kept])
            is_extinct = part.deaths.survival == 0
            if part.n_at_risk[is_extinct][1:].any():
                raise DataError(
                    f"Every unit under observation at age {part.grid.times[is_extinct][0]:.6g} died"
                    f"{'' if grouped.labels is None else f' where {title}'}, and others entered "
                    "late, after that. The estimate of survival is then 0 for them all. Start "
                    "every row at an age at which more units are under observation."
                )
            parts.append(part)
        return cls(grouped, parts)

    def curves(self, quantity: str, times: Any, alpha: float) -> pd.DataFrame:
        """Tabulate a quantity for every group."""
        check_alpha(alpha)
        return self.grouped.stack(lambda group: self.curve(quantity, group, times, alpha))

    def curve(self, quantity: str, group: int, times: Any, alpha: float) -> pd.DataFrame:
        """Tabulate a quantity for one group, by default wherever its events or deaths change it."""
        part = self.parts[group]
        if times is None:
            by_events = (part.jumps != 0) & (quantity not in ("survival", "time_alive"))
            times = part.grid.times[by_events | ((part.deaths.jumps > 0) & (quantity != "mean"))]
        ages = as_ages(times)
        wanted, among = np.unique(ages, return_inverse=True)
        found, known = self._estimate(quantity, group, wanted)
        estimate, error = found.estimate * known, np.sqrt(found.variance()) * known
        if self._has_one_cluster(group):
            error = np.where(estimate == 0, 0, np.nan)
        scale = "log" if (part.jumps >= 0).all() or quantity == "time_alive" else "linear"
        scale = "survival" if quantity == "survival" else scale
        curve = curve_on_scale(ages, estimate[among], error[among], alpha, scale)
        if quantity == "time_alive":
            curve["upper"] = np.minimum(curve["upper"], np.maximum(ages, 0))
        return curve

    def contrasts(self, time: float, reference: Any, alpha: float) -> pd.DataFrame:
        """Compare every quantity in each group with that in the `reference` group, at one time."""
        labels, ages = self.grouped.labels, np.array([check_positive("time", time)])
        if labels is None or len(labels) < 2:
            raise RecurregError("Contrasts need groups. Name them in the formula, as in ~ arm.")
        if reference is not None and reference not in labels.tolist():
            raise RecurregError(
                f"There is no group {quote(reference)}. {suggest(reference, labels)}"
            )
        check_alpha(alpha)
        base, lines = 0 if reference is None else labels.tolist().index(reference), {}
        for quantity in _QUANTITIES:
            other, other_influences = self._at_one_time(quantity, base, ages)
            for group in (each for each in range(len(labels)) if each != base):
                own, influences = self._at_one_time(quantity, group, ages)
                lines[quantity, labels[group], "difference"] = _wald(
                    own - other, influences - other_influences, alpha
                )
                lines[quantity, labels[group], "ratio"] = np.full(5, np.nan)
                if own > 0 and other > 0:
                    relative = influences / own - other_influences / other
                    log, error, lower, upper, pvalue = _wald(np.log(own / other), relative, alpha)
                    ratio, *ends = np.exp([log, lower, upper])
                    lines[quantity, labels[group], "ratio"][:] = ratio, ratio * error, *ends, pvalue
        index = pd.MultiIndex.from_tuples(lines, names=["quantity", labels.name, "contrast"])
        columns = ["estimate", "se", "lower", "upper", "pvalue"]
        return pd.DataFrame(list(lines.values()), index, columns)

    def test(self) -> tuple[float, float, int]:
        """Test that the groups have the same mean, by Ghosh and Lin's (2000) log-rank statistic.

        Each group's jumps are added up with one weight, which falls with the numbers at risk.
        """
        totals, influences = [], []
        for part in self.parts:
            jumping = np.flatnonzero(part.jumps)
            weight = np.zeros(len(part.jumps))
            with np.errstate(divide="ignore"):
                shares = sum(1 / _at_risk(each, part.grid.times[jumping]) for each in self.parts)
            weight[jumping] = 1 / shares
            totals.append(weight @ part.jumps)
            own = part.influences(weight)
            influences.append(np.pad(own, (0, self._n_clusters - len(own))))
        differences = np.array(influences[1:]) - influences[0]
        variance = differences @ differences.T
        statistic, df = score_statistic(
            np.subtract(totals[1:], totals[0]), variance, 1e-12 * np.max(np.abs(totals)) ** 2
        )
        if not df:
            raise DataError(
                "The groups are never at risk together at an event, so cannot be compared."
            )
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def panels(self, time: float, alpha: float) -> list[Panel]:
        """Lay out, for a summary, what the deaths add to the mean at one time."""
        grouped, headers = self.grouped, ["deaths", "survival", "time alive", "area", "while alive"]
        names = ["survival", "time_alive", "area", "while_alive"]
        values = np.transpose([self.curves(name, time, alpha)["estimate"] for name in names])
        rows = [
            [title, f"{part.deaths.jumps @ part.n_at_risk:,.0f}", *map(_unless_blank, own)]
            for title, part, own in zip(grouped.titles, self.parts, values, strict=True)
        ]
        if len(grouped) < 2 or not time > 0:
            return [Panel(rows, headers)]
        ratios = self.contrasts(time, None, alpha).xs("ratio", level="contrast").drop(columns="se")
        ratios.index = [f"{name.replace('_', ' ')}, {label}" for name, label in ratios.index]
        ratios.columns = [f"ratio to {grouped.index[0]}", *interval_headers(alpha), "P>|z|"]
        formats: list[Any] = [*[_unless_blank] * 3, partial(_unless_blank, show=p_value)]
        contrasts = Panel.of_numbers(ratios.dropna(how="all"), formats)
        return [Panel(rows, headers), *([contrasts] if contrasts.rows else [])]

    @property
    def _n_clusters(self) -> int:
        return int(self.grouped.clusters.max()) + 1

    def _has_one_cluster(self, group: int) -> bool:
        return not np.ptp(self.grouped.clusters[self.grouped.codes == group])

    def _estimate(self, quantity: str, group: int, ages: Floats) -> tuple[Linearised, Floats]:
        """Estimate a quantity at sorted ages, with a factor that is NaN where it is unknown."""
        part = self.parts[group]
        _, cells, known = steps_at(part, ages)
        if part.deaths.survival[-1] == 0:  # after the last death, nothing more can happen
            known[ages > part.grid.times[-1]] = 1
        if quantity in _INTEGRALS and len(part.unwatched):
            known[ages > part.unwatched[0, 0]] = np.nan
        with np.errstate(invalid="ignore"):  # an integral to an infinite age is NaN
            spans = np.where(np.isfinite(ages), np.maximum(ages, 0), np.nan)
            return _QUANTITIES[quantity](part, cells, spans), known

    def _at_one_time(self, quantity: str, group: int, ages: Floats) -> tuple[float, Floats]:
        """Give an estimate and each cluster's influence on it. A cluster may span groups."""
        found, known = self._estimate(quantity, group, ages)
        factor = np.nan if self._has_one_cluster(group) else known
        return (found.estimate * known).item(), factor * found.influences(self._n_clusters)


def _require_fixed_groups(grouped: Grouped) -> None:
    rows, kept = grouped.rows, grouped.codes >= 0
    of_unit = np.zeros(len(rows.ids), dtype=np.intp)
    of_unit[rows.unit_number[kept][::-1]] = grouped.codes[kept][::-1]
    if (changes := kept & (grouped.codes != of_unit[rows.unit_number])).any():
        raise DataError(
            f"{quote(grouped.index.name)} changes within a unit, in "
            f"{locate(rows, changes.argmax())}. The mean with deaths counts a unit in its group "
            "for ever, so group the units by a value that is known at the start."
        )


def _at_risk(part: MarginalMean, times: Floats) -> Floats:
    cells = np.searchsorted(part.grid.times * (1 + TIME_TOLERANCE), times) + 1
    return np.append(part.at_risk, [0, 0])[cells]


def _wald(estimate: float, influences: Floats, alpha: float) -> Floats:
    """Give an estimate with its standard error, the ends of its interval and its p-value."""
    error = float(np.sqrt(influences @ influences))
    margin = stats.norm.isf(alpha / 2) * error
    pvalue = 2 * stats.norm.sf(abs(estimate) / error) if error > 0 else np.nan
    return np.array([estimate, error, estimate - margin, estimate + margin, pvalue])


def _unless_blank(value: float, show: Callable[[float], str] = number) -> str:
    return "" if np.isnan(value) else show(value)
