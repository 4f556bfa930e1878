"""What a fit means, in plain words. Each sentence must be true of every fit that can produce it."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from recurreg._base import Floats
from recurreg.core import rechecks, summary
from recurreg.core.records import Fit, ModelInfo
from recurreg.formula.design import FormulaDesign
from recurreg.tables import number, p_value

_MOST_SENTENCES = 15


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


@dataclass(frozen=True)
class Evidence:
    """What the sentences about a fit are drawn from."""

    table: pd.DataFrame
    """The coefficient table of the summary, with 95% intervals."""
    effects: list[Effects]
    joint_pvalue: Callable[[list[str]], float]
    """Test that some parameters are all zero."""
    own: dict[str, str]
    """The family's own sentences. One under a parameter's name replaces the usual sentence."""
    caveats: list[rechecks.Caveat]


def meaning(fit: Fit[Any], evidence: Evidence) -> list[str]:
    """Say what each estimate tells, and how surely. Reasons for doubt come first."""
    said = {**evidence.own, **_coefficient_sentences(fit.info, evidence, without=evidence.own)}
    if fit.info.frailty:
        name = fit.info.names[fit.frailty_place]
        said.setdefault(name, _frailty(evidence.table.loc[name]))
    for caveat in evidence.caveats:
        for name in said.keys() & caveat.names:
            said[name] += f" {caveat.reminder}: see above."
    sentences = [] if fit.converged else ["The fit did not converge. Do not rely on what follows."]
    sentences += [*(caveat.text for caveat in evidence.caveats), *said.values()]
    return sentences or ["The model has no coefficient; its baseline is the whole of it."]


def _frailty(row: pd.Series) -> str:
    variance, _, _, pvalue, lower, _ = row
    # The summary's test allows for the boundary, so it can reject where the interval reaches 0.
    if lower > 0 or pvalue < 0.05:
        return (
            "Units differ for reasons that the model does not see: the standard deviation of their "
            f"rates is {variance**0.5:.0%} of the average for units like them."
        )
    return "The data do not show that some units fail more readily than others like them."


def _coefficient_sentences(
    info: ModelInfo, evidence: Evidence, without: Collection[str]
) -> dict[str, str]:
    """Word each coefficient that can be read alone, and test each curve as a whole."""
    rows, said = dict(zip(info.names, evidence.table.to_numpy()[:, [0, -2, -1]], strict=True)), {}
    for effects in evidence.effects:
        terms, prefix = effects.terms, effects.prefix
        read = {term: _columns_read(term, info) for term in terms}
        for term, columns in terms.items():
            if prefix + columns[0] in without:
                continue
            if _is_curve(columns):
                pvalue = evidence.joint_pvalue([prefix + each for each in columns])
                said[prefix + term] = _curve(term, len(columns), pvalue, effects)
                continue
            is_alone = not any(read[term] & read[other] for other in terms if other != term)
            for column in columns:
                word = _alone if is_alone else _entangled
                said[prefix + column] = word(column, rows[prefix + column], effects)
    if (rest := len(said) - _MOST_SENTENCES) > 0:
        said = dict(list(said.items())[:_MOST_SENTENCES])
        said[""] = f"The summary has the other coefficients, at least {rest:,} more."
    return said


def multiplies(subject: str, values: Floats, where: str = "", what: str | None = None) -> str:
    """Word a log hazard ratio and the ends of its interval. `where` says what it compares."""
    ratio, least, most = summary.estimate_and_ends(values, as_ratio=True)
    return (
        f"{subject} multiplies {what or 'the failure rate'} by {ratio} (95% interval: {least} to "
        f"{most}){where}.{_doubt(values)}"
    )


def _alone(column: str, values: Floats, effects: Effects) -> str:
    is_level = "[T." in column and ":" not in re.sub(r"\[.*?\]|\(.*\)", "", column)
    subject = f"Against the reference level, {column}" if is_level else f"One more unit of {column}"
    if effects.are_ratios:
        return multiplies(
            subject, values, effects.of_what and f", for events{effects.of_what}", effects.quantity
        )
    estimate, low, high = map(number, values)
    return (
        f"{subject} adds {estimate} events{effects.of_what} per unit of time (95% interval: "
        f"{low} to {high}).{_doubt(values)}"
    )


def _entangled(column: str, values: Floats, effects: Effects) -> str:
    value, least, most = summary.estimate_and_ends(values, effects.are_ratios)
    kind = "hazard ratio" if effects.are_ratios else "hazard difference"
    kind += effects.of_what and f" for events{effects.of_what}"
    kind = f"ratio of {effects.quantity}" if effects.quantity else kind
    return (
        f"For {column}, the {kind} is {value} (95% interval: {least} to {most}). It is one part "
        "of an effect that takes several coefficients, so do not read it alone."
    )


def _curve(term: str, n_columns: int, pvalue: float, effects: Effects) -> str:
    what = effects.quantity or f"the rate of events{effects.of_what}"
    return (
        f"The {n_columns} coefficients of {term} have meaning only together. The data "
        f"{'show' if pvalue < 0.05 else 'do not show'} that the term affects {what} "
        f"(Wald test, p: {p_value(pvalue)})."
    )


def _doubt(values: Floats) -> str:
    return " The data are also consistent with no effect." if values[1] <= 0 <= values[2] else ""


def _is_curve(columns: list[str]) -> bool:
    """Tell whether columns form a basis, as a spline's do, and are not levels of a factor."""
    return len(columns) > 1 and not all("[T." in each for each in columns)


def _columns_read(term: str, info: ModelInfo) -> set[str]:
    """Find the columns of the data that a term names. Terms that share one cannot move alone."""
    if not isinstance(info.design, FormulaDesign):
        return set(term.split(":"))
    names = map(str, info.design.columns)
    return {name for name in names if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", term)}
