"""Choose, for each covariate, the pairs of units whose comparison shows its effect.

A coefficient seldom means much alone: its reading depends on the contrasts, the transforms and the
other terms. So we make up units that differ in one column of the data, and let the formula code
them. The difference between two such rows, times the coefficients, is right whatever the formula.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, product
from typing import Any

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core.records import ModelData
from recurreg.core.report.wording import joined
from recurreg.data import columns
from recurreg.errors import RecurregError
from recurreg.formula.design import FormulaDesign
from recurreg.tables import readable

#: A number is tried at this many of its values, and is taken as a category if the formula gives it
#: no more than that many different codings.
_PROBES, _MOST_STEPS = 201, 12
#: An interaction is shown at no more than so many levels of another covariate, and in all.
_MOST_LEVELS, _MOST_SETTINGS = 4, 6
#: A reference level with a smaller share of the events gives way to the level that has most.
_THIN = 0.1
#: A curve is read at these quantiles: the first is compared with each of the others.
_POINTS = (0.5, 0.1, 0.9)
_MOST_NAMED = 4


@dataclass(frozen=True)
class Comparison:
    """Two units that differ in one covariate."""

    subject: str
    """Either a change, such as "twice the length", or a unit, such as "brand is B"."""
    against: str | None
    """The other unit, unless `subject` is a change."""
    difference: Floats
    """The difference between their rows of the covariates' design matrix."""
    offset: float = 0.0
    setting: str = ""
    """The values of the covariates that this one interacts with."""


@dataclass(frozen=True)
class Covariate:
    """A column of the data, and the comparisons that show its effect."""

    name: str
    comparisons: list[Comparison]
    curve: Floats | None = None
    """If no one step describes the effect, the differences that are all 0 when it has none."""
    partners: list[str] = field(default_factory=list)
    """The covariates that it interacts with."""
    interaction: Floats | None = None
    """The differences that are all 0 when its effect does not depend on them."""


@dataclass(frozen=True)
class Variable:
    """The values of a column in the complete rows."""

    name: str
    values: pd.Series
    typical: Ints
    """One row for each value that each unit has, in order of value."""

    @classmethod
    def of(cls, name: str, values: pd.Series, units: Ints) -> "Variable":
        """Sort the values, counting each once for each unit."""
        codes = columns.factorize(values, sort=True)[0]
        firsts = np.unique(codes.astype(np.int64) * (units.max() + 1) + units, return_index=True)[1]
        return cls(name, values, firsts)

    @property
    def is_number(self) -> bool:
        """Whether its values are amounts, as opposed to labels or flags."""
        return columns.kind_of(self.values) == "number" and self.values.dtype.kind != "b"

    @property
    def distinct(self) -> Ints:
        """One row for each value, in order."""
        return self.typical[~self.values.iloc[self.typical].duplicated().to_numpy()]

    def numbers(self, rows: Ints) -> Floats:
        """Give its values in some rows, as floats."""
        return columns.as_numbers(self.values.iloc[rows])

    def quantiles(self, shares: Any) -> Ints:
        """Find rows that have some quantiles. Only observed values are sure to be valid."""
        return self.typical[np.rint(np.multiply(shares, len(self.typical) - 1)).astype(np.intp)]

    def settings(self, most: int) -> Ints:
        """Choose values at which to show another covariate's effect: quartiles, or common ones."""
        if self.is_number and len(self.distinct) > _MOST_LEVELS:
            rows = self.quantiles([0.25, 0.75] if most > 1 else [0.5])
            return rows[~self.values.iloc[rows].duplicated().to_numpy()]
        sizes = np.bincount(pd.factorize(self.values.iloc[self.typical])[0])
        return self.distinct[np.sort(np.argsort(-sizes, kind="stable")[:most])]

    def spelt(self, row: int) -> str:
        """Write the value in a row, with enough digits to tell it from the others."""
        if not self.is_number:
            return str(self.values.iloc[row])
        (value,), ends = self.numbers(np.array([row])), self.numbers(self.typical[[0, -1]])
        digits = 3 + max(int(np.log10(abs(value) / np.ptp(ends) + 1e-300)), 0)
        return readable(value, digits).replace(",", "" if abs(value) < 10_000 else ",")


