"""Profiles, tests and tables that set a virtual-age fit beside its rivals."""

import warnings
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from recurreg._base import Floats
from recurreg.errors import (
    DataError,
    RecurregError,
    check_alpha,
    check_choice,
    check_positive,
    warn,
)
from recurreg.models.nesting import require_nested
from recurreg.models.results import boundary_test, chi_square_test
from recurreg.models.virtual_age.estimates import Estimates
from recurreg.models.virtual_age.parameters import EFFECTS, check_effect
from recurreg.numerics.virtual_age.bandwidth import Folds, candidate_bandwidths
from recurreg.numerics.virtual_age.kernel import KernelSurface, UnsmoothedSurface
from recurreg.numerics.virtual_age.surface import with_effect

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparisons(Estimates):
    """The part of the results that asks whether other values or models would do as well."""

    def profile(
        self,
        grid: Any = None,
        *,
        parameter: str = "theta",
        unsmoothed: bool = False,
        discrete: bool = False,
    ) -> pd.DataFrame:
        """Trace the log-likelihood over one effect, with all other parameters at their best.

        Parameters
        ----------
        grid : array_like, optional
            The values of the effect. By default they are the fit's own, and 101 even steps across
            ``theta_bounds``.
        parameter : {"theta", "theta_pm"}
            The effect. It may be one that the fit held.
        unsmoothed, discrete : bool
            Add the profiles over a baseline that is free to jump at each event, in continuous and
            in discrete time. They rise towards 0 whatever the truth, and estimate nothing. They
            leave out any frailty, and keep the other effect at its estimate.

        Returns
        -------
        DataFrame
            ``loglike``, and any ``unsmoothed`` and ``discrete``, indexed by the effect.
        """
        check_choice("parameter", parameter, EFFECTS[: 1 if self.theta_pm is None else 2])
        which, model = EFFECTS.index(parameter), self.model
        if grid is None:
            steps = np.interp(np.arange(101) / 100, [0, 1], model.theta_bounds)
            grid = np.union1d(steps, self._best.effects[which])
        values = [
            check_effect("grid", each, model.theta_bounds) for each in np.ravel(grid).tolist()
        ]
        surface = model._surface()
        surface.suggest(self._best)
        curves = {"loglike": [surface.height(model._held, which, value) for value in values]}
        if unsmoothed or discrete:
            plain = UnsmoothedSurface(model._sample)
            fits = [plain.at(with_effect(self._best.effects, which, value)) for value in values]
            if unsmoothed:
                curves["unsmoothed"] = [fit.loglike for fit in fits]
            if discrete:
                curves["discrete"] = [plain.discrete(fit) for fit in fits]
        return pd.DataFrame(curves, pd.Index(values, name=parameter))

    def plot_profile(self, alpha: float = 0.05, *, ax: Any = None, **options: Any) -> "Figure":
        """Draw `profile`, each curve from its own maximum, and the cut-off of the interval.

        Parameters
        ----------
        alpha : float
            The cut-off is that of the profile interval of level ``1 - alpha``.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        **options
            As in `profile`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.virtual_age import plot_profile

        check_alpha(alpha)
        level = None if self.model._method.is_kernel else alpha
        return plot_profile(self.profile(**options), self.model.baseline, level, ax)

    def repair_tests(self) -> pd.DataFrame:
        """Test each estimated effect against 0, as bad as old, and 1, as good as new.

        At an end of ``theta_bounds``, as both values are by default, the likelihood ratio is 0
        half of the time, so the p-value is half that of chi-square with one degree of freedom.
        The two names presume that units age. Where the hazard falls with age, new is worse.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue``, indexed by parameter and hypothesis. A value outside
            ``theta_bounds`` has no row.
        """
        self._require_likelihood()
        low, high = self.model.theta_bounds
        tests = {
            (EFFECTS[which], meaning): self._ratio_test(place, value)
            for place, which in enumerate(self.model._free)
            for value, meaning in [(0.0, "as bad as old"), (1.0, "as good as new")]
            if low <= value <= high
        }
        index = pd.MultiIndex.from_tuples(list(tests), names=["parameter", "hypothesis"])
        return pd.DataFrame(list(tests.values()), index, ["statistic", "pvalue"])

    def compare_lr_test(self, restricted: Estimates) -> tuple[float, float, int]:
        """Test this model against a special case of it, by their likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit to the same rows with fewer covariates, a held effect, no frailty, or a
            Weibull or log-linear baseline in place of a spline.

        Returns
        -------
        statistic, pvalue, df : float, float, int
            If `restricted` holds an effect at a bound, or lacks the frailty, the p-value is the
            mean of those for ``df - 1`` and ``df`` degrees of freedom. That is right for one such
            parameter, and errs on the safe side for several.

        Raises
        ------
        RecurregError
            If the two likelihoods are not comparable, or the models are not nested.
        """
        self._require_likelihood()
        require_nested(self.model, restricted.model)
        if {self.cov_type, restricted.cov_type} != {"nonrobust"}:
            warn("A likelihood-ratio test ignores clustering. Use wald_test for a robust test.")
        on_edge = np.isin(restricted.model._held[self.model._free], self.model.theta_bounds).any()
        is_mixed = on_edge or self.model.frailty != restricted.model.frailty
        test = boundary_test if is_mixed else chi_square_test
        return test(max(2 * (self.llf - restricted.llf), 0.0), self.df_model - restricted.df_model)

    def aic_table(
        self,
        memories: Sequence[float] | None = None,
        baselines: Sequence[str] = ("spline", "weibull", "loglinear"),
    ) -> pd.DataFrame:
        """Refit with each memory and baseline, and rank the fits by AIC.

        Parameters
        ----------
        memories : sequence, optional
            By default 1, 2, infinity and the fit's own.
        baselines : sequence of str
            Any but the kernel, which has no AIC.

        Returns
        -------
        DataFrame
            The best first: ``memory``, ``baseline``, the effects, ``llf``, ``df``, ``aic``,
            ``delta_aic``, and a ``note`` on any fit that would have warned. A model that the data
            rule out is left out, with a warning.
        """
        baselines = [baselines] if isinstance(baselines, str) else baselines
        for baseline in baselines:
            check_choice("baselines", baseline, ["spline", "weibull", "loglinear"])
        if memories is None:
            memories = sorted({1, 2, np.inf, self.model.memory})
        rows = []
        for memory, baseline in product(np.ravel(memories).tolist(), baselines):
            try:
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    rows.append(_aic_row(self.model._variant(memory, baseline).fit("nonrobust")))
            except DataError as error:
                warn(f"The table leaves out the {baseline} baseline of memory {memory:g}. {error}")
        if not rows:
            raise RecurregError("No model is left for the table. Name other memories or baselines.")
        table = pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)
        table.insert(table.shape[1] - 1, "delta_aic", table["aic"] - table["aic"].min())
        return table

    def bandwidth_path(self, bandwidths: Any = None) -> pd.DataFrame:
        """Refit a kernel baseline at other bandwidths.

        Parameters
        ----------
        bandwidths : array_like, optional
            By default, the fit's own and 13 across the range that cross-validation searches.

        Returns
        -------
        DataFrame
            The estimates of the free effects and covariates, and the ``cross_validated``
            log-likelihood, of which more is better; indexed by bandwidth.
        """
        return self._path(self._bandwidths(bandwidths), self.model._method.double_kernel)

    def plot_bandwidths(self, bandwidths: Any = None, *, ax: Any = None) -> "Figure":
        """Draw the estimated effects against the bandwidth, for the single and double kernels.

        Parameters
        ----------
        bandwidths : array_like, optional
            As in `bandwidth_path`.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from recurreg.plots.virtual_age import plot_bandwidths

        values, effects = self._bandwidths(bandwidths), [EFFECTS[each] for each in self.model._free]
        if not effects:
            raise RecurregError("Every effect is held, so there is no estimate to draw.")
        forms = {"single kernel": False, "double kernel": True}
        paths = {name: self._path(values, double)[effects] for name, double in forms.items()}
        return plot_bandwidths(paths, self.bandwidth, ax)

    def _bandwidths(self, given: Any) -> Floats:
        if self.bandwidth is None:
            raise RecurregError("Only baseline='kernel' has a bandwidth. Fit with that baseline.")
        if given is None:
            return np.union1d(candidate_bandwidths(self.model._sample, 4), self.bandwidth)
        return np.array([check_positive("bandwidths", each) for each in np.ravel(given).tolist()])

    def _path(self, bandwidths: Floats, double: bool) -> pd.DataFrame:
        model, rows = self.model, []
        folds = Folds.deal(model._sample, model._resampled_groups()[0])
        for bandwidth in bandwidths:
            best = KernelSurface(model._sample, bandwidth, double).peaks(model._held)[0]
            rows.append([*self._parameters.inner(best), folds.score(bandwidth, double, best)])
        index = pd.Index(bandwidths, name="bandwidth")
        return pd.DataFrame(rows, index, [*model.exog_names, "cross_validated"])


def _aic_row(fit: Estimates) -> dict[str, Any]:
    notes = [f"{name} on the boundary" for name in fit.on_boundary]
    notes += [f"{name} undetermined" for name in fit.undetermined]
    return {
        "memory": fit.model.memory,
        "baseline": fit.model.baseline,
        **{name: value for name in EFFECTS if (value := getattr(fit, name)) is not None},
        "llf": fit.llf,
        "df": fit.df_model,
        "aic": fit.aic,
        "note": "; ".join(notes if fit.converged else ["not converged", *notes]),
    }
