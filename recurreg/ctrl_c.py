"""Letting Ctrl-C end the command without a traceback while the package is still being imported.

The import takes a few seconds, and comes before any of the command's own code can catch the
interrupt. So this module is imported first. It does nothing when recurreg is used as a library.
"""

import signal
import sys
from pathlib import Path


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module to run
        return sys.orig_argv[-len(sys.argv)] in ("recurreg", "-mrecurreg")
    return Path(program).name in ("recurreg", "recurreg.exe")


_IS_MUTED = _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
if _IS_MUTED:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def restore_interrupts() -> None:
    """Make Ctrl-C raise ``KeyboardInterrupt`` again, so that unfinished files are removed."""
    if _IS_MUTED:
        signal.signal(signal.SIGINT, signal.default_int_handler)
