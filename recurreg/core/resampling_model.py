"""The `fit` of the models that take Newton steps and offer a bootstrap."""

from typing import Any, Generic, TypeVar

from recurreg.core.model import Model
from recurreg.core.records import Fit
from recurreg.errors import check_keywords, check_whole
from recurreg.seeded_runs import SeededRuns

ModelResults = TypeVar("ModelResults")


class ResamplingModel(Model, Generic[ModelResults]):
    """A model whose only options for fitting are its covariance, its bootstrap and `maxiter`."""

    def fit(
        self,
        cov_type: str | None = None,
        *,
        n_boot: int = 200,
        seed: Any = None,
        n_jobs: int | None = 1,
        progress: bool = True,
        maxiter: int = 100,
        **unknown: Any,
    ) -> ModelResults:
        """Estimate the parameters and their covariance.

        Parameters
        ----------
        cov_type : str, optional
            How to estimate the covariance. ``"nonrobust"`` inverts the information, ``"cluster"``
            is a sandwich over units, and ``"bootstrap"`` resamples units. The last two use the
            groups of any ``cluster()`` term. The model's Notes give its choices and its default.
        n_boot : int
            The number of resamples in a bootstrap.
        seed : int or numpy.random.Generator, optional
            A seed makes the bootstrap repeatable.
        n_jobs : int
            The number of processes for the bootstrap, or -1 for one on each core. It does not
            change the answer.
        progress : bool
            Show a progress bar for the bootstrap, on standard error.
        maxiter : int
            The largest number of Newton steps.

        Returns
        -------
        Results
            The fit, as the results class that the model's Notes name.

        Warns
        -----
        statsmodels.tools.sm_exceptions.ConvergenceWarning
            If an estimate is infinite, or the search did not converge.
        """
        check_keywords(self.fit, unknown)
        check_whole("maxiter", maxiter, least=0)
        repeats = SeededRuns.of(n_boot, seed, n_jobs, progress)
        return self._results(self._estimate(cov_type, repeats, maxiter))

    def _estimate(self, cov_type: str | None, repeats: SeededRuns, maxiter: int) -> Fit[Any]:
        """Check `cov_type` or choose the default, and run the family's estimator."""
        raise NotImplementedError
