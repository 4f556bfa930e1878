"""Telling whether Python was started to run the command, and if so, keeping Ctrl-C quiet.

Importing the library takes a few seconds, and an interrupt in the middle of it can surface as any
error. So Ctrl-C simply ends the command until that is done. Nothing changes when recurreg is used
as a library.
"""

import signal
import sys
from pathlib import Path


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module to run
        return sys.orig_argv[-len(sys.argv)] in ("recurreg", "-mrecurreg")
    return Path(program).name in ("recurreg", "recurreg.exe", "recurreg-script.py")


IS_THE_COMMAND = _is_the_command()
_IS_MUTED = IS_THE_COMMAND and signal.getsignal(signal.SIGINT) is signal.default_int_handler
if _IS_MUTED:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def restore_interrupts() -> None:
    """Make Ctrl-C raise ``KeyboardInterrupt`` again, so that unfinished files are removed."""
    if _IS_MUTED:
        signal.signal(signal.SIGINT, signal.default_int_handler)
