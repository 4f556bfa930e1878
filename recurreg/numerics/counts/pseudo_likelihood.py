"""The pseudo-likelihood of panel counts, whose mean function is any non-decreasing one.

It treats a unit's count so far at each inspection as if it were an independent Poisson count with
the mean ``L(t) * exp(x @ beta + offset)``. For a given beta, the best L is an isotonic regression,
which is constant on *blocks* of neighbouring times. The profile over L is concave in beta.
"""

from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import xlogy

from recurreg._base import Floats
from recurreg.numerics.blocks import total_by
from recurreg.numerics.counts.likelihood import CountRows
from recurreg.numerics.newton import Maximum, Origin, maximise
from recurreg.numerics.ties import sort_ages


class PseudoLikelihood:
    """Inspections in order of unit and time, which cover each unit's life from age 0."""

    def __init__(self, rows: CountRows) -> None:
        self.rows, total = rows, np.cumsum(rows.count)
        before = (total - rows.count) * (np.diff(rows.unit, prepend=-1) != 0)
        self.observed = rows.weights * (total - np.maximum.accumulate(before))
        ends = sort_ages(rows.stop, rows.stop, None)
        #: The distinct inspection times, in increasing order, and each row's place among them.
        self.times = ends.ages[ends.opens_tie][::-1]
        self.time_index = np.empty(len(total), dtype=np.intp)
        self.time_index[ends.order] = len(self.times) - np.cumsum(ends.opens_tie)
        self.by_time = total_by(self.time_index, self.observed)

    def at(self, beta: Floats) -> "Evaluation":
        """Evaluate the profile and its derivatives."""
        return Evaluation(self, beta)

    def fit(self, maxiter: int = 100) -> tuple[Maximum, "Evaluation"]:
        """Give the best coefficients, and the evaluation at them."""
        null = Origin.of(self.at(np.zeros(len(self.rows.x))))
        maximum = maximise(self.at, null, self.observed.sum(), None, maxiter)[0]
        return maximum, self.at(maximum.params)


class Evaluation:
    """The profile at one beta. If `loglike` is -inf, nothing else may be asked for."""

    def __init__(self, likelihood: PseudoLikelihood, beta: Floats) -> None:
        self._likelihood, rows = likelihood, likelihood.rows
        log_risk = beta @ rows.x + rows.offset
        self.loglike = -np.inf
        if np.abs(log_risk).max() > 300:
            return
        loads = rows.weights * np.exp(log_risk)
        at_times = total_by(likelihood.time_index, loads)
        fitted = isotonic_regression(likelihood.by_time / at_times, weights=at_times)
        #: The mean count at each distinct time, for the mean covariates.
        self.mean_counts: Floats = fitted.x
        sizes = np.diff(fitted.blocks)
        self._block = np.repeat(np.arange(len(sizes)), sizes).take(likelihood.time_index)
        self._loads, self._expected = loads, loads * fitted.x.take(likelihood.time_index)
        self.loglike = float(
            likelihood.observed @ log_risk
            + xlogy(likelihood.by_time, fitted.x).sum()
            - likelihood.by_time.sum()
        )
        self.score = rows.x @ (likelihood.observed - self._expected)

    @cached_property
    def information(self) -> Floats:
        """Minus the Hessian of the profile, with the blocks as they are."""
        return (self._centred * self._expected) @ self._centred.T

    def score_by_row(self) -> Floats:
        """Split `score` among the rows, allowing for the estimation of the mean function."""
        return self._centred * (self._likelihood.observed - self._expected)

    @cached_property
    def _centred(self) -> Floats:
        """The covariates, less their risk-weighted mean in each row's block."""
        x, totals = self._likelihood.rows.x, total_by(self._block, self._loads)
        means = [total_by(self._block, column * self._loads) / totals for column in x]
        return x - np.reshape(means, (len(x), len(totals))).take(self._block, axis=1)
