"""The flag ``--scheduler``, and the Dask cluster that fits a folder of Parquet files."""

import argparse
import logging
import pkgutil
import re
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from recurreg._version import __version__
from recurreg.cli import terminal
from recurreg.errors import RecurregError, listing

LOCAL = "local"


def address(text: str) -> str:
    """Read the value of ``--scheduler``."""
    if text != LOCAL and not re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}/?", text):
        raise argparse.ArgumentTypeError(
            f"write an address such as tcp://HOST:8786, or {LOCAL}, not {text!r}"
        )
    return text.rstrip("/")


def require_dask(scheduler: str | None) -> None:
    """Refuse to go on if the parts of Dask that are needed are not installed."""
    try:
        for name in ["dask.dataframe", *["distributed"] * bool(scheduler)]:
            import_module(name)
    except ImportError as error:
        raise RecurregError(
            f"A folder of Parquet files is fitted with Dask, which cannot be imported ({error}). "
            'Install it with: pip install "dask[dataframe,distributed]"'
        ) from error


@contextmanager
def computing_on(scheduler: str | None, n_jobs: int | None) -> Iterator[None]:
    """Send Dask's work to a cluster, or with no `scheduler`, to threads of this process."""
    import dask

    if scheduler is None:
        with dask.config.set(scheduler="threads", num_workers=_n_cores(n_jobs)):
            yield
        return

    from distributed import Client, KilledWorker, LocalCluster
    from distributed.comm import CommClosedError

    # In some releases of Dask, a client can stay the default scheduler after it has closed.
    with dask.config.set(scheduler=None), ExitStack() as stack:
        # The client would log several tracebacks for a lost scheduler, which gets one line below.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        if scheduler == LOCAL:
            # Whoever can reach a Dask cluster can run code on it, so it listens on loopback alone.
            cluster = LocalCluster(
                n_workers=_n_cores(n_jobs),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(Client(stack.enter_context(cluster)))
        try:
            if scheduler != LOCAL:
                _check_installations(stack.enter_context(_connect(scheduler)))
            yield
        except KilledWorker as error:
            raise RecurregError(
                "Several workers died on the same partition, most likely for lack of memory. "
                "Write smaller files or row groups, or give each worker more memory."
            ) from error
        except (CancelledError, CommClosedError) as error:
            raise RecurregError(
                f"The scheduler at {scheduler} was lost during the fit. Check it, and try again."
            ) from error


def _n_cores(n_jobs: int | None) -> int:
    """Read ``--n-jobs`` as joblib does, except that the default is every core."""
    from dask.system import CPU_COUNT

    if n_jobs == 0:
        raise RecurregError("--n-jobs must be a number of cores, or -1 for all.")
    return n_jobs if n_jobs and n_jobs > 0 else max(CPU_COUNT + 1 + (n_jobs or -1), 1)


def _connect(scheduler: str) -> Any:
    from distributed import Client

    try:
        return Client(scheduler)
    except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise RecurregError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Check the address and that "
            f"the scheduler is running, or pass --scheduler {LOCAL} to fit on this machine."
        ) from error


def _check_installations(client: Any) -> None:
    """Refuse a cluster that lacks this release of recurreg, which Dask would report obscurely."""
    # This function is in the standard library, so a machine without recurreg can run it too.
    question = (pkgutil.resolve_name, "recurreg:__version__")
    versions = client.run(*question, on_error="return")
    if not versions:  # a cluster may start its workers only once it has tasks
        terminal.tell("warning", "The scheduler has no workers yet. The fit will wait for them.")
    try:
        versions["the scheduler"] = client.run_on_scheduler(*question)
    except (AttributeError, ImportError):
        versions["the scheduler"] = None
    if lacking := [name for name, version in versions.items() if version != __version__]:
        raise RecurregError(
            f"The scheduler and every worker need recurreg {__version__}. Install it on "
            f"{listing(lacking, most=3)}."
        )
