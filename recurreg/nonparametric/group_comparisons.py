"""Comparing the mean cumulative functions of groups: at one age, or as whole curves."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import csr_array

from recurreg._base import Floats
from recurreg.curves import steps_at
from recurreg.errors import DataError, RecurregError, check_alpha, check_positive, quote, suggest
from recurreg.nonparametric.group_means import QUANTITIES, GroupMeans
from recurreg.nonparametric.sample import POOLED, Partition
from recurreg.numerics.group_scores import changes_of_risk, condensed_scores, robust_score_statistic
from recurreg.numerics.increments import Increments
from recurreg.numerics.marked_rows import Totals
from recurreg.numerics.rank import score_statistic
from recurreg.numerics.terminal.marginal_mean import Linearised, MarginalMean
from recurreg.tables import Panel, interval_headers, number, p_value


class GroupComparisons:
    """The contrasts and the test of the groups' `means`."""

    def __init__(self, means: GroupMeans) -> None:
        self._means, self._sample = means, means.sample
        self._tested: tuple[float, int] | None = None
        self._kept: dict[float, dict[str, tuple[Floats, Floats]]] = {}

    def contrasts(self, time: float, reference: Any, alpha: float) -> pd.DataFrame:
        """Compare every quantity in each group with that in the `reference` group, at one time."""
        labels, age = self._means.groups.labels, check_positive("time", time)
        if labels is None or len(labels) < 2:
            raise RecurregError("Contrasts need groups. Name them in the formula, as in ~ arm.")
        if reference is not None and reference not in labels.tolist():
            raise RecurregError(
                f"There is no group {quote(reference)}. {suggest(reference, labels)}"
            )
        check_alpha(alpha)
        base, lines = 0 if reference is None else labels.tolist().index(reference), {}
        for quantity, (estimates, covariance) in self._at_age(age).items():
            for group in (each for each in range(len(labels)) if each != base):
                own, other = pair = estimates[[group, base]]
                block, signs = covariance[np.ix_([group, base], [group, base])], np.array([1, -1])
                difference, ratio = _wald(own - other, signs, block, alpha), np.full(5, np.nan)
                if own > 0 and other > 0:
                    ratio = _wald(np.log(own / other), signs / pair, block, alpha)
                    ratio[[0, 2, 3]] = np.exp(ratio[[0, 2, 3]])
                    ratio[1] *= ratio[0]
                lines[quantity, labels[group], "difference"] = difference
                lines[quantity, labels[group], "ratio"] = ratio
        index = pd.MultiIndex.from_tuples(lines, names=["quantity", labels.name, "contrast"])
        columns = ["estimate", "se", "lower", "upper", "pvalue"]
        return pd.DataFrame(list(lines.values()), index, columns)

    def keep(self, age: float | None) -> None:
        """Make the sums over the rows for the test, and for the contrasts at any `age` above 0."""
        self._statistic()
        if age:
            self._kept[age] = self._at_age(age)

    def _at_age(self, age: float) -> dict[str, tuple[Floats, Floats]]:
        """Give each quantity's estimates in the groups at one age, and their covariance matrix."""
        if age in self._kept:
            return self._kept[age]
        means = self._means
        steps = [steps_at(part, age) for part in means.parts]
        cells = [own[1] for own in steps]
        found, known = {}, {}
        for quantity in QUANTITIES:
            pairs = [means.estimate(quantity, group, *own) for group, own in enumerate(steps)]
            found[quantity], known[quantity] = (
                [x for x, _ in pairs],
                np.hstack([x for _, x in pairs]),
            )
        if self._sample.census.n_shared > 0:  # the groups are then not independent
            partitions = self._sample.rows_for(
                "contrasts() of groups that share units or clusters",
                "test_groups() and summary() do without them.",
            )
            sums = partitions.sum(_products, means.parts, found, cells, title="Comparing groups")
        else:
            sums = {
                quantity: np.diag(np.hstack([*map(means.variance, range(len(own)), own, cells)]))
                for quantity, own in found.items()
            }
        result = {}
        for quantity, own in found.items():
            factors = np.where(means.has_one_cluster, np.nan, known[quantity])
            estimates = np.hstack([each.estimate for each in own]) * known[quantity]
            result[quantity] = estimates, sums[quantity] * np.outer(factors, factors)
        return result

    def test(self) -> tuple[float, float, int]:
        """Test that the groups have the same curve. Give the statistic, its p-value and its df."""
        if len(self._means.groups) < 2:
            raise RecurregError("The test needs groups. Name them in the formula, as in ~ brand.")
        statistic, df = self._statistic()
        if not df:
            raise DataError(
                "The groups are never at risk together at an event, so cannot be compared."
            )
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def _statistic(self) -> tuple[float, int]:
        """Give the chi-square statistic of the test, and its degrees of freedom."""
        if self._tested is None:
            self._tested = self._log_rank() if self._sample.facts.n_deaths else self._robust_score()
        return self._tested

    def panels(self, time: float, alpha: float) -> list[Panel]:
        """Lay out, for a summary, what the deaths add to the mean at one time."""
        means, groups = self._means, self._means.groups
        headers = ["deaths", "survival", "time alive", "area", "while alive"]
        names = ["survival", "time_alive", "area", "while_alive"]
        values = np.transpose([means.curves(name, time, alpha)["estimate"] for name in names])
        rows = [
            [title, f"{part.deaths.jumps @ part.n_at_risk:,.0f}", *map(_unless_blank, own)]
            for title, part, own in zip(groups.titles, means.parts, values, strict=True)
        ]
        if len(groups) < 2 or not time > 0:
            return [Panel(rows, headers)]
        ratios = self.contrasts(time, None, alpha).xs("ratio", level="contrast").drop(columns="se")
        ratios.index = [f"{name.replace('_', ' ')}, {label}" for name, label in ratios.index]
        ratios.columns = [f"ratio to {groups.index[0]}", *interval_headers(alpha), "P>|z|"]
        formats: list[Any] = [*[_unless_blank] * 3, partial(_unless_blank, show=p_value)]
        contrasts = Panel.of_numbers(ratios.dropna(how="all"), formats)
        return [Panel(rows, headers), *([contrasts] if contrasts.rows else [])]

    def _robust_score(self) -> tuple[float, int]:
        """Compute Lawless and Nadeau's statistic."""
        totals, changes = self._sample.sum(_pooled_totals, title="Pooling the groups")
        pooled = Increments(self._sample.times(POOLED), totals)
        scores = self._sample.sum(_scores, pooled, changes, title="Testing the groups")
        return robust_score_statistic(scores)

    def _log_rank(self) -> tuple[float, int]:
        """Compute Ghosh and Lin's (2000) generalised log-rank statistic.

        Each group's jumps are added up with one weight, which falls with the numbers at risk.
        """
        parts, weights = self._means.parts, []
        for part in parts:
            jumping, weight = np.flatnonzero(part.jumps), np.zeros(len(part.jumps))
            with np.errstate(divide="ignore"):
                shares = sum(1 / each.at_risk_at(part.times[jumping]) for each in parts)
            weight[jumping] = 1 / shares
            weights.append(weight)
        totals = np.array([own @ part.jumps for own, part in zip(weights, parts, strict=True)])
        variance = self._sample.sum(_log_rank_variance, parts, weights, title="Testing the groups")
        return score_statistic(totals[1:] - totals[0], variance, 1e-12 * np.abs(totals).max() ** 2)


