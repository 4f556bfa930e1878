"""Whether clustered errors or a frailty would change what a fit concludes.

Model-based errors take a unit's events to be independent given its past, and a model without a
frailty takes units with the same covariates to be alike. Both are often false. So a summary works
out the alternatives when it is first asked for, and speaks only if a conclusion differs.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.models.results import Results, boundary_test
from recurreg.models.summary import Caveat, estimate_and_ends
from recurreg.tables import p_value

#: With fewer clusters, a sandwich is too noisy to overrule anything.
_FEWEST_CLUSTERS = 10
#: A frailty costs about 7 seconds a million rows. Past the first size it is fitted only if a score
#: test hints at one, and past the second only for a report.
_MOST_ROWS_UNSCREENED, _MOST_ROWS_IN_A_SUMMARY = 20_000, 100_000
#: The p-values that count as a hint that units differ, and as evidence of it.
_HINT, _EVIDENCE = 0.2, 0.05
_MOST_NAMED = 5


@dataclass(frozen=True)
class Refit:
    """Another analysis of the same rows. Its parameters begin with those of the fit, in order."""

    params: Floats
    conf_int: Callable[[float], Floats]
    llf: float

    @classmethod
    def of(cls, results: Results) -> "Refit":
        """Take what is needed from whole results."""
        return cls(np.asarray(results.params), results.conf_int, results.llf)

    @classmethod
    def wald(cls, params: Floats, covariance: Floats, llf: float) -> "Refit":
        """Give Wald's intervals, and keep nothing as large as the rows."""
        return cls(params, _WaldIntervals(params, np.sqrt(np.diag(covariance).clip(0))), llf)


@dataclass(frozen=True)
class _WaldIntervals:
    params: Floats
    errors: Floats

    def __call__(self, alpha: float) -> Floats:
        return self.params[:, None] + np.outer(self.errors, [-1, 1]) * stats.norm.isf(alpha / 2)


