"""From rows to the likelihood of a virtual-age model, with checks that it can be estimated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from recurreg._base import TIME_TOLERANCE, Bools, Floats, Ints
from recurreg.core import checks
from recurreg.core.records import ModelData, ModelInfo, Problem, without_data_warnings
from recurreg.data.actions import Actions, derive_actions
from recurreg.data.covariates import Covariates
from recurreg.data.history import History, derive_history, report_assumptions
from recurreg.data.recur import Recur
from recurreg.data.timeline import Timeline
from recurreg.errors import (
    DataError,
    RecurregError,
    check_choice,
    check_positive,
    check_whole,
    count,
    quote,
    warn,
)
from recurreg.models.virtual_age.parameters import EFFECTS, Parameters, check_effect
from recurreg.numerics.blocks import blocks
from recurreg.numerics.rank import first_dependent
from recurreg.numerics.virtual_age import kernel, knots, likelihood_surface, spline
from recurreg.numerics.virtual_age.ages import Stretches
from recurreg.numerics.virtual_age.bandwidth import choose_bandwidth
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.shapes import LogLinear, Shape, Weibull
from recurreg.numerics.virtual_age.surface import Estimator

BASELINES = ["spline", "kernel", "weibull", "loglinear"]
#: With fewer units than this, the stretches between actions are resampled in place of the units.
_FEWEST_UNITS = 10


@dataclass(frozen=True)
class Method:
    """The options that say how the baseline and the frailty are estimated."""

    baseline: str
    frailty: str | None
    n_basis: int | None
    bandwidth: float | None
    double_kernel: bool
    spline_scale: str
    second_bandwidth: float | None = None

    def __post_init__(self) -> None:
        check_choice("baseline", self.baseline, BASELINES)
        check_choice("frailty", self.frailty, [None, "gamma"])
        check_choice("spline_scale", self.spline_scale, ["log", "linear"])
        for option, is_given, owner in [
            ("n_basis", self.n_basis is not None, "spline"),
            ("spline_scale", self.spline_scale != "log", "spline"),
            ("bandwidth", self.bandwidth is not None, "kernel"),
            ("double_kernel", self.double_kernel, "kernel"),
        ]:
            if is_given and self.baseline != owner:
                raise RecurregError(
                    f"{option}= goes with baseline={owner!r}, not {self.baseline!r}. Leave it "
                    "out, or change the baseline."
                )
        if self.n_basis is not None:
            check_whole("n_basis", self.n_basis, least=4, most=spline.MOST_COEFFICIENTS)
        if self.bandwidth is not None:
            check_positive("bandwidth", self.bandwidth)
        if self.second_bandwidth is not None:
            check_positive("second_bandwidth", self.second_bandwidth)
            if not self.double_kernel:
                raise RecurregError("second_bandwidth= needs double_kernel=True. Pass both.")
        if self.frailty and self.is_kernel:
            raise RecurregError(
                "A frailty needs a full likelihood, which baseline='kernel' lacks. Use 'spline'."
            )

    @property
    def is_kernel(self) -> bool:
        """Whether the baseline is a kernel, whose smoothed profile is not a likelihood."""
        return self.baseline == "kernel"

    @property
    def fewest_events(self) -> int:
        """How many events a stratum needs, for a baseline that has parameters."""
        return 0 if self.is_kernel else (self.n_basis or 4) if self.baseline == "spline" else 2

    def likelihood(self, sample: Sample, shapes: list[Shape] | None = None) -> FullLikelihood:
        """Set up the full likelihood, with the given `shapes` or with new ones for this sample."""
        return FullLikelihood(sample, shapes or self._shapes(sample), self.frailty is not None)

    def _shapes(self, sample: Sample) -> list[Shape]:
        if self.baseline == "spline":
            return knots.place_splines(sample, self.n_basis, self.spline_scale == "log")
        family = Weibull if self.baseline == "weibull" else LogLinear
        return [family(sample.typical_age)] * sample.n_strata

    def estimator(self, sample: Sample, groups: Ints, held: Floats) -> Estimator:
        """Make the surface to search. A bandwidth is cross-validated over `groups` of rows."""
        if not self.is_kernel:
            return likelihood_surface.LikelihoodSurface(self.likelihood(sample))
        form = self.double_kernel, self.second_bandwidth
        bandwidth = self.bandwidth or choose_bandwidth(sample, groups, held, *form)
        return kernel.KernelSurface(sample, float(bandwidth), *form)


@dataclass(frozen=True)
class Layout:
    """The histories of all the rows, including those with a blank covariate."""

    rows: Recur
    history: History
    actions: Actions
    stretches: Stretches
    end: float = np.inf
    """The time in service at which the study ends."""

    @classmethod
    def of(
        cls, rows: Recur, memory: float, bounds: tuple[float, float], restart_at_entry: bool = False
    ) -> "Layout":
        """Work out each unit's events and actions, and the stretches of time between them."""
        line = Timeline(rows)
        history = derive_history(line, restart_at_entry)
        actions = derive_actions(line, restart_at_entry)
        stretches = Stretches(actions.began, actions.repair, actions.preventive, memory, bounds)
        return cls(rows, history, actions, stretches)

    def within_study(self) -> tuple[Floats, Bools]:
        """Censor the rows at the end of the study. Give `Actions.elapsed` and the events."""
        elapsed, event, stop = self.actions.elapsed, self.history.event, self.rows.stop
        if not (is_late := stop > self.end * (1 + TIME_TOLERANCE)).any():
            return elapsed, event
        cut = elapsed[0] + np.maximum(self.end - self.rows.start, 0)
        return np.array([elapsed[0], np.where(is_late, cut, elapsed[1])]), event & ~is_late

    def sample(
        self, complete: Bools, x: Floats, offset: Floats, weights: Floats, stratum: Ints
    ) -> Sample:
        """Sort the rows that enter the likelihood. The other arrays cover the `complete` rows."""
        actions, (elapsed, event) = self.actions, self.within_study()
        counts = complete & (event | (elapsed[1] > elapsed[0]))
        counts[complete] &= weights > 0
        row = actions.order[counts.take(actions.order)]
        among_complete = np.cumsum(complete) - 1
        if stratum.any():
            row = row.take(np.argsort(stratum.take(among_complete.take(row)), kind="stable"))
        given = among_complete.take(row)
        return Sample(
            stretches=self.stretches,
            n_strata=int(stratum.max()) + 1,
            stretch=actions.stretch.take(row),
            elapsed=elapsed.take(row, axis=1),
            time=np.minimum(self.rows.stop.take(row), self.end),
            event=event.take(row),
            x=x.take(given, axis=1),
            offset=offset.take(given),
            weights=weights.take(given),
            unit=self.rows.unit_number.take(row).astype(np.intp),
            stratum=stratum.take(given),
            row=row,
        )


