"""Running tasks on a Dask cluster or on a local scheduler, with a progress bar."""

import inspect
import pickle
import site
import sys
import sysconfig
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any
from uuid import uuid4

from recurreg.errors import RecurregError


@dataclass(frozen=True)
class Scheduler:
    """Where all the passes over one frame are run, and what they have in common."""

    get: Any
    """Dask's function that runs a graph. On a cluster it is a method of the client."""
    progress: bool
    own_modules: Sequence[ModuleType] = ()
    """The user's modules whose functions are sent whole, since a worker may lack their files."""
    given: set[Hashable] = field(default_factory=set)
    """The warnings that earlier passes have given."""

    @classmethod
    def of(cls, frame: Any, progress: bool, borrowed: Iterable[Any] = ()) -> "Scheduler":
        """Take the scheduler that would compute the `frame`, for tasks that use some variables."""
        from dask.base import get_scheduler

        modules = {inspect.getmodule(each) or inspect.getmodule(type(each)) for each in borrowed}
        own = [each for each in modules if each and _is_users_own(each)]
        return cls(get_scheduler(collections=[frame]), progress, own)

    @property
    def client(self) -> Any:
        """The client of the cluster, or None for a local scheduler."""
        owner = getattr(self.get, "__self__", None)
        distributed = sys.modules.get("distributed")
        return owner if distributed and isinstance(owner, distributed.Client) else None

    @property
    def is_available(self) -> bool:
        """Whether tasks can still be run."""
        return self.get is not None and (self.client is None or self.client.status == "running")

    def share(self, value: Any) -> Any:
        """Put a value in the graph once, however many tasks use it."""
        import dask

        name = f"arguments-{uuid4().hex}"
        if self.client is None:
            return dask.delayed(Sealed(value), name=name, traverse=False)
        return dask.delayed(pickle.loads)(self._pickled(Sealed(value)), dask_key_name=name)

    def homes(self, kept: Sequence[Any]) -> dict[Any, Any]:
        """Find the workers that hold some `kept` tasks, by key.

        Dask takes a value on a shelf to be small, so it would not mind moving it to another worker.
        """
        if self.client is None or not self.is_available:
            return {}
        from distributed import futures_of

        return dict(self.client.who_has(futures_of(list(kept))))

    def run(self, total: Any, steps: Sequence[Any], kept: Sequence[Any], title: str) -> Any:
        """Compute `total`, and count off its `steps`. Give it, and the `kept` tasks as computed."""
        import dask
        from tqdm import tqdm

        if not self.is_available:
            raise RecurregError(
                "That needs the rows of the Dask frame, and the cluster or process that held them "
                "is closed. Set up the model again."
            )
        bar = tqdm(
            desc=title, total=len(steps), unit="partition", leave=False, disable=not self.progress
        )
        with bar:
            if self.client is not None:
                return self._run_on_cluster(total, steps, kept, bar)
            keys = {each.key for each in steps}
            after_task = (None, None, None, lambda key, *_: bar.update(key in keys), None)
            total, *kept = dask.persist(total, *kept, scheduler=self.get, callbacks=[after_task])
            return total.compute(scheduler="synchronous"), kept

    def _run_on_cluster(self, total: Any, steps: Any, kept: Any, bar: Any) -> Any:
        import dask
        from distributed import as_completed, futures_of

        # A future of a step would keep its result in memory, so we wait for a task that follows it.
        ticks = [task(_tick, each) for each in steps] if self.progress else []
        # A large graph is one that holds the sums at all event ages, which every worker needs.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "10 GB"}):
            total, *others = self.client.persist([total, *kept, *ticks])
        for _ in as_completed(futures_of(others[len(kept) :]), loop=self.client.loop):
            bar.update()
        return futures_of(total)[0].result(), others[: len(kept)]

    def _pickled(self, value: Any) -> bytes:
        import cloudpickle

        with suppress(Exception), _by_value(self.own_modules):  # if not, they must be imported
            return cloudpickle.dumps(value)
        try:
            return cloudpickle.dumps(value)
        except Exception as error:
            raise RecurregError(
                f"A function or constant of the model cannot be sent to the workers: {error}. "
                "Work out its values as a column of the Dask frame."
            ) from error


class Sealed:
    """Holds a value that Dask is not to search for tasks, as it would a list or a dataclass."""

    def __init__(self, value: Any) -> None:
        self.value = value


def task(function: Any, *arguments: Any, name: str | None = None, near: Any = None) -> Any:
    """Make a Dask task, with a `name` for the dashboard. It prefers the workers in `near`."""
    import dask

    key = f"{name or function.__name__.strip('_')}-{uuid4().hex}"
    with dask.annotate(workers=list(near), allow_other_workers=True) if near else nullcontext():
        return dask.delayed(function, pure=False)(*arguments, dask_key_name=key)


def _tick(result: Any) -> None:
    """Mark that a step is done."""


def _is_users_own(module: ModuleType) -> bool:
    """Tell whether a module comes from a file that is neither installed nor part of recurreg."""
    if (file := getattr(module, "__file__", None)) is None or module.__name__ == "__main__":
        return False
    installed = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    installed.append(str(Path(__file__).parents[1]))
    return not any(Path(file).is_relative_to(each) for each in installed)


@contextmanager
def _by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    """Have the functions of some modules pickled with their code, and not only by name."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    added = [each for each in modules if each.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
