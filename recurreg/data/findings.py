"""Messages about rows that can be added up, when a table is read in partitions.

Each partition finds its own late entries or blanks. The user is to hear of them once, with the
count for the whole table and the first row of all.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from recurreg.errors import count


class Finding(str):
    """A sentence that remembers the count and the example that it was written from.

    Parameters
    ----------
    wording
        A format string. ``{n:unit}`` gives "3 units", and ``{others}`` gives " (and 2 more)".
    n
        The number of rows, units or events that were found.
    place
        The label of the first row that was found, by which the earlier of two examples is chosen.
    subject
        What tells this finding from others of the same wording, such as the name of a column.
    **fields
        The other fields of the wording. A `Tally` adds up, a function is called with `n`, and any
        other value belongs to the example.
    """

    wording: str
    n: int
    place: Any
    subject: Hashable
    fields: dict[str, Any]

    def __new__(
        cls, wording: str, n: int, place: Any = None, subject: Hashable = None, **fields: Any
    ) -> Self:
        """Write the sentence."""
        shown = {name: each(n) if callable(each) else each for name, each in fields.items()}
        others = f" (and {n - 1:,} more)" if n > 1 else ""
        self = super().__new__(cls, wording.format(n=_Count(n), others=others, **shown))
        self.wording, self.n, self.place = wording, n, place
        self.subject, self.fields = subject, fields
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Finding, **self.fields), (self.wording, self.n, self.place, self.subject)

    def __add__(self, text: str) -> "Finding":
        """Append some plain text. Unlike an f-string, this keeps the finding."""
        wording = self.wording + text.replace("{", "{{").replace("}", "}}")
        return Finding(wording, self.n, self.place, self.subject, **self.fields)


class _Count(int):
    """A number that is formatted with its noun."""

    def __format__(self, noun: str) -> str:
        return count(int(self), noun)


class Tally(Counter[str]):
    """Counts by name, as a field of a `Finding`. Names with a count of 0 are not shown."""

    def __format__(self, spec: str) -> str:
        return ", ".join(f"{name} ({number:,})" for name, number in self.items() if number)


def topic(message: str) -> Hashable:
    """Give a key that two messages share if they say the same thing, perhaps of other rows."""
    return (message.wording, message.subject) if isinstance(message, Finding) else message


def merged(one: str, other: str) -> str:
    """Add up two messages on one `topic`."""
    if not (isinstance(one, Finding) and isinstance(other, Finding)):
        return one
    first = other if one.place is not None and other.place < one.place else one
    fields = dict(first.fields)
    for name, tally in one.fields.items():
        if isinstance(tally, Tally):
            fields[name] = tally.copy()
            fields[name].update(other.fields[name])
    return Finding(one.wording, one.n + other.n, first.place, one.subject, **fields)


class Notes:
    """Notes for a summary. Adding the notes of two partitions merges those on one topic."""

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._by_topic = {topic(each): each for each in notes}

    def __add__(self, other: "Notes") -> "Notes":
        ours, theirs = self._by_topic, other._by_topic
        # A note that only the other has goes before those that follow it there.
        order, place = list(ours), len(ours)
        for key in reversed(theirs):
            if key in ours:
                place = order.index(key)
            else:
                order.insert(place, key)
        both = {key: merged(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()}
        return Notes(map((ours | theirs | both).__getitem__, order))

    @property
    def sentences(self) -> list[str]:
        """The notes as plain text."""
        return [str(each) for each in self._by_topic.values()]


@dataclass(frozen=True)
class Convention:
    """How one partition's text was read, where all partitions must be read in the same way.

    For instance, 1.200 is a little over one beside 3.5, but is 1200 beside 3,5.
    """

    column: Any
    matter: str
    """What had to be decided, such as the decimal mark."""
    choice: Hashable
    example: str
    """A value that shows the choice, with its row."""
