"""The ``recurreg`` command."""
