"""The mean residual life and the failure rate of an intensity-reduction fit.

There is no concordance, since the order of two units' intensities can change between events.
"""

from recurreg.core import power_law_measures
from recurreg.core.prediction import CovariateRow
from recurreg.core.reliability import FailureRate, Life, Measures
from recurreg.errors import RecurregError
from recurreg.models.intensity_reduction.estimation import ReductionFit


def _life(fit: ReductionFit, row: CovariateRow) -> Life:
    """Describe the time to a unit's first failure."""
    if row.event_number != 1:
        raise RecurregError(
            "After a repair, the time to the next failure depends on when the earlier ones were. "
            "Leave event_number= out; or for each unit's own next failure, see forecast().by_unit."
        )
    return power_law_measures.life(fit, row)


def _rate(fit: ReductionFit, row: CovariateRow) -> FailureRate | None:
    """Read the rate off the power law, if repairs are held to remove nothing."""
    return None if fit.profile or fit.rho else power_law_measures.rate(fit, row)


MEASURES = Measures(life=_life, rate=_rate, has_steps=lambda fit: False)