def covariates_of(data: ModelData) -> Iterator[tuple[list[str], Covariate | None]]:
    """Yield the terms that read each column of the data, and its comparisons if it can have any.

    It has none if the formula cannot code new rows, or if the column holds dates. A column that
    also makes the strata is skipped: its levels have baselines of their own, and so no ratio.
    """
    design, table = data.covariates.design, data.table
    if table is None or not isinstance(design, FormulaDesign):
        return
    read = design.columns_by_term
    needed = [name for name in design.columns if name in table]
    frame = pd.DataFrame({name: data.complete(table[name]).array for name in needed})
    for name in dict.fromkeys(name for names in read.values() for name in names):
        if name in design.stratifiers:
            continue
        terms = [term for term in read if name in read[term]]
        names = list(dict.fromkeys([name, *(each for term in terms for each in read[term])]))
        if any(columns.kind_of(frame[each]) not in ("number", "label") for each in names):
            yield terms, None
            continue
        own, *partners = (Variable.of(each, frame[each], data.units) for each in names)
        try:
            yield terms, _Experiment.of(data, frame, own, partners).covariate()
        except RecurregError:
            yield terms, None


@dataclass(frozen=True)
class _Experiment:
    """The rows that the formula makes as one covariate varies, and all else is held still."""

    own: Variable
    probes: Ints
    """The rows whose values of the covariate were tried, in order of value."""
    events: Floats
    """The number of events at each of those values."""
    partners: list[Variable]
    settings: list[str]
    coded: Floats
    """The design matrix and then the offset, by setting and by probe."""

    @classmethod
    def of(
        cls, data: ModelData, frame: pd.DataFrame, own: Variable, partners: list[Variable]
    ) -> "_Experiment":
        probes = own.distinct
        if own.is_number and len(probes) > _PROBES:
            probes = own.quantiles(np.linspace(0, 1, _PROBES))
            probes = probes[~own.values.iloc[probes].duplicated().to_numpy()]
        choices, room = [], _MOST_SETTINGS
        for partner in partners:
            choices.append(partner.settings(min(room, _MOST_LEVELS)))
            room //= len(choices[-1])
        rows = np.array(list(product(*choices, probes)))
        varied = {each.name: rows[:, place] for place, each in enumerate([*partners, own])}
        fixed = np.zeros(len(rows), dtype=np.intp)
        made_up = {name: each.array[varied.get(name, fixed)] for name, each in frame.items()}
        with warnings.catch_warnings(action="ignore"):
            found = data.covariates.design.encode(pd.DataFrame(made_up))
        offset = np.zeros(len(rows)) if found.offset is None else found.offset
        coded = np.column_stack([*(found.columns[x] for x in data.covariates.columns), offset])

        settings = [
            " and whose ".join(map(_is, partners, setting)) for setting in product(*choices)
        ]
        places = pd.Index(own.values.iloc[probes]).get_indexer(own.values)
        is_counted = (places >= 0) & data.complete(data.rows.event)
        events = np.bincount(places[is_counted], minlength=len(probes)).astype(float)
        coded = coded.reshape(len(settings), len(probes), -1)
        return cls(own, probes, events, partners, settings, coded)

    def covariate(self) -> Covariate | None:
        """Describe the effect by one step if that is exact, and otherwise by levels or points."""
        side_by_side = np.hstack(list(self.coded))
        groups = np.unique(side_by_side, axis=0, return_inverse=True)[1].ravel()
        groups = pd.factorize(groups)[0]
        if not groups.any():
            return None
        changes, curve = self.coded - self.coded[:, :1], None
        if self.own.is_number and groups.max() > 1 and (steps := self._steps()):
            comparisons = steps
        elif self.own.is_number and groups.max() >= _MOST_STEPS:
            comparisons = self._points()
            curve = None if changes[..., -1].any() else np.vstack(list(changes))[:, :-1]
        else:
            comparisons = self._levels(groups)
        interaction = np.vstack(list(changes - changes[0]))[:, :-1]
        names = [str(each.name) for each in self.partners]
        return Covariate(str(self.own.name), comparisons, curve, names, interaction)

    def _steps(self) -> list[Comparison]:
        """Give the effect of a step, if the rows are linear in the covariate or its logarithm."""
        x, name = self.own.numbers(self.probes), self.own.name
        sample, trials = self.own.numbers(self.own.typical), []
        step = usual_step(sample)
        trials.append((x, step, f"an increase of {readable(step)} in {name}"))
        if x[0] > 0:
            times, words = usual_multiple(sample, name)
            trials.append((np.log(x), np.log(times), words))
        for scale, size, words in trials:
            changes = self.coded - self.coded[:, :1]
            slopes = changes[:, -1] / (scale[-1] - scale[0])
            misfit = changes - slopes[:, None] * (scale - scale[0])[:, None]
            if (np.abs(misfit) <= 1e-7 * np.abs(changes).max(axis=1, keepdims=True)).all():
                return list(self._in_each_setting(words, None, size * slopes))
        return []

    def _points(self) -> list[Comparison]:
        """Compare a low and a high value with the median."""
        x = self.own.numbers(self.probes)
        middle, *others = np.searchsorted(x, self.own.numbers(self.own.quantiles(_POINTS)))
        others = [each for each in others if each != middle] or list({0, len(x) - 1} - {middle})
        names = {each: _is(self.own, self.probes[each]) for each in [middle, *others]}
        return self._against(middle, others, names)

    def _levels(self, groups: Ints) -> list[Comparison]:
        """Compare each group of values that are coded alike with a well-observed reference."""
        firsts, events = np.unique(groups, return_index=True)[1], np.bincount(groups, self.events)
        # Under treatment contrasts, the reference level has the fewest columns that are not 0.
        reference = np.count_nonzero(self.coded[:, firsts], axis=(0, 2)).argmin()
        if len(firsts) > 2 and events[reference] < _THIN * events.sum():
            reference = events.argmax()
        others = [each for each in np.argsort(-events, kind="stable") if each != reference]
        names = {first: self._described(groups == each) for each, first in enumerate(firsts)}
        return self._against(firsts[reference], list(firsts[others]), names)

    def _against(self, base: int, others: list[int], names: Mapping[int, str]) -> list[Comparison]:
        changes = self.coded - self.coded[:, [base]]
        return [
            comparison
            for each in others
            for comparison in self._in_each_setting(names[each], names[base], changes[:, each])
        ]

    def _in_each_setting(
        self, subject: str, against: str | None, changes: Floats
    ) -> Iterator[Comparison]:
        for setting, change in zip(self.settings, changes, strict=True):
            if change.any():  # a term such as x:flag gives x no effect where the flag is 0
                yield Comparison(subject, against, change[:-1], change[-1], setting)

    def _described(self, is_member: np.ndarray) -> str:
        """Name some of the probed values: labels one by one, and neighbouring numbers as ranges."""
        own, places = self.own, np.flatnonzero(is_member)
        runs = groupby(enumerate(places), lambda each: each[1] - each[0] * own.is_number)
        ranges = [[self.probes[place] for _, place in run] for _, run in runs]
        shown = ranges if len(ranges) <= _MOST_NAMED + 1 else ranges[:_MOST_NAMED]
        words = [" to ".join(dict.fromkeys(map(own.spelt, (x[0], x[-1])))) for x in shown]
        words += [f"one of {len(ranges) - len(shown):,} others"] * (len(shown) < len(ranges))
        return f"{own.name} is {joined(words, 'or')}"


def usual_step(values: Floats) -> float:
    """Choose a round step of about one standard deviation, which a few outliers do not inflate."""
    spread = 1.25 * (np.ptp(np.quantile(values, [0.1, 0.9])) / 2.56 or values.std())
    power = 10.0 ** np.floor(np.log10(spread))
    step = power * max(each for each in (1, 2, 5) if each == 1 or each * power <= spread)
    return step if (values % 1).any() else max(step, 1.0)


def usual_multiple(values: Floats, name: str) -> tuple[float, str]:
    """Choose and word a multiple for a covariate on the log scale: twice, if it varies so much."""
    low, high = np.quantile(values, [0.05, 0.95])
    if high >= 2 * low or high == low:
        return 2.0, f"twice the {name}"
    return 1.1, f"an increase of 10% in {name}"


def _is(variable: Variable, row: int) -> str:
    return f"{variable.name} is {variable.spelt(row)}"
