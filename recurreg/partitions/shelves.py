"""Keeping partitions on a worker's disk, when they would not all fit in its memory.

Dask would spill them, but it copies a spilled value into memory for each use, and then writes it
out again. A fit reads every partition in every pass, so that would take most of its time. A shelf
is written once, and is mapped into memory only while a task reads it.
"""

import mmap
import pickle
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

#: A worker shelves what it keeps once its values take this share of its memory limit. The share is
#: low because the tasks need room too: if the process passes 0.7, Dask spills the shelves as well.
_SHARE_IN_MEMORY = 0.15
_ALIGNMENT = 64


class Shelf:
    """A value whose arrays are in a file, which is deleted with the shelf."""

    def __init__(self, value: Any, folder: str) -> None:
        import cloudpickle

        arrays: list[pickle.PickleBuffer] = []
        self._rest = cloudpickle.dumps(value, protocol=5, buffer_callback=arrays.append)
        self._spans: list[slice] = []
        with tempfile.NamedTemporaryFile(dir=folder, suffix=".shelf", delete=False) as file:
            self._path = Path(file.name)
            weakref.finalize(self, _delete, self._path)
            for array in (each.raw() for each in arrays):
                self._spans.append(slice(file.tell(), file.tell() + array.nbytes))
                file.write(array)
                file.write(bytes(-array.nbytes % _ALIGNMENT))
            file.write(bytes(1))  # an empty file cannot be mapped

    def load(self) -> Any:
        """Give the value. Its arrays read the file, and a change to them would not reach it."""
        with self._path.open("rb") as file:
            mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return pickle.loads(self._rest, buffers=[mapped[each] for each in self._spans])

    def __sizeof__(self) -> int:
        return len(self._rest)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the value itself, since another worker may be on another machine."""
        return _itself, (self.load(),)


def stored(value: Any) -> Any:
    """Put a value on a shelf if this is a worker that is short of memory, or else return it."""
    if value is None or (distributed := sys.modules.get("distributed")) is None:
        return value
    try:
        worker = distributed.get_worker()
        limit, held = worker.memory_manager.memory_limit, worker.state.nbytes
        is_short = limit and held > _SHARE_IN_MEMORY * limit
        return Shelf(value, worker.local_directory) if is_short else value
    except (ValueError, AttributeError, OSError):  # no worker, or no room: Dask's rules apply
        return value


def _itself(value: Any) -> Any:
    return value


def _delete(path: Path) -> None:
    with suppress(OSError):  # the worker removes its folder when it closes
        path.unlink()
