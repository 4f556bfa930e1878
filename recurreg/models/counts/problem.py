"""From rows to the likelihood of their counts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from recurreg._base import Bools, Floats, Ints
from recurreg.core import checks
from recurreg.core.parametric import Coordinates, ParametricProblem, centred_design
from recurreg.core.records import FRAILTY_VARIANCE, ModelData, ModelInfo
from recurreg.core.spells import opens_spell
from recurreg.data.columns import and_others
from recurreg.data.exposure import Exposure
from recurreg.data.recur import event_counts, locate
from recurreg.data.timeline import Timeline
from recurreg.errors import DataError, RecurregError, count, quote, warn
from recurreg.numerics.blocks import total_by
from recurreg.numerics.counts.likelihood import (
    LEVEL,
    SHAPE,
    VARIANCE,
    CountLikelihood,
    CountRows,
    Evaluation,
)
from recurreg.numerics.counts.pseudo_likelihood import PseudoLikelihood
from recurreg.numerics.rank import first_dependent

DISPERSION = "dispersion"
NO_LIKELIHOOD = (
    "baseline='step' maximises a pseudo-likelihood, so it has no AIC, BIC, log-likelihood or "
    "likelihood ratio. Use wald_test or wald_test_terms, or baseline='weibull'."
)
#: The likelihood with a frailty keeps a term for each count up to the largest.
_MOST_EVENTS_OF_A_UNIT = 10_000_000


@dataclass(frozen=True, eq=False)
class CountProblem(ParametricProblem):
    """Counts whose mean grows with age at a constant rate, or as a power law."""

    likelihood: CountLikelihood

    @classmethod
    def of_totals(cls, data: ModelData) -> Self:
        """Add up each unit's events and its time at risk, for as long as its covariates hold."""
        line, complete = Timeline(data.rows), data.covariates.blanks.complete
        exposure, notes = Exposure.in_service(line)
        opens = opens_spell(data, line)
        spell, first = np.cumsum(opens) - 1, line.arrange(np.arange(len(complete)))[opens]
        counts = total_by(spell, line.arrange(event_counts(data.rows) * exposure.event))
        lengths, row = total_by(spell, line.stop - line.start), (np.cumsum(complete) - 1)[first]
        in_use = complete[first] & (data.weights_or_ones[row] > 0)
        if (timeless := in_use & (lengths == 0) & (counts > 0)).any():
            notes.append(
                f"{count(int(counts[timeless].sum()), 'event')} came with no time at risk, and the "
                "estimates leave such events out."
            )
            warn(f"{notes[-1]} See {locate(data.rows, first[timeless.argmax()])}.")
        kept = in_use & (lengths > 0)
        row, lengths, counts = row[kept], lengths[kept], counts[kept]
        checks.require_events(data, counts > 0)
        if len(np.unique(data.units[row])) < 2:
            raise DataError(
                "NegativeBinomial compares the totals of several units, and there is one. For one "
                "unit, fit PanelCounts to counts, or VirtualAge to the times of its events."
            )
        # Given its total, a unit's events fall on its spells as a multinomial. The constant takes
        # that part relative to an even spread, so that fits with any covariates can be compared.
        weights, unit = data.weights_or_ones[row], data.units[row]
        totals, times = total_by(unit, counts)[unit], total_by(unit, lengths)[unit]
        terms = xlogy(counts, times / lengths) - gammaln(totals + 1) * lengths / times
        names = ["Intercept", *data.column_names, DISPERSION]
        spans = np.array([0 * lengths, lengths])
        return cls._of("NegativeBinomial", data, names, row, spans, counts, weights @ terms, notes)

    @classmethod
    def of_inspections(cls, data: ModelData, frailty: str | None, is_step: bool = False) -> Self:
        """Take each row as one interval between inspections."""
        line, complete = Timeline(data.rows), data.covariates.blanks.complete
        order = line.arrange(np.arange(len(complete)))
        row = (np.cumsum(complete) - 1)[order]
        kept = complete[order] & ~line.instant & (data.weights_or_ones[row] > 0)
        row, spans = row[kept], np.array([line.start, line.stop])[:, kept]
        counts = event_counts(data.rows)[order[kept]]
        checks.require_events(data, counts > 0)
        names = data.column_names
        if not is_step:
            names = [*names, "shape", "scale", *[FRAILTY_VARIANCE] * bool(frailty)]
        constant = -data.weights_or_ones[row] @ gammaln(counts + 1)
        problem = cls._of("PanelCounts", data, names, row, spans, counts, constant, [], frailty)
        if is_step:
            problem.require_whole_lives()
        else:
            _require_several_ages(problem.likelihood.rows)
        return problem

    @classmethod
    def _of(
        cls,
        name: str,
        data: ModelData,
        names: list[str],
        row: Ints,
        spans: Floats,
        counts: Floats,
        constant: float,
        notes: list[str],
        frailty: str | None = "gamma",
    ) -> Self:
        is_steady = name == "NegativeBinomial"
        law, x, offset = centred_design(name, data, row, float(spans[1].mean()))
        start, stop = spans / law.typical_age
        rows = CountRows(start, stop, counts, x, offset, data.weights_or_ones[row], data.units[row])
        if frailty:
            checks.require_whole_units(data)
            if (most := total_by(rows.unit, counts).max()) > _MOST_EVENTS_OF_A_UNIT:
                raise DataError(
                    f"A unit has {most:,.0f} events, past the limit of {_MOST_EVENTS_OF_A_UNIT:,}. "
                    "Check that the column holds counts."
                )
        likelihood = CountLikelihood(rows, not is_steady, bool(frailty))
        held = np.where(likelihood.bounds.is_free, np.nan, likelihood.bounds.low)
        info = ModelInfo.of(name, data, names, total_by(row, counts, len(data)), frailty=frailty)
        coordinates = Coordinates(law, held, 0, has_intercept=is_steady)
        return cls(data, info, notes, coordinates, row, float(constant), likelihood)

    def at(self, coef: Floats) -> Evaluation:
        """Evaluate the log-likelihood and its derivatives."""
        if coef[VARIANCE] < 0:
            raise RecurregError(f"{self.info.names[VARIANCE]} cannot be negative.")
        return self.likelihood.at(coef)

    def coefficients(self, params: Floats) -> Floats:
        """Turn parameters into coefficients, unless they are those of a step baseline."""
        if len(params) != len(self.coordinates.places):
            raise RecurregError(NO_LIKELIHOOD)
        return super().coefficients(params)

    def fingerprint(self) -> tuple[str, list[float]]:
        """Summarise the counts and the times that they are for."""
        rows, scale = self.likelihood.rows, self.coordinates.law.typical_age
        exposure = scale * float(rows.weights @ (rows.stop - rows.start))
        return self.info.name, [self.info.nobs, self.info.total_events, exposure]

    def pseudo_likelihood(self) -> PseudoLikelihood:
        """Set up the pseudo-likelihood, and refuse a covariate that it cannot estimate."""
        likelihood, x = PseudoLikelihood(self.likelihood.rows), self.likelihood.rows.x
        information = likelihood.at(np.zeros(len(x))).information
        is_constant = np.diag(information) <= 1e-11 * (x**2 @ likelihood.observed)
        if len(x) and (found := first_dependent(information, is_constant)):
            raise checks.redundancy(self.data, *found, "the units inspected at similar ages")
        return likelihood

    def require_whole_lives(self) -> None:
        """Refuse late entry, holes, and covariates that change, as the step estimate must."""
        rows, places = self.likelihood.rows, np.flatnonzero(self.data.covariates.blanks.complete)
        opens = np.diff(rows.unit, prepend=-1) != 0

        def refuse(flagged: Bools, fault: str, reason: str) -> None:
            if flagged.any():
                where = locate(self.data.rows, places[self.row[flagged.argmax()]])
                raise DataError(
                    f"{fault} {where}{and_others(flagged)}. baseline='step' needs {reason}. Use "
                    "baseline='weibull', which does not."
                )

        since_new = "each unit's count since age 0"
        refuse(opens & (rows.start > 0), "Late entry: counting begins after age 0 in", since_new)
        has_hole = ~opens & (rows.start > np.roll(rows.stop, 1))
        refuse(has_hole, "A hole, or a row that is left out, comes before", since_new)
        columns = dict(zip(map(quote, self.data.column_names), rows.x, strict=True))
        for name, values in {**columns, "The offset": rows.offset}.items():
            changes = ~opens & (values != np.roll(values, 1))
            refuse(changes, f"{name} changes within a unit, in", "covariates that are fixed")


def _require_several_ages(rows: CountRows) -> None:
    """Refuse intervals from which the shape cannot be estimated."""
    coef = np.zeros(len(rows.x) + 3)
    coef[SHAPE] = 1
    poisson = CountLikelihood(rows, has_shape=True, has_frailty=False)
    order = [LEVEL, *range(len(rows.x)), SHAPE]
    information = poisson.at(coef).expected_information[np.ix_(order, order)]
    found = first_dependent(information, np.diag(information) <= 1e-20 * information[0, 0])
    if found and found[0] == len(order) - 1:
        raise DataError(
            "The shape cannot be estimated: units with the same covariates are all counted "
            "over the same ages. Add inspections at other ages, or fit NegativeBinomial, which "
            "takes the rate to be constant."
        )
