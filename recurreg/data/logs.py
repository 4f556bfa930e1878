"""The former home of two column names, until their users import them from `log_columns`."""

from recurreg.data.log_columns import END, FREEZE

__all__ = ["END", "FREEZE"]
