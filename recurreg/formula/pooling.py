"""The function ``pool()`` of formulas, which makes one level of all those with few events."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Bools
from recurreg.data import columns
from recurreg.data.table import Table
from recurreg.errors import check_whole, listing, quote, warn

#: The name under which `pool` finds the number of events in each fitted row.
EVENTS = "<events>"
_OTHER, _MIN_EVENTS = "other", 10


def pool(
    column: Any,
    min_events: int = _MIN_EVENTS,
    *,
    _state: dict[str, Any],
    _context: Mapping[str, Any],
) -> pd.Series:
    """Make a category in which the levels with fewer than `min_events` events are one, "other".

    In new rows, a level that the fit never saw is "other" too, if the fit had such a level.
    """
    check_whole("min_events", min_events, least=1)
    column = pd.Series(column)
    codes, values = columns.factorize(column, sort=True)
    labels = [str(columns.int_if_whole(each)) for each in values.tolist()]
    if "kept" not in _state:
        n_events = np.bincount(codes + 1, _context[EVENTS], len(labels) + 1)[1:]  # blanks are -1
        is_kept = _common(column.name, labels, n_events, min_events)
        _state["kept"] = [label for label, keeps in zip(labels, is_kept, strict=True) if keeps]
        _state["has_other"] = not is_kept.all()
    kept = set(_state["kept"])
    if _state["has_other"]:
        labels = [label if label in kept else _OTHER for label in labels]
    levels = dict.fromkeys([*_state["kept"], *labels])
    pooled = pd.Categorical(np.array([*labels, None], dtype=object)[codes], list(levels))
    return columns.with_values(column, pooled)


pool.__is_stateful_transform__ = True  # type: ignore[attr-defined]


def with_pooling(formula: str, data: Any) -> str:
    """Put ``pool()`` around each bare category of a formula in which some level has no event.

    Such a level's coefficient would be infinite, and the fit could not forecast. The events are
    taken from the column ``event``; with no such column, the formula is returned as it is.
    """
    table, (left, tilde, right) = Table(data), formula.partition("~")
    if "event" not in table or columns.kind_of(table["event"]) != "number":
        return formula
    is_event = columns.as_numbers(table["event"]) == 1

    def pooled(term: re.Match[str]) -> str:
        name, before = term[0].strip("`"), right[: term.start()]
        is_bare = before.count("(") == before.count(")") and name in table
        if not is_bare or columns.kind_of(table[name]) != "label":
            return term[0]
        codes, labels = columns.factorize(table[name])
        n_events = np.bincount(codes[is_event & (codes >= 0)], minlength=len(labels))
        if n_events.all() or np.count_nonzero(n_events) < 3:
            return term[0]
        least = min(_MIN_EVENTS, np.sort(n_events)[-2])
        call = f"pool({term[0]})" if least == _MIN_EVENTS else f"pool({term[0]}, {least})"
        warn(
            f"Some levels of {quote(name)} have no event, so their effects cannot be estimated. "
            f"The term is fitted as {call}, which makes one level of "
            f"{listing(labels[n_events < least])}."
        )
        return call

    return left + tilde + re.sub(r"`[^`]+`|\b[^\W\d]\w*\b(?![(.])", pooled, right)


def _common(name: Any, labels: list[str], n_events: Any, min_events: int) -> Bools:
    """Flag the levels that stay apart. The pool needs an event, or its effect would be infinite."""
    is_kept = n_events >= min_events
    if is_kept.any() and not is_kept.all() and not n_events[~is_kept].any():
        rarest = np.flatnonzero(is_kept)[n_events[is_kept].argmin()]
        warn(
            f"The rare levels of {quote(name)} ({listing(np.array(labels)[~is_kept])}) have no "
            f"event at all, so they are pooled with the next rarest, {quote(labels[rarest])}."
        )
        is_kept[rarest] = False
    return is_kept