def _products(
    partition: Partition,
    parts: list[MarginalMean],
    found: dict[str, list[Linearised]],
    cells: list[Any],
) -> dict[str, Floats]:
    """Sum the products of the clusters' influences on each pair of groups, for each quantity."""
    n_clusters = partition.n_clusters
    influences = {quantity: np.zeros((len(parts), n_clusters)) for quantity in found}
    for group, part in enumerate(parts):
        rows, cell = partition.rows(group), cells[group].item()
        for name in part.martingales:
            on_martingale = rows.influences(part.named(name), cell, n_clusters)
            for quantity, own in found.items():
                influences[quantity][group] += own[group].factors.get(name, 0) * on_martingale
    return {quantity: each @ each.T for quantity, each in influences.items()}


def _pooled_totals(partition: Partition) -> tuple[Totals, csr_array]:
    rows, groups = partition.rows(POOLED), partition.among(POOLED).group
    return rows.totals(), changes_of_risk(rows, groups, partition.n_groups)


def _scores(partition: Partition, pooled: Increments, changes: csr_array) -> list[Floats]:
    rows, groups = partition.rows(POOLED), partition.among(POOLED).group
    return [condensed_scores(rows, groups, pooled, changes)]


def _log_rank_variance(
    partition: Partition, parts: list[MarginalMean], weights: list[Floats]
) -> Floats:
    """Sum the products of the clusters' influences on each group's total less the first's."""
    influences = [
        partition.rows(group).influences(part.martingale(own), len(own) - 1, partition.n_clusters)
        for group, (part, own) in enumerate(zip(parts, weights, strict=True))
    ]
    differences = np.array(influences[1:]) - influences[0]
    return differences @ differences.T


def _wald(estimate: float, slopes: Floats, covariance: Floats, alpha: float) -> Floats:
    """Give an estimate with its standard error, the ends of its interval and its p-value."""
    error = float(np.sqrt(np.maximum(slopes @ covariance @ slopes, 0)))
    margin = stats.norm.isf(alpha / 2) * error
    pvalue = 2 * stats.norm.sf(abs(estimate) / error) if error > 0 else np.nan
    return np.array([estimate, error, estimate - margin, estimate + margin, pvalue])


def _unless_blank(value: float, show: Callable[[float], str] = number) -> str:
    return "" if np.isnan(value) else show(value)
