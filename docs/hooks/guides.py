"""A MkDocs hook that puts each example's output and figures under its code."""

from pathlib import Path

from matplotlib.figure import Figure
from mkdocs.structure.files import File

from examples import as_png, run_page


def on_page_markdown(markdown, page, config, files):
    """Run the examples of a page in docs/. The README and the notebooks bring their own output."""
    if page.file.generated_by:
        return markdown
    stem = Path(page.file.src_uri).stem
    # From the end of the page backwards, so that an insertion does not move the next one's place.
    for output in reversed(run_page(markdown, page.file.abs_src_path)):
        shown = [f"``` {{ .text .output .no-copy }}\n{output.text}\n```"] if output.text else []
        for number, figure in enumerate(output.figures, 1):
            name = f"figures/{stem}-{output.end}-{number}.png"
            files.append(File.generated(config, name, content=as_png(figure)))
            shown.append(f"[![{_description(figure)}]({name})]({name})")
        markdown = "\n\n".join([markdown[: output.end], *shown, markdown[output.end :]])
    return markdown


def _description(figure: Figure) -> str:
    """Describe a figure by its axes' labels, for a reader who cannot see it."""
    labels = [label for ax in figure.axes for label in (ax.get_ylabel(), ax.get_xlabel()) if label]
    words = " ".join("; ".join(dict.fromkeys(labels)).split())
    return f"A plot of: {words}".replace("[", "(").replace("]", ")")