class Rechecks(Results):
    """The part of the results that doubts its own conclusions.

    A family supplies `_refit_clustered` and `_refit_with_frailty`, and puts `_caveat_notes` in its
    summary. Each refit is asked for at most once, and only where it makes sense. It may warn,
    which is not shown, and may give None or raise a `RecurregError` if it has no answer.
    """

    converged: bool

    def _refit_clustered(self, copies: Floats | None) -> Refit | None:
        """Give this fit with clustered errors.

        If units have frequency weights, `copies` has each one's weight by its number, and the
        square of its score must be divided by that: it stands for so many independent units.
        """
        raise NotImplementedError

    def _refit_with_frailty(self) -> Refit | None:
        """Fit again with a gamma frailty, and with clustered errors if this fit has them."""
        raise NotImplementedError

    def _frailty_screen(self) -> float | None:
        """Give the p-value of a cheap test that units are alike, if the family has one."""
        return None

    def _landmarks(self) -> dict[str, dict[float, str]]:
        """List the parameters that conclusions are drawn from, and the values that matter.

        A conclusion is whether an interval lies below such a value, holds it, or lies above it.
        """
        return {name: {0.0: "no effect"} for name in self._coefficient_names}

    def _caveats(self, alpha: float, *, at_any_cost: bool = False) -> list[Caveat]:
        if not (self.converged and self._landmarks()):
            return []
        found = self._clustering_caveats(alpha)
        if not self._may_have_frailty:
            return found
        if self.nobs > _MOST_ROWS_IN_A_SUMMARY and not at_any_cost:
            return found + self._unchecked_frailty()
        if self.nobs > _MOST_ROWS_UNSCREENED and (self._screened or 0.0) >= _HINT:
            return found
        return found + self._frailty_caveats(alpha)

    def _caveat_notes(self, alpha: float) -> list[str]:
        return [each.text for each in self._caveats(alpha)]

    def _clustering_caveats(self, alpha: float) -> list[Caveat]:
        if not (self._clustered and (changes := self._changes(self._clustered, alpha))):
            return []
        by = "unit" if self.model._clusters is None else "the groups of cluster()"
        remedy = (
            "To allow for that, fit with cov_type='cluster'."
            if self._copies is None
            else "That counts a unit as often as its weight. To get those errors, repeat the units "
            "in place of weighting them, and fit with cov_type='cluster'."
        )
        text = f"Errors clustered by {by} change a conclusion. {_joined(changes)} {remedy}"
        return [Caveat("Clustered errors change this conclusion", list(changes), text)]

    def _frailty_caveats(self, alpha: float) -> list[Caveat]:
        if not (self._frail and (changes := self._changes(self._frail, alpha))):
            return []
        # A frailty need not be significant to matter: it can be hard to tell from poor repairs.
        pvalue = boundary_test(max(2 * (self._frail.llf - self.llf), 0.0), 1)[1]
        text = (
            f"Units {'' if pvalue < _EVIDENCE else 'may '}differ more than the model allows, and a "
            f"gamma frailty (variance {self._frail.params[-1]:.2g}, p: {p_value(pvalue)}) changes "
            f"a conclusion. {_joined(changes)} To allow for that, fit with frailty='gamma'."
        )
        return [Caveat("A frailty changes this conclusion", list(changes), text)]

    def _unchecked_frailty(self) -> list[Caveat]:
        if self._screened is None or self._screened >= _EVIDENCE:
            return []
        text = (
            f"Units differ more than the model allows (score test, p: {p_value(self._screened)}). "
            "With so many rows, the summary does not check whether that changes a conclusion. To "
            "find out, call report(), or fit with frailty='gamma'."
        )
        return [Caveat("", [], text)]

    @cached_property
    def _clustered(self) -> Refit | None:
        model = self.model
        if self.cov_type != "nonrobust" or (model._is_lifetimes and model._clusters is None):
            return None
        copies = self._copies
        n_clusters = (
            model._count_groups(model._cluster_numbers()[0]) if copies is None else copies.sum()
        )
        if n_clusters < max(_FEWEST_CLUSTERS, 2 * self.df_model):
            return None
        return quietly(lambda: self._refit_clustered(copies))

    @cached_property
    def _frail(self) -> Refit | None:
        return quietly(self._refit_with_frailty)

    @cached_property
    def _screened(self) -> float | None:
        return self._frailty_screen()

    @cached_property
    def _may_have_frailty(self) -> bool:
        """Tell whether the model lacks a frailty that the rows could show."""
        model = self.model
        if model.frailty or model._is_lifetimes or self.n_units < 2:
            return False
        # A likelihood ratio is no test under sampling weights.
        if model.weights is not None and self._frequencies is None:
            return False
        unit, event = model._complete(model._rows.unit_number), model._complete(model._rows.event)
        return bool(np.bincount(unit[event]).max() > 1)

    @cached_property
    def _frequencies(self) -> Floats | None:
        """Each unit's weight, if the weights can be read as numbers of such units."""
        model, weights = self.model, self.model.weights
        if weights is None or (weights % 1).any():
            return None
        if self.cov_type != "nonrobust" and weights.max() > 1:  # the sign of sampling weights
            return None
        unit, of_unit = model._complete(model._rows.unit_number), np.zeros(len(model._rows.ids))
        np.maximum.at(of_unit, unit, weights)
        return of_unit if ((weights == of_unit[unit]) | (weights == 0)).all() else None

    @property
    def _copies(self) -> Floats | None:
        """The frequencies, where they make a cluster stand for several."""
        copies = self._frequencies if self.model._clusters is None else None
        return copies if copies is not None and copies.max() > 1 else None

    def _changes(self, refit: Refit, alpha: float) -> dict[str, str]:
        """Describe, by parameter, each conclusion that `refit` does not share."""
        ours, theirs, changes = self.conf_int(alpha), np.asarray(refit.conf_int(alpha)), {}
        for name, landmarks in self._landmarks().items():
            place = self.model.exog_names.index(name)
            verdict = _verdict(ours[place], theirs[place], landmarks)
            is_narrower = np.ptp(theirs[place]) < np.ptp(ours[place])
            if not verdict or (is_narrower and self._rests_on_few_units(name)):
                continue
            is_ratio = name in self._coefficient_names
            (was, *old), (now, *new) = (
                estimate_and_ends(np.append(params[place], ends[place]), as_ratio=is_ratio)
                for params, ends in [(self.params, ours), (refit.params, theirs)]
            )
            subject = f"the hazard ratio of {name}" if is_ratio else name
            level, old_ends, new_ends = f"{100 * (1 - alpha):g}%", *map(" to ".join, (old, new))
            changes[name] = (
                f"The {level} interval for {subject} goes from ({old_ends}) to ({new_ends})"
                if refit.params[place] == self.params[place]
                else f"The estimate of {subject} goes from {was} ({level} interval: {old_ends}) "
                f"to {now} ({new_ends})"
            ) + f", {verdict}."
        return changes

    def _rests_on_few_units(self, name: str) -> bool:
        """Tell whether a column is one value but for a few units, as a rare level's is.

        A sandwich then shrinks for want of clusters, and its narrow interval shows nothing.
        """
        model, columns = self.model, self._coefficient_names
        if name not in columns:
            return False
        column = model.exog[:, columns.index(name) - len(columns)]
        unusual = model._complete(model._rows.unit_number)[column != np.median(column)]
        return len(np.unique(unusual)) < min(_FEWEST_CLUSTERS, self.n_units / 4)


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


def quietly(refit: Callable[[], Refit | None]) -> Refit | None:
    """Make a fit that nobody asked for, so that its troubles cannot break or clutter a summary."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return refit()
    except (RecurregError, np.linalg.LinAlgError):
        return None
