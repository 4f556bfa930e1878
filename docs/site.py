"""MkDocs hooks that bring the README, the data's credits and the notebooks into the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    """Add the pages that live outside this folder."""
    pages = {"index.md": (ROOT / "README.md").read_bytes()}
    pages |= {name: (ROOT / name).read_bytes() for name in ["LICENSE", "datasets/README.md"]}
    for path in ROOT.glob("notebooks/*.ipynb"):
        text, found = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        pages |= {f"notebooks/{name}": picture for name, picture in found["outputs"].items()}
        pages[f"notebooks/{path.stem}.md"] = text.encode()
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **context):
    """Point the links that work in the repository to their places in the site."""
    return re.sub(r"\]\((\.\./|docs/)", "](", markdown).replace(".ipynb)", ".md)")
