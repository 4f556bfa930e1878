"""Running the command, and reporting its warnings and errors.

Nothing that is slow to import is imported here, since ``recurreg --help`` should answer at once.
"""

import json
import sys
import warnings
from collections.abc import Sequence

from recurreg.cli import terminal
from recurreg.cli.overview import exit_unless_a_command_is_named
from recurreg.errors import RecurregError
from recurreg.launch import restore_interrupts

#: The exit statuses that a shell gives to a command which SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 1 if the input was refused."""
    try:
        try:
            return _run(sys.argv[1:] if argv is None else argv)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()  # so that a failure to write is met here, and not at exit
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        terminal.abandon(sys.stdout)
        if isinstance(error, BrokenPipeError):  # the reader, such as head, has seen enough
            return _PIPE_CLOSED
        terminal.tell("error", f"cannot write the output: {error.strerror}")
        return 1


def _run(argv: Sequence[str]) -> int:
    exit_unless_a_command_is_named(argv)
    from recurreg.cli.arguments import outputs, parse  # this imports the whole library

    restore_interrupts()
    arguments, failure = parse(argv), None
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        try:
            output = arguments.action(arguments)
        except OSError as error:
            verb = "write" if error.filename in map(str, outputs(arguments)) else "read"
            deed = f"cannot {verb} {error.filename}: " if error.filename else ""
            failure = f"{deed}{error.strerror or error}"
        except RecurregError as error:
            failure = str(error)
        except OverflowError as error:
            failure = f"a number is too large ({error}). Choose a smaller one."
        except MemoryError:
            failure = "out of memory. Use fewer rows, terms or simulations."
    if failure is not None:
        terminal.tell("error", terminal.as_flags(arguments.reword(failure)))
        return 1
    # One library's complaint about another's outdated calls is of no use to the user.
    told = [str(x.message) for x in caught or [] if not issubclass(x.category, DeprecationWarning)]
    messages = list(dict.fromkeys(terminal.as_flags(arguments.reword(each)) for each in told))
    for message in messages:
        terminal.tell("warning", message)
    if isinstance(output, dict):
        output = json.dumps({**output, "warnings": messages}, indent=2, allow_nan=False)
    terminal.show(output)
    return 0