@dataclass(frozen=True)
class Spec:
    """The options of a virtual-age model."""

    method: Method
    memory: float
    held: tuple[float | None, float | None]
    """The options ``theta`` and ``theta_pm``."""
    bounds: tuple[float, float]
    """The range of the effects that was asked for. The range that is searched may be narrower."""
    late_entry: str | None
    end: float = np.inf


@dataclass(frozen=True, eq=False)
class VirtualAgeProblem(Problem):
    """The rows sorted into a `Sample`, and the parameters of their likelihood."""

    spec: Spec
    layout: Layout
    sample: Sample
    parameters: Parameters

    @classmethod
    def of(
        cls,
        name: str,
        spec: Spec,
        rows: Recur,
        covariates: Covariates,
        weights: Any,
        shapes: list[Shape] | None = None,
    ) -> Self:
        """Sort and centre the rows, check them, and name the parameters.

        The `shapes` of the baselines may be given, if a model of the same ages has chosen them.
        """
        layout = Layout.of(rows, spec.memory, spec.bounds, spec.late_entry == "restart")
        layout = replace(layout, end=spec.end)
        method, bounds = spec.method, layout.stretches.bounds
        held = _held_effects(rows, *spec.held, bounds)
        notes = report_assumptions(rows, layout.history, spec.late_entry is not None)
        data, complete = ModelData.of(rows, covariates, weights), covariates.blanks.complete
        offset = np.zeros(len(data)) if covariates.offset is None else covariates.offset
        x = np.array(data.dense_columns()).reshape(-1, len(data))
        with np.errstate(over="ignore", invalid="ignore"):
            centre, level = x.mean(axis=1), float(offset.mean())
            squares = np.einsum("ij,ij->i", x, x) / len(data)
            x -= centre[:, None]
        sample = layout.sample(complete, x, offset - level, data.weights_or_ones, data.strata)
        if covariates.sites is not None:
            sample = replace(
                sample, site=data.frailty_groups[0][(np.cumsum(complete) - 1)[sample.row]]
            )
        event = data.complete(layout.within_study()[1]) & (data.weights_or_ones > 0)
        if not event.any() and (layout.history.event & (rows.stop > spec.end)).any():
            raise DataError(f"No event comes by tau={spec.end:g}. Raise it, or leave it out.")
        labels = covariates.strata.labels.tolist() if covariates.strata else None
        checks.require_events(data, event)
        _require_exposure(sample, method, labels)
        _require_followed_actions(sample, held)
        _require_independent_columns(data, sample, squares)
        if method.frailty:
            checks.require_whole_units(data)
        likelihood = None if method.is_kernel else method.likelihood(sample, shapes)
        parameters = Parameters(held, bounds, data.column_names, likelihood, labels, centre, level)
        options = {"frailty": method.frailty, "late_entry": spec.late_entry}
        info = ModelInfo.of(name, data, parameters.names, event, **options)
        return cls(data, info, notes, spec, layout, sample, parameters)

    def variant(self, memory: float, baseline: str, frailty: str | None) -> Self:
        """Pose the same problem with another memory, frailty, and any baseline but the kernel."""
        data, own = self.data, self.spec.method
        size, scale = (own.n_basis, own.spline_scale) if baseline == "spline" else (None, "log")
        method = Method(baseline, frailty, size, None, False, scale)
        spec = replace(self.spec, memory=memory, method=method)
        is_alike = (memory, baseline) == (self.spec.memory, own.baseline)
        shapes = self.parameters.likelihood.shapes if is_alike else None
        with without_data_warnings():
            return self.of(
                self.info.name, spec, data.rows, data.covariates, data.row_weights, shapes
            )

    @cached_property
    def estimator(self) -> Estimator:
        """The surface to search. For a kernel, making it may cross-validate the bandwidth."""
        method, held = self.spec.method, self.parameters.held
        if method.is_kernel:
            return method.estimator(self.sample, self.resampled_groups()[0], held)
        return likelihood_surface.LikelihoodSurface(self.parameters.likelihood)

    def surface(self) -> Estimator:
        """Make a fresh surface, in which no earlier search has left its starting values."""
        return self.estimator.on(self.sample)

    def sample_clusters(self) -> Ints:
        """Number the cluster of each row of the sample."""
        among_complete = np.cumsum(self.data.covariates.blanks.complete) - 1
        return self.data.cluster_numbers()[0].take(among_complete.take(self.sample.row))

    def resampled_groups(self) -> tuple[Ints, str]:
        """Number the groups of rows that are taken to be independent, and say what they are."""
        if self.data.covariates.clusters is not None:
            groups, kind = self.sample_clusters(), "clusters"
        elif self.sample.site is not None:
            groups, kind = self.sample.site, "groups of units"
        elif self.info.n_units >= _FEWEST_UNITS or self.info.frailty:
            groups, kind = self.sample.unit, "units"
        else:
            groups, kind = self.sample.stretch, "stretches between actions"
        return np.unique(groups, return_inverse=True)[1], kind

    def fingerprint(self) -> tuple[str, list[float]]:
        """Summarise the events and the time observed, which a full likelihood is of."""
        sample = self.sample
        totals = [sample.total_events, sample.typical_age, float(sample.observed @ sample.time)]
        return "full", [self.info.nobs, *totals]

    def includes(self, restricted: Self) -> bool:
        """Tell whether another problem's effects, memory, frailty and baseline fit within ours."""
        ours, held = self.parameters.held, restricted.parameters.held
        low, high = self.sample.bounds
        # A free effect of theirs must be within our bounds at both ends of their range.
        ends = np.where(np.isnan(held), np.transpose([restricted.sample.bounds]), held)
        is_inside = ((low <= ends) & (ends <= high)).all(axis=0)
        # Memory makes no difference when every action is useless, or every one is perfect.
        has_pm = self.layout.actions.preventive.any()
        is_extreme = held[0] in (0, 1) and (held[1] == held[0] or not has_pm)
        return bool(
            np.where(np.isnan(ours), is_inside, held == ours).all()
            and (restricted.spec.memory == self.spec.memory or is_extreme)
            and super().includes(restricted)
            and self.parameters.has_baselines_of(restricted.parameters)
        )

    def has_on_boundary(self, restricted: Self) -> bool:
        """Tell whether a special case lacks our frailty, or holds one of our effects at a bound."""
        on_edge = np.isin(restricted.parameters.held[self.parameters.free], self.sample.bounds)
        return bool(on_edge.any()) or super().has_on_boundary(restricted)


