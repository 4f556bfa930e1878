"""Checks of whether clustered errors or a frailty would change what a fit concludes.

Model-based errors assume that a unit's events are independent given its past, and a model without
a frailty assumes that units with the same covariates are alike. Both are often false. So the first
summary of a fit works out the alternatives, and mentions them only if a conclusion differs.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.core import inference, summary
from recurreg.core.on_dask import RowFacts
from recurreg.core.records import Fit, ModelData, ModelInfo, remembered
from recurreg.data.sparse_columns import dense
from recurreg.errors import RecurregError
from recurreg.tables import p_value

#: With fewer clusters, a sandwich is too noisy to overrule anything.
_FEWEST_CLUSTERS = 10
#: A frailty costs several times as much as the fit. Past the first size it is fitted only if a
#: quick test hints at one, and past the second only for a report.
_MOST_ROWS_UNSCREENED, _MOST_ROWS_IN_A_SUMMARY = 20_000, 100_000
#: The p-values that count as a hint that units differ, and as evidence of it.
_HINT, _EVIDENCE = 0.2, 0.05
_MOST_NAMED = 5


@dataclass(frozen=True)
class Caveat:
    """A reason to doubt the conclusions about the parameters in `names`."""

    names: list[str]
    text: str


@dataclass(frozen=True)
class Refit:
    """Another analysis of the same rows. Its parameters begin with those of the fit, in order."""

    params: Floats
    conf_int: Callable[[float], Floats]
    llf: float
    frailty_variance: float = 0.0


@dataclass(frozen=True)
class Rechecks:
    """A family's ways to analyse a fit again. Each is a function of the fit.

    Each is called at most once, and only where it makes sense. Its warnings are not shown. If it
    has no answer, it may return None or raise a `RecurregError`.
    """

    clustered: Callable[[Any], Refit | None]
    """Give the same estimates with clustered errors, allowing for the fit's `unit_copies`."""
    with_frailty: Callable[[Any], Refit | None]
    """Fit again with a gamma frailty, and with clustered errors if the fit has them."""
    screen: Callable[[Any], float | None]
    """Give the p-value of a cheap test that the units are alike."""
    further: Callable[[Any, list[Caveat], Floats, float], list[Caveat]] = lambda *_: []
    """Add the family's own caveats, given those on the frailty, the fit's intervals and alpha."""
    landmarks: Callable[[Any], dict[str, dict[float, str]]] = lambda fit: {}
    """Give the values that matter for parameters other than coefficients, with their meanings."""


def caveats(
    fit: Fit[Any], rechecks: Rechecks, ends: Floats, alpha: float, at_any_cost: bool
) -> list[Caveat]:
    """List the conclusions that another analysis would change. `ends` are the fit's intervals.

    A conclusion is whether an interval lies below a *landmark*, holds it, or lies above it. The
    landmark of a coefficient is 0.
    """
    landmarks = rechecks.landmarks(fit) | {
        x: {0.0: "no effect"} for x in fit.info.coefficient_names
    }
    if not (fit.converged and landmarks):
        return []
    changes = partial(_changes, fit, ends, alpha, landmarks)
    refit = attempt(fit, rechecks.clustered) if may_be_clustered(fit) else None
    found = _clustering_caveats(fit, changes(refit)) if refit else []
    if not may_have_frailty(fit):
        return found
    if fit.info.nobs > _MOST_ROWS_IN_A_SUMMARY and not at_any_cost:
        return found + _unchecked_frailty(attempt(fit, rechecks.screen))
    if fit.info.nobs > _MOST_ROWS_UNSCREENED and (attempt(fit, rechecks.screen) or 0.0) >= _HINT:
        return found
    refit = attempt(fit, rechecks.with_frailty)
    of_frailty = _frailty_caveats(fit, refit, changes(refit)) if refit else []
    return found + of_frailty + rechecks.further(fit, of_frailty, ends, alpha)


@remembered
def attempt(fit: Fit[Any], analysis: Callable[[Any], Any]) -> Any:
    """Run an analysis that nobody asked for, so that it cannot break or clutter a summary."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return analysis(fit)
    except (RecurregError, np.linalg.LinAlgError):
        return None


def may_be_clustered(fit: Fit[Any]) -> bool:
    """Tell whether the errors are model-based, and there are enough clusters to doubt them."""
    if fit.digest:
        return fit.digest.clustered is not None
    if fit.cov_type != "nonrobust" or not has_clusters_to_check(fit.info, summary.row_facts(fit)):
        return False
    data, copies = fit.data, unit_copies(fit)
    n_clusters = data.count_groups(data.cluster_numbers()[0]) if copies is None else copies.sum()
    return are_enough(n_clusters, fit.info)


def has_clusters_to_check(info: ModelInfo, rows: RowFacts) -> bool:
    """Tell whether a cluster can have several events, whose dependence might change the errors."""
    return rows.has_clusters or not info.is_lifetimes


def are_enough(n_clusters: float, info: ModelInfo) -> bool:
    """Tell whether a sandwich over so many clusters can overrule the model-based errors."""
    return bool(n_clusters >= max(_FEWEST_CLUSTERS, 2 * len(info.names)))


def may_have_frailty(fit: Fit[Any]) -> bool:
    """Tell whether the model lacks a frailty that its rows could show."""
    info = fit.info
    if info.frailty or info.is_lifetimes or info.n_units < 2 or fit.digest:
        return False
    data = fit.data
    # A likelihood-ratio test is not valid under sampling weights.
    if data.weights is not None and _frequencies(fit) is None:
        return False
    return bool(np.bincount(data.units[data.complete(data.rows.event)]).max() > 1)


def unit_copies(fit: Fit[Any]) -> Floats | None:
    """Count the independent units that each stands for, if frequency weights make it several."""
    copies = _frequencies(fit) if fit.data.covariates.clusters is None else None
    return copies if copies is not None and copies.max() > 1 else None


@remembered
def _frequencies(fit: Fit[Any]) -> Floats | None:
    """Give each unit's weight, if the weights can be read as numbers of identical units."""
    weights = fit.data.weights
    if weights is None or (fit.cov_type != "nonrobust" and weights.max() > 1):
        return None  # clustered errors suggest sampling weights
    return unit_frequencies(fit.data)


