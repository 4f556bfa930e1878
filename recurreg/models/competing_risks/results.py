"""The results of a competing-risks fit."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from recurreg.errors import count, listing
from recurreg.models.competing_risks.curves import Curves
from recurreg.models.summary import Labels, blank_notes, coefficient_table, data_facts
from recurreg.tables import Panel, Summary, p_value


class CompetingRisksResults(Curves):
    """A fitted `AdditiveCompetingRisks` model. It behaves as statsmodels' results do.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By ``"<cause>:<column>"``.
    causes : pandas.Index
        The known causes, sorted.
    events_by_cause : Series
        How many events each is known to have caused.
    p_known : float
        The share of events whose cause is known.
    nobs, n_units, n_events, n_unknown : int
        The rows, units, events, and events of unknown cause in use.
    cov_type : str
        ``"nonrobust"``, ``"cluster"`` or ``"bootstrap"``.
    """

    def _summary(self, labels: Labels, alpha: float) -> Summary:
        model = self.model
        low, high = self.p_known_conf_int(alpha)
        facts = {
            "Estimator": model.estimator,
            "Events of unknown cause": f"{self.n_unknown:,}",
            "p_known": f"{self.p_known:.3f}",
            f"  {100 * (1 - alpha):g}% interval": f"[{low:.3f}, {high:.3f}]",
            **({} if model.tau is None else {"End of study": f"{model.tau:g}"}),
        }
        by_cause = [
            [f"Cause {cause}", f"{events:,}", f"{events / self.p_known:,.1f}"]
            for cause, events in self.events_by_cause.items()
        ]
        panels = [
            Panel.of_facts({**labels.response, **data_facts(self)}, facts),
            Panel(by_cause, ["known events", "with a share of the unknown"]),
            *self._cause_panels(labels, alpha),
        ]
        notes = [*self._problems, *self._own_notes(), *model._notes, *blank_notes(model)]
        return Summary(labels.title, panels, notes)

    def _own_sentences(self) -> dict[str, str]:
        if not self.n_unknown:
            return {}
        sentence = (
            f"The cause is unknown for {self.n_unknown:,} of the {count(self.n_events, 'event')}. "
            "The estimates allow for that, if causes are missing completely at random."
        )
        if self._missingness.loc["overall", "pvalue"] < 0.05:
            sentence += " They do not seem to be (see Diagnostics), so what follows may be biased."
        return {"unknown causes": sentence}

    def _cause_panels(self, labels: Labels, alpha: float) -> list[Panel]:
        if not self.df_model:
            return []
        table = Panel.of_coefficients(coefficient_table(self, labels, alpha))
        if self._shows_gain:
            gains = zip(table.rows, self._comparison["gain"], strict=True)
            rows = [[*row, f"{gain:.0%}"] for row, gain in gains]
            table = Panel(rows, [*(table.headers or []), "gain"])
        size = len(self.model._covariate_names)
        starts = range(0, self.df_model, size)
        return [replace(table, rows=table.rows[start : start + size]) for start in starts]

    @property
    def _shows_gain(self) -> bool:
        return bool(self.df_model and self.n_unknown and self.model.estimator == "optimal")

    def _own_notes(self) -> list[str]:
        notes, tests = [], self._missingness
        if len(tests) and tests.loc["overall", "pvalue"] < 0.05:
            statistic, pvalue, df = tests.loc["overall"]
            notes.append(
                f"Causes do not seem to be missing completely at random (chi2 = {statistic:.1f} on "
                f"{df:g} df, p: {p_value(pvalue)}), above all by "
                f"{listing([tests['pvalue'].iloc[1:].idxmin()])}. The estimates assume that they "
                "are, and may be biased. See missingness_test()."
            )
        if self._n_negative:
            notes.append(
                f"In {count(self._n_negative, 'row')}, a cause's fitted hazard is negative on "
                "average over the study."
            )
        if self.df_model:
            notes.append("Coefficients are extra events per unit of time.")
        if self._shows_gain:
            notes.append(
                "gain: the extra data that the plain estimator would need to be as precise."
            )
        return notes

    @cached_property
    def _n_negative(self) -> int:
        equations = self.model._equations
        if not self.df_model or self.model._strata:
            return 0
        total = equations.duration.sum()
        rates = equations.jumps()[: len(self.causes)] @ equations.at_risk / total
        excess = self._beta @ (equations.x - equations.x @ equations.duration[:, None] / total)
        return int(np.count_nonzero((rates[:, None] + excess < 0).any(axis=0)))
