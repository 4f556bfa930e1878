"""How long the command takes to start, beside importing pandas. Each run is a new process."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import HEADER, at_most, race

ROUNDS = 7


def run(*command: str) -> float:
    return subprocess.run(command, stdout=subprocess.DEVNULL, check=True).returncode


if __name__ == "__main__":
    recurreg = shutil.which("recurreg", path=Path(sys.executable).parent)
    commands = {
        "recurreg --help": [recurreg, "--help"],
        "recurreg --version": [recurreg, "--version"],
        "python -m recurreg --help": [sys.executable, "-m", "recurreg", "--help"],
        "pandas": [sys.executable, "-c", "import pandas"],
    }
    found = race({name: partial(run, *words) for name, words in commands.items()}, ROUNDS)
    pandas = found.pop("pandas")[0]
    print(HEADER)
    for name, (seconds, _) in found.items():
        at_most(f"`{name}`", 0, '`python -c "import pandas"`', 0.5, seconds, pandas)