def unit_frequencies(data: ModelData) -> Floats | None:
    """Give each unit's weight, if the rows have weights that are whole and the same in a unit."""
    if (weights := data.weights) is None or (weights % 1).any():
        return None
    of_unit = np.zeros(len(data.rows.ids))
    np.maximum.at(of_unit, data.units, weights)
    return of_unit if ((weights == of_unit[data.units]) | (weights == 0)).all() else None


def _clustering_caveats(fit: Fit[Any], changes: dict[str, str]) -> list[Caveat]:
    by = "unit" if fit.sites is None else str(fit.sites.index.name)
    by = "the groups of cluster()" if summary.row_facts(fit).has_clusters else by
    has_copies = fit.digest.has_copies if fit.digest else unit_copies(fit) is not None
    remedy = (
        "To allow for that, fit with cov_type='cluster'."
        if not has_copies
        else "That counts a unit as often as its weight. To get those errors, repeat the units "
        "in place of weighting them, and fit with cov_type='cluster'."
    )
    text = f"Errors clustered by {by} change a conclusion. {_joined(changes)} {remedy}"
    return [Caveat([*changes], text)] if changes else []


def _frailty_caveats(fit: Fit[Any], refit: Refit, changes: dict[str, str]) -> list[Caveat]:
    # A frailty need not be significant to matter: it can be hard to tell from poor repairs.
    pvalue = inference.boundary_test(inference.likelihood_ratio(refit.llf, fit.llf), 1)[1]
    text = (
        f"Units {'' if pvalue < _EVIDENCE else 'may '}differ more than the model allows, and a "
        f"gamma frailty (variance {refit.frailty_variance:.2g}, p: {p_value(pvalue)}) changes "
        f"a conclusion. {_joined(changes)} To allow for that, fit with frailty='gamma'."
    )
    return [Caveat([*changes], text)] if changes else []


def _unchecked_frailty(pvalue: float | None) -> list[Caveat]:
    if pvalue is None or pvalue >= _EVIDENCE:
        return []
    text = (
        f"Units differ more than the model allows (p: {p_value(pvalue)}). "
        "With so many rows, the summary does not check whether that changes a conclusion. To "
        "find out, call report(), or fit with frailty='gamma'."
    )
    return [Caveat([], text)]


def _changes(
    fit: Fit[Any], ours: Floats, alpha: float, landmarks: dict[str, dict[float, str]], refit: Refit
) -> dict[str, str]:
    """Describe, by parameter, each conclusion that `refit` does not share."""
    theirs, changes = refit.conf_int(alpha), {}
    for name, place in zip(landmarks, fit.info.places([*landmarks]), strict=True):
        verdict = _verdict(ours[place], theirs[place], landmarks[name])
        is_narrower = np.ptp(theirs[place]) < np.ptp(ours[place])
        if not verdict or (is_narrower and _rests_on_few_units(fit, name)):
            continue
        is_ratio = name in fit.info.coefficient_names
        (was, *old), (now, *new) = (
            summary.estimate_and_ends(np.append(params[place], ends[place]), as_ratio=is_ratio)
            for params, ends in [(fit.params, ours), (refit.params, theirs)]
        )
        subject = f"the hazard ratio of {name}" if is_ratio else name
        level, old_ends, new_ends = f"{100 * (1 - alpha):g}%", *map(" to ".join, (old, new))
        changes[name] = (
            f"The {level} interval for {subject} goes from ({old_ends}) to ({new_ends})"
            if refit.params[place] == fit.params[place]
            else f"The estimate of {subject} goes from {was} ({level} interval: {old_ends}) "
            f"to {now} ({new_ends})"
        ) + f", {verdict}."
    return changes


def _rests_on_few_units(fit: Fit[Any], name: str) -> bool:
    """Tell whether a column has one value in all but a few units, as that of a rare level does.

    A sandwich then shrinks for lack of clusters, and its narrow interval shows nothing. Without
    the rows, as on Dask, that cannot be ruled out.
    """
    if fit.digest:
        return True
    data = fit.data
    if name not in data.column_names:
        return False
    column = dense(data.columns[data.column_names.index(name)])
    unusual = data.units[column != np.median(column)]
    return len(np.unique(unusual)) < min(_FEWEST_CLUSTERS, fit.info.n_units / 4)


def _verdict(ours: Floats, theirs: Floats, landmarks: dict[float, str]) -> str | None:
    """Say how the interval `theirs` disagrees with `ours`, if it does."""
    if not np.isfinite([ours, theirs]).all():
        return None
    for value, meaning in landmarks.items():
        was, now = (int(low > value) - int(high < value) for low, high in (ours, theirs))
        if was and not now:
            return f"which is consistent with {meaning}"
        if now and not was:
            return f"which rules out {meaning}"
        if was != now:
            return "which reverses the effect"
    if theirs[0] > ours[1] or theirs[1] < ours[0]:
        return "and the two intervals do not overlap"
    return None


def _joined(changes: dict[str, str]) -> str:
    sentences, rest = list(changes.values())[:_MOST_NAMED], len(changes) - _MOST_NAMED
    return " ".join(sentences) + (f" So it is with {rest:,} more." if rest > 0 else "")
