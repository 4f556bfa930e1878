"""MkDocs hooks that bring the README, the data's credits and the notebooks into the site.

With ``PAGES="egfrr.md api/EGFRR.md"`` in the environment, only those pages are built.
"""

import logging
import os
import re
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
CHOSEN = os.environ.get("PAGES", "").split()


@event_priority(-100)  # after the API pages have joined the navigation
def on_config(config):
    """When only some pages are built, do not complain of links to the others."""
    if CHOSEN:
        config.nav = list(CHOSEN)
        config.validation.links.not_found = logging.DEBUG
        logging.getLogger("mkdocs.plugins.mkdocs_autorefs").setLevel(logging.ERROR)


@event_priority(-100)  # after the API pages have been made
def on_files(files, config):
    """Add the pages that live outside docs/."""
    pages = {"index.md": (ROOT / "README.md").read_bytes()}
    pages |= {name: (ROOT / name).read_bytes() for name in ["LICENSE", "datasets/README.md"]}
    for path in ROOT.glob("notebooks/*.ipynb"):
        if _is_wanted(f"notebooks/{path.stem}.md"):
            pages |= _notebook(path)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return Files(file for file in files if _is_wanted(file.src_uri))


def on_page_markdown(markdown, page, **context):
    """Point the links that work in the repository to their places in the site."""
    if page.file.src_uri == "index.md":
        markdown = re.sub(r'(\]\(|src=")docs/', r"\1", markdown)
        markdown = markdown.replace("```text\n", "``` { .text .output .no-copy }\n")
    elif "/" not in page.file.src_uri:
        markdown = markdown.replace("](../README.md", "](index.md").replace("](../", "](")
    else:
        markdown = markdown.replace("](../docs/", "](../")
    return markdown.replace(".ipynb)", ".md)")


def _is_wanted(name: str) -> bool:
    return not CHOSEN or name in CHOSEN or not name.endswith(".md")


def _notebook(path: Path) -> dict[str, bytes]:
    """Turn a notebook, with the output that it was saved with, into a page and its pictures."""
    from nbconvert import MarkdownExporter  # slow to import, and not needed for a single guide

    text, found = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
    # pandas' tables carry a class and a style of their own, which would keep the theme's off them.
    text = re.sub(r"<style scoped>.*?</style>", "", text, flags=re.DOTALL)
    text = re.sub(r"<table[^>]*>", "<table>", text)
    pictures = {f"notebooks/{name}": picture for name, picture in found["outputs"].items()}
    return {f"notebooks/{path.stem}.md": text.encode(), **pictures}
