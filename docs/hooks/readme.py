"""Write the README's output and picture, which are committed so that GitHub can show them.

Run it with `make readme`. A test fails when either differs from what the README's code gives.
"""

import re

import numpy as np
from matplotlib.figure import Figure

from examples import ROOT, as_png, run_page

README = ROOT / "README.md"
PICTURE = ROOT / "docs" / "assets" / "readme.png"
SHOWN_OUTPUT = re.compile(r"\A\n\n```text\n.*?```", re.DOTALL)


def refresh(markdown: str) -> tuple[str, Figure]:
    """Return the page with fresh output in each text block that follows code, and its figure."""
    outputs = run_page(markdown, str(README))
    for output in reversed(outputs):
        if shown := SHOWN_OUTPUT.match(markdown[output.end :]):
            before, after = markdown[: output.end], markdown[output.end + shown.end() :]
            markdown = f"{before}\n\n```text\n{output.text}\n```{after}"
    (figure,) = (figure for output in outputs for figure in output.figures)
    return markdown, figure


def fingerprint(figure: Figure) -> str:
    """Describe what a figure shows. Its pixels would change with each release of matplotlib."""
    facts = []
    for ax in figure.axes:
        points = [line.get_xydata() for line in ax.lines]
        points += [each.get_offsets() for each in ax.collections]
        points += [path.vertices for each in ax.collections for path in each.get_paths()]
        total = np.nansum(np.concatenate(points), axis=0)
        facts += [ax.get_xlabel(), ax.get_ylabel(), f"{total[0]:.4g}", f"{total[1]:.4g}"]
    return "; ".join(facts)


if __name__ == "__main__":
    text, drawn = refresh(README.read_text(encoding="utf-8"))
    README.write_text(text, encoding="utf-8")
    PICTURE.write_bytes(as_png(drawn, Description=fingerprint(drawn)))