def _require_exposure(sample: Sample, method: Method, labels: list[Any] | None) -> None:
    """Check that each stratum has time under observation, and enough events for its baseline."""
    needed = method.fewest_events
    for stratum, rows in enumerate(sample.strata):
        owner = f"Stratum {quote(labels[stratum])}" if labels else "The fleet"
        if not (sample.elapsed[1, rows] > sample.elapsed[0, rows]).any():
            raise DataError(
                f"{owner} has no time under observation: each row has start = stop or a weight "
                "of 0. Start each row where the unit's previous row stops."
            )
        if (n_events := int(sample.event[rows].sum())) < needed:
            raise DataError(
                f"{owner} has {count(n_events, 'event')}, too few for a {method.baseline} baseline "
                f"with {needed} parameters. Choose a simpler baseline, or pool more units."
            )


def _require_followed_actions(sample: Sample, held: Floats) -> None:
    """Check that some unit is observed after each kind of action whose effect is estimated."""
    for which in np.flatnonzero(np.isnan(held)).tolist():
        if not sample.stretches.slope(np.full(2, 0.5), which).take(sample.stretch).any():
            name, action = EFFECTS[which], ["repair", "preventive action"][which]
            raise DataError(
                f"{quote(name)} cannot be estimated: no unit is observed after a {action} that "
                f"had any age to remove. Add the later rows, or hold it with {name}=."
            )


