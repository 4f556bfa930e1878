"""What a fit means, in plain words. Each sentence must be true of every fit that can produce it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from recurreg._base import Floats
from recurreg.core import rechecks, summary
from recurreg.core.records import Fit, ModelData, ModelInfo
from recurreg.core.report.comparisons import Comparison, Covariate, covariates_of, usual_step
from recurreg.core.report.wording import joined
from recurreg.formula.design import FormulaDesign
from recurreg.tables import p_value, readable

#: The most comparisons that are given for one covariate, and the most sentences for all of them.
_MOST_COMPARISONS, _MOST_SENTENCES = 8, 24
#: An interval for a ratio says nothing if its upper end is this many times its lower.
_UNINFORMATIVE = 1e4
#: With fewer units, it means little to speak of the worst tenth of them.
_FEWEST_FOR_A_TENTH = 20
_CAUTION = " Treat this with caution: the appendix says why."
_Z = stats.norm.isf(0.025)


@dataclass(frozen=True)
class Effects:
    """The coefficients of the covariates on one kind of event."""

    terms: Mapping[str, list[str]]
    """The columns of each term."""
    prefix: str = ""
    """What comes before the name of a column in the name of its parameter."""
    of_what: str = ""
    """Words that follow "events" to name their kind, such as " of the cause leak"."""
    are_ratios: bool = True
    """Whether the coefficients are log hazard ratios. If not, they are hazard differences."""
    quantity: str | None = None
    """What the ratios multiply, such as "the hazard of death", if not the rate of events."""

    @property
    def subject(self) -> str:
        """The quantity that the covariates act on."""
        rate = f"the rate of events{self.of_what}" if self.of_what else "the failure rate"
        return self.quantity or rate


@dataclass(frozen=True)
class Evidence:
    """What the sentences about a fit are drawn from."""

    table: pd.DataFrame
    """The coefficient table of the summary, with 95% intervals."""
    covariance: Floats
    effects: list[Effects]
    own: dict[str, str]
    """The family's own sentences. One under a parameter's name replaces the usual sentence."""
    caveats: list[rechecks.Caveat]


#: A sentence, and the parameters that it rests on.
_Finding = tuple[str, list[str]]


def meaning(fit: Fit[Any], evidence: Evidence, data: ModelData | None) -> list[str]:
    """Say what each estimate tells, and how surely.

    `data` are the rows as the formula coded them. They may have columns that the fit left out.
    """
    found = [(sentence, [name]) for name, sentence in evidence.own.items()]
    of_covariates = _covariate_findings(fit.info, evidence, data)
    found += islice(of_covariates, _MOST_SENTENCES)
    if next(of_covariates, None):
        found.append(("The appendix has the other effects.", []))
    if fit.info.frailty and (name := fit.info.names[fit.frailty_place]) not in evidence.own:
        found.append((_frailty(evidence.table.loc[name], fit.info.n_units), [name]))

    sentences = [] if fit.converged else ["The fit did not converge. Do not rely on what follows."]
    doubted = {name for caveat in evidence.caveats for name in caveat.names}
    return sentences + [text + _CAUTION * bool(doubted & set(names)) for text, names in found]


def multiplies(subject: str, values: Floats, where: str = "", what: str | None = None) -> str:
    """Word a log hazard ratio and the ends of its interval. `where` says what it compares."""
    ratio, interval = _written(values, as_ratio=True)
    what = what or "the failure rate"
    return f"{subject} multiplies {what} by {ratio} {interval}{where}.{_doubt(values)}"


def _frailty(row: pd.Series, n_units: int) -> str:
    variance, _, _, pvalue, lower, _ = row
    # The summary's test allows for the boundary, so it can reject where the interval reaches 0.
    if not (lower > 0 or pvalue < 0.05):
        return "The data do not show that some units fail more readily than others like them."
    sentence = "Units differ for reasons that the model does not see"
    worst = stats.gamma.isf(0.1, 1 / variance, scale=variance)
    if worst < 1.1 or n_units < _FEWEST_FOR_A_TENTH:
        return f"{sentence}, with a standard deviation of {variance**0.5:.0%} of the average rate."
    times = readable(worst, 2)
    return f"{sentence}: one in ten has at least {times} times the average rate for its kind."


def _covariate_findings(
    info: ModelInfo, evidence: Evidence, data: ModelData | None
) -> Iterator[_Finding]:
    """Word each column of the data. A term that cannot be read that way is worded by itself."""
    columns = info.covariate_names if data is None else list(data.covariates.columns)
    readers = [_Reader(evidence, each, columns) for each in evidence.effects]
    terms = {term: each for x in evidence.effects for term, each in x.terms.items()}
    terms |= {} if data is None else data.covariates.terms
    done: set[str] = set()
    for read, covariate in [] if data is None else covariates_of(data):
        if covariate and not any(name in evidence.own for term in read for name in terms[term]):
            done.update(read)
            for reader in readers:
                yield from reader.findings(covariate)
    for reader in readers:
        prefix = reader.effects.prefix
        for term, names in reader.effects.terms.items():
            # A model's own terms, such as the number of past events, are for its family to word.
            names = [x for x in names if x in columns and prefix + x not in evidence.own]
            if names and term not in done:
                yield from reader.term_findings(term, names, info, data)


@dataclass(frozen=True)
class _Reader:
    """Turns comparisons into sentences, with the coefficients of one kind of event."""

    evidence: Evidence
    effects: Effects
    columns: list[str]

    def findings(self, covariate: Covariate) -> Iterator[_Finding]:
        """Say whether the effect of a covariate is a curve or interacts, and give its sizes."""
        name, subject = covariate.name, self.effects.subject
        if covariate.curve is not None:
            opening = f"The effect of {name} is fitted as a curve, so no one step describes it."
            yield self._tested(opening, covariate.curve, f"it affects {subject}")
        if covariate.interaction is not None and covariate.interaction.any():
            opening = f"The model lets the effect of {name} depend on {joined(covariate.partners)}."
            yield self._tested(opening, covariate.interaction, "it does")
        yield from map(self._finding, covariate.comparisons[:_MOST_COMPARISONS])
        if len(covariate.comparisons) > _MOST_COMPARISONS:
            yield f"The appendix has the other effects of {name}.", []

    def term_findings(
        self, term: str, names: list[str], info: ModelInfo, data: ModelData | None
    ) -> Iterator[_Finding]:
        """Word a term from its columns' names, as for a matrix or a fit without its rows."""
        rows = np.array([np.equal(self.columns, name) for name in names], dtype=float)
        others = [each for each in self.effects.terms if each != term]
        is_alone = not any(_columns_read(term, info) & _columns_read(x, info) for x in others)
        levels = [re.fullmatch(rf"{re.escape(term)}\[T\.(.*)\]", name) for name in names]
        if is_alone and all(levels):
            named = [each[1] for each in levels if each]
            design = info.design
            known = design.levels.get(term, []) if isinstance(design, FormulaDesign) else []
            base = next((str(x) for x in known if str(x) not in named), "the reference level")
            for level, row in zip(named, rows, strict=True):
                yield self._finding(Comparison(f"{term} is {level}", f"{term} is {base}", row))
        elif is_alone and len(names) == 1:
            step, words = _step(term, None if data is None else data.covariates.columns[names[0]])
            yield self._finding(Comparison(words, None, step * rows[0]))
        else:
            opening = f"The term {term} is part of an effect that takes several coefficients."
            yield self._tested(opening, rows, f"it affects {self.effects.subject}")

    def _finding(self, comparison: Comparison) -> _Finding:
        effects, (subject, against) = self.effects, (comparison.subject, comparison.against)
        names, values = self._estimate(comparison)
        among = comparison.setting and f"among units whose {comparison.setting}, "
        if not np.ptp(values) < (np.log(_UNINFORMATIVE) if effects.are_ratios else np.inf):
            pair = f"units whose {subject} compare with those whose {against}"
            question = f"how {pair}" if against else f"the effect of {subject}"
            return _capital(f"{among}the events are too few to tell {question}."), names
        size, interval = _written(values, effects.are_ratios)
        extra = f"{size} events{effects.of_what} per unit of time"
        if against is None:
            change = f"multiplies {effects.subject} by {size}"
            claim = f"{subject} {change if effects.are_ratios else f'adds {extra}'}"
        elif effects.are_ratios:
            claim = f"units whose {subject} have {size} times {effects.subject} of those whose "
            claim += against
        else:
            claim = f"against units whose {against}, the rate of those whose {subject} differs by "
            claim += extra
        return _capital(f"{among}{claim} {interval}.{_doubt(values)}"), names

    def _estimate(self, comparison: Comparison) -> tuple[list[str], Floats]:
        """Give the parameters of a comparison, and its estimate with the ends of its interval."""
        names, (weights,), beta, covariance = self._involved(comparison.difference[None, :])
        if len(names) == 1 and np.isfinite(beta).all():  # the fit's own may not be a Wald interval
            ends = np.sort(weights * self.evidence.table.loc[names[0]].iloc[-2:].to_numpy())
        else:
            margin = _Z * np.sqrt(np.abs(weights @ covariance @ weights))
            ends = weights @ beta + np.array([-margin, margin])
        return names, np.append(weights @ beta, ends) + comparison.offset

    def _tested(self, opening: str, differences: Floats, claim: str) -> _Finding:
        """Follow a sentence with a Wald test that some differences between rows have no effect."""
        names, weights, beta, covariance = self._involved(differences)
        errors = np.sqrt(np.abs(np.diag(covariance)))
        if not (np.isfinite(covariance).all() and errors.all()):
            return opening, names
        basis = linalg.orth((weights * errors).T, 1e-9).T / errors
        sizes = basis @ beta
        statistic = sizes @ linalg.pinvh(basis @ covariance @ basis.T) @ sizes
        pvalue = stats.chi2.sf(statistic, len(sizes))
        verb, value = "show" if pvalue < 0.05 else "do not show", p_value(pvalue)
        value = value.replace("<", "< ") if "<" in value else f"= {value}"
        return f"{opening} The data {verb} that {claim} (p {value}).", names

    def _involved(self, differences: Floats) -> tuple[list[str], Floats, Floats, Floats]:
        """Keep the columns that differ. One that the fit left out has a coefficient of NaN."""
        table, kept = self.evidence.table, np.flatnonzero(differences.any(axis=0))
        names = [self.effects.prefix + self.columns[each] for each in kept]
        places = table.index.get_indexer(pd.Index(names, dtype=object))
        beta = np.append(table.iloc[:, 0], np.nan)[places]
        covariance = np.pad(self.evidence.covariance, (0, 1), constant_values=np.nan)
        return names, differences[:, kept], beta, covariance[np.ix_(places, places)]


def _step(term: str, values: Floats | None) -> tuple[float, str]:
    """Choose and word a step in a term that is one column of the design matrix."""
    if logged := re.fullmatch(r"(?:np\.)?log\((\w+)\)", term):
        return np.log(2), f"twice the {logged[1]}"
    step = 1.0 if values is None else usual_step(values)
    return step, f"an increase of {readable(step)} in {term}"


def _written(values: Floats, as_ratio: bool) -> tuple[str, str]:
    """Write an estimate, and its interval in brackets, without exponents."""
    texts = summary.estimate_and_ends(values, as_ratio)
    size, low, high = (readable(float(each)) if "e" in each else each for each in texts)
    return size, f"(95% interval: {low} to {high})"


def _doubt(values: Floats) -> str:
    return " The data are also consistent with no effect." if values[1] <= 0 <= values[2] else ""


def _capital(sentence: str) -> str:
    return sentence[0].upper() + sentence[1:]


def _columns_read(term: str, info: ModelInfo) -> set[str]:
    """Find the columns of the data that a term reads. Terms that share one cannot move alone."""
    if isinstance(info.design, FormulaDesign):
        return set(info.design.columns_by_term.get(term, []))
    return set(term.split(":"))
