"""The options that say how the baseline and the frailty are estimated."""

from dataclasses import dataclass

from recurreg._base import Floats, Ints
from recurreg.errors import RecurregError, check_choice, check_positive, check_whole
from recurreg.numerics.virtual_age.bandwidth import choose_bandwidth
from recurreg.numerics.virtual_age.kernel import KernelSurface
from recurreg.numerics.virtual_age.knots import place_splines
from recurreg.numerics.virtual_age.likelihood import FullLikelihood
from recurreg.numerics.virtual_age.likelihood_surface import LikelihoodSurface
from recurreg.numerics.virtual_age.sample import Sample
from recurreg.numerics.virtual_age.shapes import LogLinear, Shape, Weibull
from recurreg.numerics.virtual_age.spline import MOST_COEFFICIENTS
from recurreg.numerics.virtual_age.surface import Estimator


@dataclass(frozen=True)
class Method:
    """A way of fitting, which can be applied to any sample."""

    baseline: str
    frailty: str | None
    n_basis: int | None
    bandwidth: float | None
    double_kernel: bool
    spline_scale: str

    def __post_init__(self) -> None:
        check_choice("baseline", self.baseline, ["spline", "kernel", "weibull", "loglinear"])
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
            check_whole("n_basis", self.n_basis, least=4, most=MOST_COEFFICIENTS)
        if self.bandwidth is not None:
            check_positive("bandwidth", self.bandwidth)
        if self.frailty and self.is_kernel:
            raise RecurregError(
                "A frailty needs a full likelihood, which baseline='kernel' lacks. Use 'spline'."
            )

    @property
    def is_kernel(self) -> bool:
        """Whether the profile is a smoothed one, and so no likelihood."""
        return self.baseline == "kernel"

    @property
    def fewest_events(self) -> int:
        """How many events a stratum needs, for a baseline that has parameters."""
        return 0 if self.is_kernel else (self.n_basis or 4) if self.baseline == "spline" else 2

    def likelihood(self, sample: Sample) -> FullLikelihood:
        """Set up the full likelihood, with any knots placed for this sample."""
        shapes: list[Shape]
        if self.baseline == "spline":
            shapes = place_splines(sample, self.n_basis, self.spline_scale == "log")
        elif self.baseline == "weibull":
            shapes = [Weibull(sample.typical_age)] * sample.n_strata
        else:
            shapes = [LogLinear(sample.typical_age)] * sample.n_strata
        return FullLikelihood(sample, shapes, self.frailty is not None)

    def estimator(self, sample: Sample, groups: Ints, held: Floats) -> Estimator:
        """Make the surface to search. A bandwidth is cross-validated over `groups` of rows."""
        if not self.is_kernel:
            return LikelihoodSurface(self.likelihood(sample))
        bandwidth = self.bandwidth or choose_bandwidth(sample, groups, held, self.double_kernel)
        return KernelSurface(sample, float(bandwidth), self.double_kernel)
