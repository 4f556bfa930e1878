"""From a Dask data frame to the partial likelihood of a proportional-intensity model."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from recurreg._base import Floats, Ints
from recurreg.core import checks, cox
from recurreg.core.on_dask import RowFacts
from recurreg.core.records import ModelInfo, refuse_taken_names
from recurreg.data.covariates import Blanks, Covariates, Strata
from recurreg.models.intensity.on_dask.layout import Plan, Totals, lay_out
from recurreg.models.intensity.on_dask.survey import Centres, Followed, Survey, follow
from recurreg.models.intensity.problem import (
    CONSTANT_EXPONENT,
    ByEventNumber,
    ByStratum,
    EventNumberTerm,
    Spec,
    partial_fingerprint,
)
from recurreg.numerics.profile import Events
from recurreg.partitions.grid import AgeGrid, Ends, most_ages
from recurreg.partitions.likelihood import SummedLikelihood, SummedProfile
from recurreg.partitions.reading import Part, PartitionedRows
from recurreg.partitions.tasks import Partitions


@dataclass(frozen=True)
class Header:
    """The columns of a model without any of its rows, for the messages that name them."""

    own_names: list[str]
    covariates: Covariates

    @classmethod
    def of(cls, read: PartitionedRows, survey: Survey) -> Self:
        """Describe the covariates, to which the model's own columns are still to be added."""
        none = np.zeros(0)
        covariates = Covariates(
            read.design,
            Blanks(pd.RangeIndex(0), none > 0, {}),
            dict.fromkeys(survey.covariate_sums, none),
            survey.terms.by_name,
            None if read.strata is None else Strata(none.astype(np.intp), read.strata),
            None if survey.offset_sum is None else none,
            pd.Series(none) if read.has_clusters else None,
        )
        return cls([], covariates)

    @property
    def column_names(self) -> list[str]:
        """The names of the model's own columns, and then those of the covariates."""
        return [*self.own_names, *self.covariates.columns]


@dataclass(frozen=True)
class Rows:
    """The partitions after the first pass, and what is known of them as a whole."""

    parts: Partitions[Followed]
    """Unless the workers have kept them, a pass over these reads the data frame again."""
    ends: Ends
    centres: Centres

    def without_repeats(self) -> Self:
        """Leave out the events that come at the very time of a repair."""
        return self._changed(self.parts.map(Followed.without_repeats), self.centres)

    def in_pools(self, pools: Ints) -> Self:
        """Merge the baselines, given the pool of each."""
        parts = self.parts.map(Followed.in_pools, self.centres.keys, pools)
        return self._changed(parts, replace(self.centres, keys=pools).merged())

    def lay_out(
        self, spec: Spec, term: EventNumberTerm, header: Header, params: Floats
    ) -> tuple[SummedProfile, Totals]:
        """Set up the likelihood on the workers, and evaluate it at `params`."""
        grid = AgeGrid.of(self.ends, lambda near: _ends(self.parts, near.most, near))
        numbers, others = np.hsplit(self.centres.values, [1])
        centres = np.column_stack([*term(numbers[:, 0].astype(np.intp)).values(), others])
        design, terms = header.covariates.design, header.covariates.terms
        by_age = cox.age_terms(design, terms, header.column_names, grid.ages)
        plan = Plan(grid, term, centres, spec.ties == "efron", by_age)
        parts, totals = self.parts.keep_and_sum(lay_out, plan, params, title="Sorting the rows")
        checks.refuse_overflow(header, totals.squares)
        events = Events(grid, totals.counts, centres, plan.is_efron)
        likelihood = SummedLikelihood(parts, events, int(totals.counts.n_tied.sum()))
        return cox.in_range(SummedProfile(likelihood, params, totals.at_start)), totals

    def _changed(self, parts: Partitions[Followed], centres: Centres) -> Self:
        return type(self)(parts, _ends(parts, self.ends.most), centres)


