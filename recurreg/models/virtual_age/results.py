"""The results of a virtual-age fit, and their summary."""

import numpy as np

from recurreg.errors import count
from recurreg.models.summary import Labels, blank_notes, coefficient_table, data_facts
from recurreg.models.virtual_age.comparisons import Comparisons
from recurreg.models.virtual_age.parameters import EFFECTS
from recurreg.models.virtual_age.units import Units
from recurreg.models.virtual_age.words import Words
from recurreg.tables import Panel, Summary, interval_headers, p_value, ratio

_MEMORIES = {1: "1 (Kijima I)", np.inf: "infinite (Kijima II)"}
_BASELINES = {"weibull": "Weibull", "loglinear": "log-linear"}


class VirtualAgeResults(Comparisons, Units, Words):
    """A fitted `VirtualAge` model. It behaves as statsmodels' results do.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By name: the free effects, the covariates, the parameters of the baseline, and any
        ``frailty_variance``.
    theta, theta_pm : float
        The effects, whether estimated or held.
    llf : float
        The log-likelihood; for a kernel baseline, the sum of the log intensities at the events.
    bandwidth : float or None
        That of a kernel baseline, whether given or cross-validated.
    on_boundary, undetermined : list of str
        The parameters that are estimated at an end of their range, and the effects that the data
        do not identify. Their intervals come from the profile, and their `bse` is the longer arm
        of the 95% interval over 1.96.
    nobs, n_units, n_events : int
        The rows, units and events in the likelihood.
    cov_type : str
        ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.
    converged : bool
        False after a warning of separation or non-convergence.
    """

    def _summary(self, labels: Labels, alpha: float) -> Summary:
        model, parameters = self.model, self._parameters
        table = coefficient_table(self, labels, alpha)
        is_shown, is_covariate = np.ones(self.df_model, bool), np.zeros(self.df_model, bool)
        is_shown[parameters.baseline], is_covariate[parameters.beta] = (
            model.baseline != "spline",
            True,
        )
        table.loc[~is_covariate, ["z", "P>|z|"]] = np.nan  # 0 is a boundary, or of no interest

        panels = [Panel.of_facts({**labels.response, **self._data_facts()}, self._fit_facts())]
        if is_shown.any():
            panels.append(Panel.of_coefficients(table[is_shown]))
        if is_covariate.any():
            ratios = self.hazard_ratios(alpha).set_axis(labels.parameters[parameters.beta])
            headers = ["hazard ratio", *interval_headers(alpha)]
            panels.append(Panel.of_numbers(ratios.set_axis(headers, axis=1), [ratio] * 3))
        tests = self._boundary_tests()
        if tests:
            panels.append(Panel(tests, ["LR chi2", "P>chi2"]))
        notes = [*self._problems, *self._falling_notes(), *self._caveat_notes(alpha)]
        notes += [*self._method_notes(bool(tests)), *model._notes, *blank_notes(model)]
        return Summary(labels.title, panels, notes)

    def _data_facts(self) -> dict[str, str]:
        facts, preventive = data_facts(self), self.model._rows.pm
        if preventive is not None:
            facts["Preventive actions"] = f"{preventive.sum():,}"
        for name, value in zip(EFFECTS, (self.model.theta, self.model.theta_pm), strict=True):
            if value is not None:
                facts[f"{name} (held)"] = f"{value:g}"
        if self.model.theta_bounds != (0, 1):
            facts["theta_bounds"] = "{:g} to {:g}".format(*self.model.theta_bounds)
        return facts

    def _fit_facts(self) -> dict[str, str]:
        model, method = self.model, self.model._method
        facts = {"Memory": _MEMORIES.get(model.memory, str(model.memory))}
        if method.is_kernel:
            chosen = "" if method.bandwidth else " (cross-validated)"
            facts["Baseline"] = "double kernel" if method.double_kernel else "kernel"
            facts["Bandwidth"] = f"{self.bandwidth:.4g}{chosen}"
            facts["Smoothed profile"] = f"{self.llf:.3f}"
        else:
            size = len(self._parameters.names[self._parameters.baseline])
            facts["Baseline"] = _BASELINES.get(model.baseline, f"spline ({size} coefficients)")
            facts |= {"Log-likelihood": f"{self.llf:.3f}", "AIC": f"{self.aic:.3f}"}
            facts["BIC"] = f"{self.bic:.3f}"
        return {**facts, "Converged": "yes" if self.converged else "NO"}

    def _boundary_tests(self) -> list[list[str]]:
        if self.model._method.is_kernel:
            return []
        tests = {}
        for (name, meaning), statistic, pvalue in self.repair_tests().itertuples():
            value = int(meaning == "as good as new")
            is_unnamed = self._findings.is_younger_worse or name in self.undetermined
            label = ["age unchanged", "back to age 0"][value] if is_unnamed else meaning
            tests[f"{name} = {value} ({label})"] = statistic, pvalue
        if self.model.frailty:
            tests["frailty_variance = 0"] = self._ratio_test(self.df_model - 1, 0.0)
        return [[name, f"{value:.3f}", p_value(p)] for name, (value, p) in tests.items()]

    def _method_notes(self, has_tests: bool) -> list[str]:
        notes, bounded = [], np.array(self._parameters.names)[self._is_profiled]
        if "frailty_variance" in self.on_boundary:
            notes.append(
                "The frailty variance is on the boundary, at 0: the units differ no more than "
                "chance would have it."
            )
        if self._bootstrap:
            resamples = count(len(self._bootstrap.params()), "resample")
            notes.append(
                f"Errors and intervals are from {resamples} of {self._bootstrap.resampled}."
            )
        elif self.cov_type == "nonrobust" and len(bounded):
            notes.append(f"Profile-likelihood intervals: {', '.join(bounded)}.")
        if has_tests:
            but = "" if self.cov_type == "nonrobust" else ", but not for clustering"
            notes.append(f"The likelihood-ratio tests allow for the boundary{but}.")
        return notes
