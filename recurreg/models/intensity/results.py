"""The results of a proportional-intensity fit."""

import numpy as np

from recurreg.models.intensity.diagnostics import Diagnostics
from recurreg.models.intensity.words import Words
from recurreg.models.summary import Labels, blank_notes, coefficient_table, data_facts
from recurreg.tables import Panel, Summary, interval_headers, p_value, ratio


class IntensityResults(Diagnostics, Words):
    """A fitted `EGFRR`, `AndersenGill`, `PWP` or `PenaHollander` model.

    It behaves as statsmodels' results do. Every curve and prediction is a function of age on the
    model's own time scale: for EGFRR, the time since the gap began.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By name: any ``gamma``, the covariates, and any ``frailty_variance``.
    llf, llnull : float
        The log-likelihood at the estimate, and with every parameter at zero.
    nobs, n_units, n_events : int
        The rows, units and events in the likelihood.
    cov_type : str
        ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.
    on_boundary : list of str
        ``["frailty_variance"]`` if that is estimated at 0. Its `bse` is then the length of its
        95% profile interval over 1.96.
    converged : bool
        False after a warning of separation or non-convergence.
    """

    def _summary(self, labels: Labels, alpha: float) -> Summary:
        model = self.model
        left = {**labels.response, **data_facts(self), "Ties": model.ties.title()}
        panels = [Panel.of_facts(left, {**model._own_facts(), **self._fit_facts()})]
        table, tests = coefficient_table(self, labels, alpha), self.global_tests()
        if model.frailty:
            table.iloc[-1, 2:4] = np.nan  # 0 is a boundary
            tests.loc["frailty_variance = 0"] = [*self.frailty_test(), 1]
        if self.df_model:
            panels.append(Panel.of_coefficients(table))
        if size := len(self._coefficients):
            ratios = self.hazard_ratios(alpha).set_axis(labels.parameters[:size])
            ratios = ratios.rename(index={"gamma": "rho = exp(gamma)"} if model._wear.names else {})
            headers = ["hazard ratio", *interval_headers(alpha)]
            panels.append(Panel.of_numbers(ratios.set_axis(headers, axis=1), [ratio] * 3))
        if len(tests):
            tests = tests[["statistic", "df", "pvalue"]].set_axis(["chi2", "df", "P>chi2"], axis=1)
            panels.append(Panel.of_numbers(tests, ["{:.3f}".format, "{:g}".format, p_value]))
        notes = [*self._problems, *self._caveat_notes(alpha), *model._notes, *blank_notes(model)]
        return Summary(labels.title, panels, [*notes, *self._method_notes()])

    def _fit_facts(self) -> dict[str, str]:
        kind = "marginal" if self.model.frailty else "partial"
        return {
            f"Log {kind} likelihood": f"{self.llf:.3f}",
            "AIC": f"{self.aic:.3f}",
            "BIC": f"{self.bic:.3f}",
            "Converged": "yes" if self.converged else "NO",
        }

    def _method_notes(self) -> list[str]:
        notes = []
        if self.on_boundary:
            notes.append(
                "The frailty variance is on the boundary, at 0: the units differ no more than "
                "chance would have it."
            )
        if self.model.frailty and self.cov_type == "nonrobust":
            notes.append("The frailty variance has a profile-likelihood interval.")
        if self.cov_type != "nonrobust":
            robust = "Wald test allows" if self.model.frailty else "Wald and score tests allow"
            notes.append(f"The {robust} for clustering; the likelihood ratio does not.")
        return notes
