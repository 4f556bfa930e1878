"""What the coefficients of the covariates mean, in plain words."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from recurreg._base import Floats
from recurreg.models.summary import estimate_and_ends
from recurreg.tables import number, p_value

_MOST_SENTENCES = 15


def coefficient_sentences(fit: Any, without: Collection[str]) -> dict[str, str]:
    """Word each coefficient that can be read alone, and test each curve as a whole."""
    model, said = fit.model, {}
    terms = getattr(model, "_covariate_terms", model._terms)
    read = {term: _columns_read(term, model) for term in terms}
    rows = dict(zip(model.exog_names, np.column_stack([fit.params, fit.conf_int()]), strict=True))
    for cause in [None] if fit._is_multiplicative else fit.causes:
        prefix, of_cause = ("", "") if cause is None else (f"{cause}:", f" of the cause {cause}")
        for term, columns in terms.items():
            if columns[0] in without:
                continue
            if _is_curve(columns):
                said[prefix + term] = _curve(fit, term, [prefix + x for x in columns], of_cause)
                continue
            is_alone = not any(read[term] & read[other] for other in terms if other != term)
            for column in columns:
                subject = _subject(column) if is_alone else None
                effect = multiplies if cause is None else _adds
                said[prefix + column] = (
                    effect(subject, rows[prefix + column], of_cause)
                    if subject
                    else _entangled(column, rows[prefix + column], of_cause)
                )
    if (rest := len(said) - _MOST_SENTENCES) > 0:
        said = dict(list(said.items())[:_MOST_SENTENCES])
        said[""] = f"The summary has the other coefficients, at least {rest:,} more."
    return said


def multiplies(subject: str, values: Floats, where: str = "") -> str:
    """Word a log hazard ratio and its two ends. `where` says which rates it compares."""
    ratio, least, most = estimate_and_ends(values, as_ratio=True)
    return (
        f"{subject} multiplies the failure rate by {ratio} (95% interval: {least} to {most})"
        f"{where}.{_doubt(values)}"
    )


def _adds(subject: str, values: Floats, of_cause: str) -> str:
    estimate, low, high = map(number, values)
    return (
        f"{subject} adds {estimate} events{of_cause} per unit of time (95% interval: "
        f"{low} to {high}).{_doubt(values)}"
    )


def _entangled(column: str, values: Floats, of_cause: str) -> str:
    value, least, most = estimate_and_ends(values, as_ratio=not of_cause)
    kind = f"hazard difference for events{of_cause}" if of_cause else "hazard ratio"
    return (
        f"For {column}, the {kind} is {value} (95% interval: {least} to {most}). It is one part "
        "of an effect that takes several coefficients, so do not read it alone."
    )


def _curve(fit: Any, term: str, names: list[str], of_cause: str) -> str:
    pvalue = float(fit.wald_test(fit._all_zero(names), scalar=True).pvalue)
    return (
        f"The {len(names)} coefficients of {term} have meaning only together. The data "
        f"{'show' if pvalue < 0.05 else 'do not show'} that the term affects the rate of events"
        f"{of_cause} (Wald test, p: {p_value(pvalue)})."
    )


def _doubt(values: Floats) -> str:
    return " The data are also consistent with no effect." if values[1] <= 0 <= values[2] else ""


def _subject(column: str) -> str:
    if "[T." in column and ":" not in re.sub(r"\[.*?\]|\(.*\)", "", column):
        return f"Against the reference level, {column}"
    return f"One more unit of {column}"


def _is_curve(columns: list[str]) -> bool:
    """Tell a basis, such as a spline's or a set of contrasts, from levels against a reference."""
    return len(columns) > 1 and not all("[T." in each for each in columns)


def _columns_read(term: str, model: Any) -> set[str]:
    """Find the columns of the data that a term names. Terms that share one cannot move alone."""
    if model.formula is None:
        return set(term.split(":"))
    names = map(str, model._design.columns)
    return {name for name in names if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", term)}
