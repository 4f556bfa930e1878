"""Mapping a function over partitions, keeping the results on the workers, and adding them up."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, Generic, TypeVar

from recurreg.partitions.outcomes import Outcome
from recurreg.partitions.scheduling import Scheduler, Sealed, task
from recurreg.partitions.shelves import Shelf, stored

T = TypeVar("T")
U = TypeVar("U")
#: A function of a partition's number and its value.
Step = Callable[[int, Any], Any]
Add = Callable[[Any, Any], Any]
#: The number of results that one task adds up.
_BRANCHES = 4


def add(one: Any, other: Any) -> Any:
    """Add two results with ``+``, item by item in tuples and dicts. None counts as nothing."""
    if one is None or other is None:
        return other if one is None else one
    if type(one) is dict:
        return {key: add(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, tuple) and type(one).__add__ is tuple.__add__:
        items = [add(*pair) for pair in zip(one, other, strict=True)]
        return tuple(items) if type(one) is tuple else type(one)(*items)
    return one + other


@dataclass(frozen=True, eq=False)
class Partitions(Generic[T]):
    """A value for each partition of a Dask frame, computed only when a pass needs it.

    A function that is mapped over them is never called for a partition that has no value, such as
    an empty one, and it can leave a partition without one by returning None. Its errors are raised
    on the client, and its warnings are added up and given there once. It must not change its
    arguments, since Dask runs it again if a worker dies.
    """

    sources: Sequence[Any]
    """A Dask task for each partition. It gives a value, or the `Outcome` of earlier work."""
    scheduler: Scheduler
    steps: tuple[Step, ...] = ()
    """What is still to be done to each source. All the steps of a pass run in one task."""
    are_kept: bool = False
    """Whether the sources have been computed, and the workers hold them."""

    def __len__(self) -> int:
        return len(self.sources)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the rows, so that the copy is not available."""
        return Partitions, ((), Scheduler(None, progress=False))

    @property
    def is_available(self) -> bool:
        """Whether a pass can be made, which it cannot after the cluster is closed."""
        return self.scheduler.is_available

    def showing(self, progress: bool) -> "Partitions[T]":
        """Give the same partitions, with or without a progress bar for each pass."""
        return replace(self, scheduler=replace(self.scheduler, progress=progress))

    def map(self, function: Callable[..., U | None], *arguments: Any) -> "Partitions[U]":
        """Apply ``function(value, *arguments)`` to each partition, when a pass is next made."""
        return self.map_numbered(partial(_call, function, arguments))

    def map_numbered(self, step: Callable[[int, T], U | None]) -> "Partitions[U]":
        """Like `map`, for a function that takes the number of the partition before its value."""
        return Partitions(self.sources, self.scheduler, (*self.steps, step), self.are_kept)

    def paired(self, own: Mapping[int, U]) -> "Partitions[tuple[T, U]]":
        """Pair each value with the partition's `own` argument, which no other partition is sent."""
        tasks = enumerate(self.outcomes("read"))
        return self.of([task(_pair, each, Sealed(own.get(number))) for number, each in tasks])

    def of(self, sources: Sequence[Any]) -> "Partitions[Any]":
        """Make partitions of other tasks, on the same scheduler."""
        return Partitions(sources, self.scheduler)

    def outcomes(self, title: str) -> list[Any]:
        """Make the Dask task that gives the `Outcome` of each partition."""
        steps, name = self.scheduler.share(self.steps), re.sub(r"\W+", "_", title.lower())
        homes = self.scheduler.homes(self.sources) if self.are_kept else {}
        return [
            task(_run, steps, number, source, name=name, near=homes.get(source.key))
            for number, source in enumerate(self.sources)
        ]

    def delayed(self) -> list[Any]:
        """Make the Dask task that gives the value of each partition. It gives no warnings."""
        return [task(_value, each) for each in self.outcomes("read")]

    def sum(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        title: str = "Adding up",
        add: Add = add,
        finish: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Make a pass, and add up ``function(value, *arguments)`` on the workers.

        The order of the additions is fixed, so the total is the same to the last bit on any
        cluster. `finish` can reduce it further before it is sent to the client. It is None if no
        partition has a result.
        """
        results = self.map(function, *arguments).outcomes(title)
        return self._add_up(results, [], title, add, finish)[1]

    def by_number(
        self, function: Callable[..., U | None], *arguments: Any, title: str = "Collecting"
    ) -> dict[int, U]:
        """Make a pass, and bring a small result of each partition to the client, by its number."""
        return self.map(function, *arguments).map_numbered(_numbered).sum(_same, title=title) or {}

    def collect(
        self, function: Callable[..., U | None], *arguments: Any, title: str = "Collecting"
    ) -> list[U]:
        """Like `by_number`, but give the results as a list."""
        return list(self.by_number(function, *arguments, title=title).values())

    def keep(self, title: str = "Reading") -> "Partitions[T]":
        """Make a pass, and keep the values on the workers for as long as the result is in use.

        Workers put them on disk when memory is short, and Dask computes them again if a worker
        dies. Without a cluster, they are kept in this process.
        """
        return self.keep_and_sum(_alone, title=title)[0]

    def keep_and_sum(
        self,
        function: Callable[..., tuple[U | None, Any] | None],
        *arguments: Any,
        title: str = "Reading",
        add: Add = add,
        finish: Callable[[Any], Any] | None = None,
    ) -> tuple["Partitions[U]", Any]:
        """In one pass, `keep` the first result of a function and `sum` its second."""
        pairs = self.map(function, *arguments).outcomes(title)
        kept, summed = [task(_kept, x) for x in pairs], [task(_summed, x) for x in pairs]
        return self._add_up(summed, kept, title, add, finish)

    def _add_up(
        self, results: list[Any], kept: list[Any], title: str, add: Add, finish: Any
    ) -> tuple["Partitions[Any]", Any]:
        adding, level = self.scheduler.share((add, finish)), results
        while len(level) > _BRANCHES:
            starts = range(0, len(level), _BRANCHES)
            level = [task(_add, adding, *level[each : each + _BRANCHES]) for each in starts]
        total, kept = self.scheduler.run(task(_finish, adding, *level), results, kept, title)
        return Partitions(kept, self.scheduler, are_kept=True), total.announce(self.scheduler.given)


def _run(steps: Sealed, number: int, source: Any) -> Outcome:
    outcome = source if isinstance(source, Outcome) else Outcome(source)
    if isinstance(outcome.value, Shelf):
        outcome = Outcome(outcome.value.load())
    for step in steps.value:
        outcome = outcome.then(partial(step, number))
    return outcome


def _add(adding: Sealed, *outcomes: Outcome) -> Outcome:
    return Outcome.total(outcomes, adding.value[0])


def _finish(adding: Sealed, *outcomes: Outcome) -> Outcome:
    return _add(adding, *outcomes).then(adding.value[1] or _same)


def _kept(pair: Outcome) -> Outcome:
    return Outcome(stored(pair.then(itemgetter(0)).value), pair.error)


def _summed(pair: Outcome) -> Outcome:
    return pair.then(itemgetter(1))


def _pair(outcome: Outcome, own: Sealed) -> Outcome:
    return outcome.then(lambda value: (value, own.value))


def _value(outcome: Outcome) -> Any:
    if outcome.error:
        raise outcome.error
    return outcome.value


def _call(function: Callable[..., Any], arguments: tuple[Any, ...], number: int, value: Any) -> Any:
    return function(value, *arguments)


def _numbered(number: int, value: Any) -> dict[int, Any]:
    return {number: value}


def _alone(value: Any) -> tuple[Any, None]:
    return value, None


def _same(value: Any) -> Any:
    return value
