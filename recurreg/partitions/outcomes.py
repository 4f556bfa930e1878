"""What a task on a partition hands on: its value or its error, and what the user must be told.

Errors and warnings travel as data. So an error reaches the client as the class that it was, without
a page of the worker's log, and the warnings of all the partitions are added up and given once.
"""

import pickle
import sys
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from recurreg.data.findings import Convention, merged, topic
from recurreg.errors import DataError, RecurregError, holding, quote, warn
from recurreg.partitions.shelves import Shelf


@dataclass(frozen=True)
class Objection:
    """An error that stands only if every partition has it, such as that no row is complete."""

    subject: str
    message: str | None
    """It is None in a partition that does not have the fault."""


Notice = Warning | Convention | Objection


class Outcome:
    """The result of some work. Its value is None if the work failed, or had no rows to do."""

    def __init__(
        self,
        value: Any = None,
        error: RecurregError | None = None,
        notices: Iterable[Notice] = (),
    ) -> None:
        self.value, self.error = value, error
        self.notices: dict[Hashable, Notice] = {}
        for notice in notices:
            key = _key(notice)
            self.notices[key] = _sum(self.notices[key], notice) if key in self.notices else notice

    def __sizeof__(self) -> int:
        """Count the bytes of the value, by which a worker decides what to spill to disk."""
        import cloudpickle

        if isinstance(self.value, Shelf):
            return sys.getsizeof(self.value)
        arrays: list[pickle.PickleBuffer] = []  # they are listed, and not copied
        rest = cloudpickle.dumps(self.value, protocol=5, buffer_callback=arrays.append)
        return len(rest) + sum(memoryview(each).nbytes for each in arrays)

    def then(self, function: Callable[[Any], Any]) -> "Outcome":
        """Apply a function to the value, if there is one."""
        if self.value is None:
            return self
        with holding() as held:
            try:
                value = function(self.value)
            except RecurregError as error:
                return Outcome(error=error.with_traceback(None))  # its frames hold the rows
        # One partition may give a warning twice, and its rows must then be counted only once.
        return Outcome(value, None, (self.notices | {_key(x): x for x in held}).values())

    @classmethod
    def total(cls, outcomes: Iterable["Outcome"], add: Callable[[Any, Any], Any]) -> "Outcome":
        """Add up the values in order. If any work failed, the first error stands."""
        outcomes = list(outcomes)
        if errors := [each.error for each in outcomes if each.error]:
            message = errors[0].args[0]
            for error in errors[1:]:
                if topic(error.args[0]) == topic(message):
                    message = merged(message, error.args[0])
            return cls(error=type(errors[0])(message))

        def added(values: list[Any]) -> Any:
            total = values[0]
            for value in values[1:]:
                total = add(total, value)
            return total

        values = [each.value for each in outcomes if each.value is not None]
        notices = [notice for each in outcomes for notice in each.notices.values()]
        return cls(values or None, None, notices).then(added)

    def announce(self, given: set[Hashable]) -> Any:
        """Raise any error, issue the warnings that have not been `given`, and return the value."""
        if self.error:
            raise self.error
        choices: dict[Hashable, Convention] = {}
        for notice in self.notices.values():
            if isinstance(notice, Objection) and notice.message is not None:
                raise DataError(notice.message)
            if isinstance(notice, Convention):
                first = choices.setdefault((notice.column, notice.matter), notice)
                if first is not notice:
                    raise DataError(
                        f"The values of {quote(notice.column)} differ in {notice.matter}: "
                        f"{first.example}, but {notice.example}. Write them all in one way."
                    )
        for key, notice in self.notices.items():
            if isinstance(notice, Warning) and key not in given:
                given.add(key)
                warn(notice.args[0], type(notice))
        return self.value


def _key(notice: Notice) -> Hashable:
    if isinstance(notice, Warning):
        return type(notice).__name__, topic(notice.args[0])
    if isinstance(notice, Convention):
        return notice.column, notice.matter, notice.choice
    return notice.subject


def _sum(one: Any, other: Any) -> Notice:
    """Add up two notices that have the same key."""
    if isinstance(one, Warning):
        return type(one)(merged(one.args[0], other.args[0]))
    if isinstance(one, Objection):
        return Objection(
            one.subject, one.message and other.message and merged(one.message, other.message)
        )
    return one
