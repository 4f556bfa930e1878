"""The names of the columns that `from_logs` adds to its rows.

They are columns, and not attributes of the table, so that they survive subsetting, splitting and a
trip through a file. All but `REPORT_DELAY` are constant within a unit.
"""

#: The age at which the unit's cover ends: by warranty, usage, retirement or death.
END = "warranty_end"
#: The unit's age when the log ends.
FREEZE = "age_at_freeze"
#: The instant at which the unit's age is 0. In a log of whole days a date stands for the end of its
#: day, so this is the midnight that ends the day of entry into service.
DATE_AT_AGE_0 = "date_at_age_0"
#: The instant at which the log ends: the midnight that ends the freeze day.
DATE_AT_FREEZE = "date_at_freeze"
#: The unit's age when it left service or died, or a blank if it had not by the freeze.
AGE_AT_RETIREMENT = "age_at_retirement"
#: On an event's row, the time from the repair to its report.
REPORT_DELAY = "report_delay"

#: These could never be covariates, so a ``.`` in a formula leaves them out.
NOT_COVARIATES = (DATE_AT_AGE_0, DATE_AT_FREEZE, AGE_AT_RETIREMENT, REPORT_DELAY)
ALL = (END, FREEZE, *NOT_COVARIATES)
