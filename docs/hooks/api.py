"""MkDocs hooks that give each name in `recurreg.__all__` a page, and list the pages in api.md."""

import inspect
import re

from mkdocs.structure.files import File

import recurreg

GROUPS = ["Data", "Models", "Results", "Functions", "Errors"]
SEE_ALSO = re.compile(r'<details class="see-also".*?</details>', re.DOTALL)


def on_config(config):
    """Add the pages to the navigation, in the section that begins with api.md."""
    (section,) = (entry["API"] for entry in config.nav if "API" in entry)
    section += [{group: [{name: f"api/{name}.md"} for name in _names(group)]} for group in GROUPS]


def on_files(files, config):
    """Make the pages, which mkdocstrings fills from the docstrings."""
    for name in recurreg.__all__:
        content = f"::: recurreg.{name}\n"
        if _group(name) == "Results":  # users receive these, and never call their constructors
            content += "    options: {merge_init_into_class: false}\n"
        files.append(File.generated(config, f"api/{name}.md", content=content))


def on_page_markdown(markdown, page, **context):
    """End api.md with a table for each group."""
    if page.file.src_uri != "api.md":
        return markdown
    for group in GROUPS:
        markdown += f"\n## {group}\n\n| Name | What it is |\n|---|---|\n"
        for name in _names(group):
            summary = inspect.getdoc(getattr(recurreg, name)).splitlines()[0]
            markdown += f"| [`{name}`](api/{name}.md) | {summary} |\n"
    return markdown


def on_page_content(content, page, **context):
    """Link each name under "See Also" to a member on this page, or else to its own page."""

    def link(match):
        name = match[1].removeprefix("recurreg.")
        anchor = f"recurreg.{page.file.name}.{name}"
        if f'id="{anchor}"' in content:
            return f'<li><a href="#{anchor}"><code>{name}</code></a>'
        if (owner := name.split(".")[0]) in recurreg.__all__:
            return f'<li><a href="{owner}.html#recurreg.{name}"><code>{name}</code></a>'
        return match[0]

    return SEE_ALSO.sub(lambda box: re.sub(r"<li><code>([\w.]+)</code>", link, box[0]), content)


def _names(group: str) -> list[str]:
    return sorted((name for name in recurreg.__all__ if _group(name) == group), key=str.lower)


def _group(name: str) -> str:
    thing = getattr(recurreg, name)
    if inspect.ismodule(thing) or thing.__module__.startswith(("recurreg.data", "recurreg.logs")):
        return "Data"
    if not inspect.isclass(thing):
        return "Functions"
    if issubclass(thing, Exception):
        return "Errors"
    return "Models" if hasattr(thing, "from_formula") else "Results"
