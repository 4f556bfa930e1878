"""The list of commands, which is all that ``recurreg --help`` shows. It imports no library."""

import argparse
from collections.abc import Sequence

from recurreg._version import __version__

_PURPOSES = {
    "fit": "fit a model and print its summary",
    "forecast": "forecast the events to come, from a log, rows or a saved fit",
    "backtest": "forecast past periods from what was known before each, beside naive forecasts",
    "plan": "find the interval between preventive actions that costs least",
    "check": "check rows or a raw log, say what is unusual, and suggest a command",
}


def bare_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Make the main parser, and one for each command that has yet to be given its arguments."""
    # Abbreviated flags would stop working as soon as a later flag shared their prefix.
    parser = argparse.ArgumentParser(
        prog="recurreg", description="Regression for recurrent events.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"recurreg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    return parser, {
        name: commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage="%(prog)s [FILE] [FORMULA] [options]",
            allow_abbrev=False,
        )
        for name, purpose in _PURPOSES.items()
    }


def exit_unless_a_command_is_named(argv: Sequence[str]) -> None:
    """Print the help, the version or a complaint and exit, if that is all that `argv` calls for."""
    if _PURPOSES.keys().isdisjoint(argv) or argv[0] in ("-h", "--help", "--version"):
        bare_parsers()[0].parse_args(argv)