@dataclass(frozen=True, eq=False)
class DaskProblem:
    """An `IntensityProblem` whose rows the workers hold, for as long as it exists."""

    header: Header
    info: ModelInfo
    spec: Spec
    term: EventNumberTerm
    index: ByStratum
    null: SummedProfile
    rows: Rows
    survey: Survey
    facts: RowFacts
    fingerprint: tuple[str, list[float]]
    has_whole_clusters: bool
    """Whether each cluster lies in one partition."""

    @classmethod
    def of(cls, name: str, spec: Spec, read: PartitionedRows, missing: str) -> Self:
        """Lay the rows out in risk sets, and check that every parameter can be estimated."""
        asked = name, spec, missing, read.clusters_are_units, most_ages()
        parts, survey = read.parts.keep_and_sum(follow, *asked, title="Reading the rows")
        if not survey.census.n_events:
            raise checks.no_events(are_recorded=survey.n_recorded_events > 0)
        rows = Rows(parts, survey.ends, survey.centres)
        by_number = pd.Series(survey.events_by_number).sort_index().to_numpy()
        term = EventNumberTerm.of(spec.exponent, by_number)
        header = replace(Header.of(read, survey), own_names=term.names)
        refuse_taken_names(name, header.column_names)
        null, totals = _checked_origin(rows, spec, term, header)
        if not (survey.census.may_repeat or spec.is_numbered):
            # These fits seldom need the unsorted rows again, which would double the memory used.
            rows = replace(rows, parts=read.parts.map(_follow_again, *asked))

        info = _describe(name, spec, header, survey, totals, read.is_lifetimes)
        index = ByStratum(info.strata)
        if spec.is_numbered:
            events = pd.Series(survey.events_by_key).sort_index()
            index = ByEventNumber.of(
                events.index.to_numpy(), events.to_numpy(), info, spec.pool_from
            )
        notes = survey.notes.sentences
        facts = RowFacts(notes, survey.n_dropped, survey.n_weighted > 0, read.has_clusters)
        fingerprint = partial_fingerprint(info.nobs, null.events, totals.memberships)
        known = rows, survey, facts, fingerprint, read.clusters_are_units
        return cls(header, info, spec, term, index, null, *known)

    @property
    def likelihood(self) -> SummedLikelihood:
        """The partial likelihood."""
        return self.null.likelihood

    def without_progress(self) -> Self:
        """Give the same problem, with no progress bars."""
        rows = replace(self.rows, parts=self.rows.parts.showing(False))
        return replace(self, null=self.null.without_progress(), rows=rows)

    def rearranged(self, without_repeats: bool, has_gamma: bool) -> Self:
        """Pose the problem without the repeats, or without gamma, for a forecast to rest on."""
        rows = self.rows.without_repeats() if without_repeats else self.rows
        term, info = self.term if has_gamma else EventNumberTerm(None, 1), self.info
        header = replace(self.header, own_names=term.names)
        if not has_gamma:
            mean_x, terms = info.mean_x[len(self.term.names) :], header.covariates.terms
            info = replace(info, names=header.column_names, terms=terms, mean_x=mean_x)
        null = _checked_origin(rows, self.spec, term, header)[0]
        return replace(self, header=header, info=info, term=term, null=null, rows=rows)


def _checked_origin(
    rows: Rows, spec: Spec, term: EventNumberTerm, header: Header
) -> tuple[SummedProfile, Totals]:
    """Evaluate the likelihood at zero, and refuse a column whose effect cannot be estimated."""
    null, totals = rows.lay_out(spec, term, header, np.zeros(len(header.column_names)))
    cox.refuse_redundant(header, null, CONSTANT_EXPONENT)
    return null, totals


def _describe(
    name: str, spec: Spec, header: Header, survey: Survey, totals: Totals, is_lifetimes: bool
) -> ModelInfo:
    covariates = header.covariates
    return ModelInfo(
        name=name,
        names=header.column_names,
        terms={**{each: [each] for each in header.own_names}, **covariates.terms},
        covariate_names=list(covariates.columns),
        design=covariates.design,
        strata=covariates.strata,
        nobs=survey.n_complete,
        n_units=survey.n_units,
        n_events=survey.census.n_events,
        total_events=float(survey.census.events.sum()),
        mean_x=np.append(totals.own_sums, [*survey.covariate_sums.values()]) / survey.n_complete,
        costs=survey.prices.costs() if survey.prices else None,
        is_lifetimes=is_lifetimes,
        age_columns=[],
        late_entry=spec.late_entry,
        is_on_dask=True,
    )


def _ends(parts: Partitions[Followed], most: int, near: Ends | None = None) -> Ends:
    return parts.sum(Followed.ends, most, near, title="Finding the event ages")


def _follow_again(part: Part, *asked: Any) -> Followed:
    return follow(part, *asked)[0]
