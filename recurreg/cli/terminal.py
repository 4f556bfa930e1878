"""Writing to a terminal, a pipe or a file, any of which may be closed or full."""

import os
import re
import sys
from contextlib import suppress
from typing import TextIO

from recurreg.errors import printable

#: The options that a message may advise, and that are flags of the same name in the command.
_ADVISED = (
    *("dayfirst", "decimal", "encoding", "sep", "sheet", "keep", "freeze", "duplicates"),
    *("observed_from", "merge_within", "retired", "usage_limit", "usage_rate", "late_entry"),
    *("weights", "life", "at", "windows", "cutoff", "end", "pm_every", "n_sim"),
)


def spelt(option: str) -> str:
    """Write an option as a flag."""
    return "--" + option.replace("_", "-")


def as_flags(message: str) -> str:
    """Reword a message's advice for the command line, and put it on one line."""
    message = " ".join(message.splitlines())
    message = message.replace("dayfirst=True or dayfirst=False", "--dayfirst or --no-dayfirst")
    message = message.replace("retirements=True", "--retirements")
    return re.sub(
        rf"\b({'|'.join(_ADVISED)})=(?=(['\d-])?)",
        lambda m: spelt(m[1]) + " " * bool(m[2]),
        message,
    ).replace("trusted=True", "--trusted")


def show(text: str) -> None:
    """Write to standard output, with control characters and unencodable letters escaped."""
    if sys.stdout is not None:
        encoding = sys.stdout.encoding or "utf-8"
        text = "\n".join(map(printable, text.split("\n")))
        print(text.encode(encoding, "backslashreplace").decode(encoding))


def tell(kind: str, message: str) -> None:
    """Write a warning or an error to standard error. If that fails, nobody can be told."""
    if sys.stderr is not None:
        try:
            print(f"recurreg: {kind}: {printable(message)}", file=sys.stderr, flush=True)
        except OSError:
            abandon(sys.stderr)


def abandon(stream: TextIO) -> None:
    """Discard what could not be written, or Python would try again, and complain, as it exits."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as sink:  # noqa: PTH123
        os.dup2(sink.fileno(), stream.fileno())
