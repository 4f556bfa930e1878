"""Run the examples of a Markdown page, and collect what they print and draw.

The site, the README's check and the tests all run examples through `run_page`. To see a page's
output without building the site, run ``python docs/hooks/examples.py docs/egfrr.md``. The
conventions for writing an example are in docs/development.md.
"""

import ast
import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from recurreg import RecurregError
from recurreg.cli.command import main as command

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
WIDTH = 96
PANDAS_DISPLAY = {
    "display.width": WIDTH,
    "display.max_columns": None,
    "display.max_colwidth": 70,
    "display.max_rows": 20,
    "display.precision": 3,
}


@dataclass
class Output:
    """What one block of code printed and drew, and the position in the page at which it ends."""

    end: int
    text: str
    figures: list[Figure]


def run_page(markdown: str, name: str) -> list[Output]:
    """Run a page's blocks in order, in one namespace and in a scratch folder."""
    matplotlib.use("Agg")
    namespace: dict[str, Any] = {"__name__": "__main__"}
    outputs = []
    with _scratch_folder(), pd.option_context(*chain(*PANDAS_DISPLAY.items())):
        for block in BLOCK.finditer(markdown):
            language, code = block.groups()
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if language == "sh":
                    _run_commands(code)
                else:
                    # The blank lines make a traceback give the line's number in the page.
                    padding = "\n" * markdown.count("\n", 0, block.start(2))
                    _run_python(padding + code, name, namespace)
            figures = [plt.figure(number) for number in plt.get_fignums()]
            plt.close("all")
            text = "\n".join(map(_wrapped, printed.getvalue().splitlines()))
            outputs.append(Output(block.end(), text.strip("\n"), figures))
    return outputs


def as_png(figure: Figure, **metadata: str) -> bytes:
    """Render a figure finely enough for a high-resolution screen."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=130, metadata=metadata)
    return file.getvalue()


def _wrapped(line: str) -> str:
    """Break a long message into lines. A row of a table, which has runs of spaces, stays whole."""
    is_prose = len(line) > WIDTH and "  " not in line
    return textwrap.fill(line, WIDTH, break_long_words=False) if is_prose else line.rstrip()


@contextlib.contextmanager
def _scratch_folder() -> Iterator[None]:
    """Work where examples can read the bundled files and write their own."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "datasets", "datasets")
        yield


def _run_python(code: str, name: str, namespace: dict[str, Any]) -> None:
    """Run a block. A warning or an error is a failure, unless a comment announces it."""
    warns, raises = "# warns" in code, "# raises" in code
    with warnings.catch_warnings(record=True, action="error") as caught:
        if warns:
            warnings.simplefilter("always", UserWarning)
        try:
            value = _last_value(code, name, namespace)
        except RecurregError as error:
            if not raises:
                raise
            value = None
            print(f"{type(error).__name__}: {error}")
        else:
            if raises:
                raise AssertionError(f"A block of {name} says that it raises, but does not.")
    if warns and not caught:
        raise AssertionError(f"A block of {name} says that it warns, but does not.")
    for line in dict.fromkeys(f"{each.category.__name__}: {each.message}" for each in caught):
        print(line)
    if value is not None and not isinstance(value, Artist):
        print(value)


def _last_value(code: str, name: str, namespace: dict[str, Any]) -> Any:
    """Run code as a notebook runs a cell, and return the value of a final expression."""
    tree = ast.parse(code, name)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, name, "exec"), namespace)
    return last and eval(compile(ast.Expression(last.value), name, "eval"), namespace)


def _run_commands(code: str) -> None:
    """Run the lines that call recurreg, and show their warnings and errors with their output."""
    for line in re.findall(r"^recurreg .*", code.replace("\\\n", ""), re.MULTILINE):
        with contextlib.redirect_stderr(io.StringIO()) as complaints:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                status = command(shlex.split(line, comments=True)[1:])
            # A progress bar redraws its line after a carriage return.
            print(re.sub(r"\r[^\n]*\n?", "", complaints.getvalue()) + printed.getvalue(), end="")
        if bool(status) != ("# raises" in line):
            raise AssertionError(f"`{line}` exits with status {status}.\n{complaints.getvalue()}")


if __name__ == "__main__":
    pictures = ROOT / "build" / "examples"
    pictures.mkdir(parents=True, exist_ok=True)
    for page in map(Path, sys.argv[1:]):
        source = page.read_text(encoding="utf-8")
        for output in run_page(source, str(page)):
            line_number = source.count("\n", 0, output.end) + 1
            print(f"--- {page}:{line_number}\n{output.text}")
            for number, drawn in enumerate(output.figures, 1):
                path = pictures / f"{page.stem}-{line_number}-{number}.png"
                path.write_bytes(as_png(drawn))
                print(f"[{path}]")
