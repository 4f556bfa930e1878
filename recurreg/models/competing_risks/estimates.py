"""The coefficients of a competing-risks fit, their covariance and their tests."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.stats.proportion import proportion_confint

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError, check_alpha, count, warn
from recurreg.models.resampling import bootstrap_covariance, times_drawn
from recurreg.models.results import Results, chi_square_test
from recurreg.numerics.additive.equations import Equations
from recurreg.numerics.rank import score_statistic
from recurreg.seeded_runs import SeededRuns

if TYPE_CHECKING:
    from recurreg.models.competing_risks.model import AdditiveCompetingRisks


class Estimates(Results):
    """The part of the results that the others build on."""

    model: "AdditiveCompetingRisks"
    converged, _is_multiplicative = True, False

    def __init__(self, model: "AdditiveCompetingRisks", cov_type: str, repeats: SeededRuns) -> None:
        equations, self._problems = model._equations, []
        self.cov_type, self.n_clusters = cov_type, None
        self._joint, self._p_variance = equations.covariance, equations.masking.variance
        if cov_type != "nonrobust":
            clusters = model._cluster_numbers()[0]
            self.n_clusters = model._count_groups(clusters)
            self._problems += model._cluster_problems(self.n_clusters)
            influence = equations.group_influence(clusters, equations.weights)
            self._joint = influence[1:] @ influence[1:].T
            self._p_variance = float(influence[0] @ influence[0])
        self._blend = blend = equations.blend(model.estimator == "optimal")
        params = blend @ equations.plain.ravel()
        covariance = blend @ self._joint @ blend.T
        if cov_type == "bootstrap":
            groups = np.unique(clusters, return_inverse=True)[1]
            refit = partial(_resampled, equations, model.exog, groups, model.estimator == "optimal")
            covariance = bootstrap_covariance(repeats.run(refit, "Bootstrap"), self._problems)
            self._repeats = repeats
        super().__init__(model, params, covariance, model.loglike(params))

        self.causes, self.p_known = model.causes, float(equations.masking.p_known)
        counts = np.bincount(model._kind[equations.events], minlength=len(self.causes) + 1)
        self.events_by_cause, self.n_unknown = pd.Series(counts[:-1], self.causes), int(counts[-1])
        n_columns = len(model._covariate_names)
        # Below this, the inverse of the unknown events' scatter is twice too large on average.
        if model.estimator == "optimal" and n_columns and 0 < self.n_unknown < 2 * n_columns + 2:
            self._problems.append(
                f"With {count(self.n_unknown, 'event')} of unknown cause for "
                f"{count(n_columns, 'covariate')}, the optimal estimator leans too hard on them, "
                "and its errors are too small. Use estimator='plain'."
            )
            warn(self._problems[-1])

    def p_known_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give Wilson's interval for `p_known`, allowing for any clustering.

        Parameters
        ----------
        alpha : float
            The interval has level ``1 - alpha``.

        Returns
        -------
        lower, upper : float
        """
        check_alpha(alpha)
        p, variance = self.p_known, self._p_variance
        size = p * (1 - p) / variance if variance > 1e-20 else self.model._total_events
        lower, upper = proportion_confint(p * size, size, alpha, "wilson")
        return float(lower), float(upper)

    def compare_estimators(self) -> pd.DataFrame:
        """Set the plain and the optimal estimates side by side.

        Returns
        -------
        DataFrame
            ``plain``, ``plain_se``, ``optimal``, ``optimal_se`` and ``gain``, by parameter. The
            gain is the ratio of their variances less 1: the share of extra data that the plain
            estimator would need to be as precise.
        """
        return self._comparison.copy()

    def cause_tests(self) -> pd.DataFrame:
        """Make Wald tests within each cause and across them. `wald_test` takes any other.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df``, indexed by hypothesis and subject: no covariate
            affects a cause; a term affects no cause; a term affects all causes alike.
        """
        model, n_causes = self.model, len(self.causes)
        names, causes = model._covariate_names, np.eye(n_causes)
        hypotheses = {
            ("no covariate affects the cause", str(cause)): np.kron(row, np.eye(len(names)))
            for cause, row in zip(self.causes, causes if names else [], strict=False)
        }
        across = {"affects no cause": causes, "affects all causes alike": np.diff(causes, axis=0)}
        for hypothesis, contrast in across.items() if n_causes > 1 else []:
            for term, members in model._covariate_terms.items():
                columns = np.eye(len(names))[np.isin(names, members)]
                hypotheses[f"the term {hypothesis}", term] = np.kron(contrast, columns)
        tests = [
            chi_square_test(float(self.wald_test(matrix, scalar=True).statistic), len(matrix))
            for matrix in hypotheses.values()
        ]
        index = pd.MultiIndex.from_tuples(list(hypotheses), names=["hypothesis", "subject"])
        return pd.DataFrame(tests, index, ["statistic", "pvalue", "df"])

    def missingness_test(self) -> pd.DataFrame:
        """Test whether the chance that a cause is recorded depends on time or covariates.

        The model assumes that it does not. These are score tests in a logistic regression over
        the events, with time entered as its rank, in which an event counts as often as its
        weight. No test can show dependence on the cause itself.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df`` for all together (``"overall"``), and for
            ``"time"``, each term and any ``"strata"`` alone. It is empty if every cause is known.
        """
        return self._missingness.copy()

    @property
    def aic(self) -> NoReturn:
        """Refused: the model has no likelihood."""
        self.compare_lr_test()

    bic = llf = aic

    def compare_lr_test(self, *args: Any, **options: Any) -> NoReturn:
        """Refuse: the model has no likelihood."""
        raise RecurregError(
            "An additive model is fitted by estimating equations, so it has no AIC, BIC, "
            "log-likelihood or likelihood ratio. Use wald_test, wald_test_terms or cause_tests."
        )

    def hazard_ratios(self, alpha: float = 0.05) -> NoReturn:
        """Refuse: the coefficients are differences of hazards."""
        raise RecurregError("An additive model has hazard differences, not ratios. Use conf_int().")

    @cached_property
    def _comparison(self) -> pd.DataFrame:
        equations, columns = self.model._equations, {}
        for name in ("plain", "optimal"):
            blend = equations.blend(name == "optimal")
            columns[name] = blend @ equations.plain.ravel()
            columns[f"{name}_se"] = np.sqrt(np.maximum(np.diag(blend @ self._joint @ blend.T), 0))
        table = pd.DataFrame(columns, self.model.exog_names)
        return table.assign(gain=(table["plain_se"] / table["optimal_se"]) ** 2 - 1)

    @cached_property
    def _missingness(self) -> pd.DataFrame:
        model, tests = self.model, {}
        events, p = model._equations.events, self.p_known
        if p < 1:
            x, weights = model._equations.x[:, events], model._equations.weights[events]
            parts = {"time": _ranks(model._exposure.exit[events], weights)[None, :]}
            for term, members in model._covariate_terms.items():
                label = f"{term} (covariate)" if term in ("time", "overall", "strata") else term
                parts[label] = x[np.isin(model._covariate_names, members)]
            if model._strata and len(model._strata.labels) <= max(len(events), weights.sum()) / 10:
                parts["strata"] = np.eye(len(model._strata.labels))[:, model._strata.codes[events]]
            excess = ((model._kind[events] < len(self.causes)) - p) / np.sqrt(p * (1 - p))
            for label, columns in {"overall": np.vstack(list(parts.values())), **parts}.items():
                tests[label] = _explained(excess, columns, weights)
        return pd.DataFrame(list(tests.values()), list(tests), ["statistic", "pvalue", "df"])