def _require_independent_columns(data: ModelData, sample: Sample, squares: Floats) -> None:
    """Check that no covariate is constant within the strata, or follows from the others."""
    if not len(squares):
        return
    checks.refuse_overflow(data, squares)
    covariance = np.zeros((len(squares), len(squares)))
    for x in (sample.x[:, rows] for rows in sample.strata):
        means = x.mean(axis=1, keepdims=True)
        for centred in (x[:, part] - means for part in blocks(x.shape[1])):
            covariance += centred @ centred.T / len(sample)
    # Values that differ only in their last digits count as constant too.
    variances = sample.spread / sample.total_events
    is_constant = np.diag(covariance) <= 1e-11 * variances + 1e-28 * squares
    if found := first_dependent(covariance, is_constant):
        raise checks.redundancy(data, *found, "the rows in use")


def _held_effects(
    rows: Recur, theta: float | None, theta_pm: float | None, bounds: tuple[float, float]
) -> Floats:
    """Check the two effects that the options hold. One that is to be estimated is NaN."""
    given = zip(EFFECTS, (theta, theta_pm), strict=True)
    held = np.array(
        [np.nan if value is None else check_effect(name, value, bounds) for name, value in given]
    )
    if rows.pm is None and theta_pm is not None:
        raise RecurregError("theta_pm= needs preventive actions. Mark them with Recur(..., pm=).")
    if rows.pm is not None and theta_pm is None and not rows.pm.any():
        warn("pm= marks no preventive action, so the model has no theta_pm. Check the column.")
    if rows.pm is None or not rows.pm.any():
        held[1] = 0.0
    return held
