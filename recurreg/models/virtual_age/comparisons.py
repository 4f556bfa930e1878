"""Profiles, tests and tables that set a virtual-age fit beside other values and other models."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Floats
from recurreg.errors import DataError, RecurregError, check_choice, check_positive, warn
from recurreg.models.virtual_age.estimation import VirtualAgeFit, estimate
from recurreg.models.virtual_age.intervals import ratio_test
from recurreg.models.virtual_age.parameters import EFFECTS, check_effect
from recurreg.numerics.virtual_age import ages, kernel
from recurreg.numerics.virtual_age.bandwidth import Folds, candidate_bandwidths
from recurreg.numerics.virtual_age.surface import with_effect


def profile(
    fit: VirtualAgeFit, grid: Any, parameter: str, unsmoothed: bool, discrete: bool
) -> pd.DataFrame:
    """Trace the profile log-likelihood of one effect over a `grid`."""
    check_choice("parameter", parameter, EFFECTS[: 1 + fit.has_pm])
    which, sample, effects = EFFECTS.index(parameter), fit.problem.sample, fit.best.effects
    if grid is None:
        grid = np.union1d(np.interp(np.arange(101) / 100, [0, 1], sample.bounds), effects[which])
    values = [check_effect("grid", each, sample.bounds) for each in np.ravel(grid).tolist()]
    surface = fit.problem.surface()
    surface.suggest(fit.best)
    curves = {"loglike": [surface.height(fit.parameters.held, which, value) for value in values]}
    if unsmoothed or discrete:
        plain = kernel.UnsmoothedSurface(sample)
        fits = [plain.at(with_effect(effects, which, value)) for value in values]
        if unsmoothed:
            curves["unsmoothed"] = [each.loglike for each in fits]
        if discrete:
            curves["discrete"] = [plain.discrete(each) for each in fits]
    return pd.DataFrame(curves, pd.Index(values, name=parameter))


def repair_tests(fit: VirtualAgeFit) -> pd.DataFrame:
    """Test each estimated effect against 0 and against 1, if those are within its bounds."""
    fit.require_likelihood()
    tests = {
        (name, meaning): ratio_test(fit, place, value)
        for place, name in enumerate(fit.parameters.effect_names)
        for value, meaning in [(0.0, "as bad as old"), (1.0, "as good as new")]
        if fit.parameters.low[place] <= value <= fit.parameters.high[place]
    }
    index = pd.MultiIndex.from_tuples(list(tests), names=["parameter", "hypothesis"])
    return pd.DataFrame(list(tests.values()), index, ["statistic", "pvalue"])


def aic_table(fit: VirtualAgeFit, memories: Any, baselines: Sequence[str]) -> pd.DataFrame:
    """Fit the rows with each memory and baseline, and sort the fits by AIC."""
    baselines, rows = [baselines] if isinstance(baselines, str) else baselines, []
    for baseline in baselines:
        check_choice("baselines", baseline, ["spline", "weibull", "loglinear"])
    memories = sorted({1, 2, np.inf, fit.memory}) if memories is None else memories
    for memory, baseline in product(np.ravel(memories).tolist(), baselines):
        try:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                variant = fit.problem.variant(ages.check_memory(memory), baseline, fit.info.frailty)
                rows.append(_aic_row(estimate(variant, "nonrobust")))
        except DataError as error:
            warn(f"The table leaves out the {baseline} baseline of memory {memory:g}. {error}")
    if not rows:
        raise RecurregError("No model is left for the table. Name other memories or baselines.")
    table = pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)
    table.insert(table.shape[1] - 1, "delta_aic", table["aic"] - table["aic"].min())
    return table


def _aic_row(fit: VirtualAgeFit) -> dict[str, Any]:
    notes = [f"{name} on the boundary" for name in fit.findings.on_boundary]
    notes += [f"{name} undetermined" for name in fit.findings.undetermined]
    note = "; ".join(notes if fit.converged else ["not converged", *notes])
    effects = dict(zip(EFFECTS[: 1 + fit.has_pm], fit.best.effects, strict=False))
    quality = {"llf": fit.llf, "df": len(fit.params), "aic": fit.criterion(2), "note": note}
    return {"memory": fit.memory, "baseline": fit.baseline, **effects, **quality}


def bandwidth_path(fit: VirtualAgeFit, given: Any) -> pd.DataFrame:
    """Fit the model's own kernel at each of the `given` bandwidths."""
    return _path(fit, _bandwidths_to_try(fit, given), fit.problem.spec.method.double_kernel)


def both_paths(fit: VirtualAgeFit, given: Any) -> dict[str, pd.DataFrame]:
    """Estimate the free effects at each of the `given` bandwidths, with both kernels."""
    bandwidths = _bandwidths_to_try(fit, given)
    if not (effects := fit.parameters.effect_names):
        raise RecurregError("Every effect is held, so there is no estimate to draw.")
    forms = {"single kernel": False, "double kernel": True}
    return {name: _path(fit, bandwidths, double)[effects] for name, double in forms.items()}


def _bandwidths_to_try(fit: VirtualAgeFit, given: Any) -> Floats:
    """Check the `given` bandwidths. Without any, span the range that cross-validation searches."""
    if fit.bandwidth is None:
        raise RecurregError("Only baseline='kernel' has a bandwidth. Fit with that baseline.")
    if given is None:
        return np.union1d(candidate_bandwidths(fit.problem.sample, 4), fit.bandwidth)
    return np.array([check_positive("bandwidths", each) for each in np.ravel(given).tolist()])


def _path(fit: VirtualAgeFit, bandwidths: Floats, double: bool) -> pd.DataFrame:
    """Fit the single or the `double` kernel at each bandwidth, and cross-validate it."""
    sample, second, rows = fit.problem.sample, fit.problem.spec.method.second_bandwidth, []
    folds = Folds.deal(sample, fit.problem.resampled_groups()[0])
    for bandwidth in bandwidths:
        surface = kernel.KernelSurface(sample, bandwidth, double, second if double else None)
        best = surface.peaks(fit.parameters.held)[0]
        rows.append([*fit.parameters.inner(best), folds.score(surface, best)])
    index = pd.Index(bandwidths, name="bandwidth")
    return pd.DataFrame(rows, index, [*fit.info.names, "cross_validated"])
