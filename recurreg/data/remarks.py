"""What `from_logs` and `from_nevada` have to say of their rows, for fits and reports to repeat.

The remarks travel in ``attrs["remarks"]``, by topic.
"""

from recurreg.data.table import Table
from recurreg.errors import warn

#: The log seems to begin long after its first units entered service.
LATE_START = "start"
#: Each row stands for several units.
WEIGHTED = "weights"


def repeat_warnings(table: Table, is_weighted: bool) -> None:
    """Warn, as a model is set up, of whatever would make its estimates plainly wrong."""
    for topic in [LATE_START] if is_weighted else [LATE_START, WEIGHTED]:
        if topic in table.remarks:
            warn(table.remarks[topic])