def _resampled(
    whole: Equations, exog: Floats, groups: Ints, is_optimal: bool, rng: np.random.Generator
) -> Floats | None:
    """Estimate from one resample, in which a group drawn twice has twice its weight."""
    weights, n_causes = whole.weights * times_drawn(groups, rng), whole.masking.n_causes
    kind = np.where(weights > 0, whole.kind, -1)
    if not ((kind >= 0) & (kind < n_causes)).any():
        return None
    equations = Equations(whole.grid, exog, weights, kind, n_causes)
    return None if equations.redundancy() else equations.blend(is_optimal) @ equations.plain.ravel()


def _ranks(values: Floats, weights: Floats) -> Floats:
    """Give the mean ranks that values would have, were each repeated as often as its weight."""
    place = np.unique(values, return_inverse=True)[1]
    tied = np.bincount(place, weights)
    return (np.cumsum(tied) - (tied - 1) / 2)[place]


def _explained(response: Floats, columns: Floats, weights: Floats) -> tuple[float, float, int]:
    """Test the sum of squares that `columns` explain of a `response` of unit variance."""
    columns = columns[np.ptp(columns, axis=1) > 0]
    centred = (columns - columns @ weights[:, None] / weights.sum()) * np.sqrt(weights)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    score = centred @ (response * np.sqrt(weights))
    statistic, df = score_statistic(score, centred @ centred.T, 1e-10)
    return chi_square_test(statistic, df) if df else (0.0, 1.0, 0)
