"""A MkDocs hook that lets the site be read and searched from disk, and keeps it off the network."""

import json
import re
from pathlib import Path

from mkdocs.exceptions import PluginError

# A browser refuses to start a worker from a file on disk, but starts one from a string. The theme
# would fetch a script from the web for this; mkdocs.yml names ours in its place.
SEARCH_FROM_DISK = """if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s], {type: "text/javascript"}));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""
REMOTE = re.compile(r"""(?:\bsrc=|<link [^>]*href=|url\()["']?((?:https?:)?//[^"') ]+)""")


def on_post_build(config):
    """Write the script for search, and fail if any page or style sheet loads from the web."""
    site = Path(config.site_dir)
    (worker,) = site.glob("assets/javascripts/workers/search*.js")
    script = SEARCH_FROM_DISK % json.dumps(worker.read_text(encoding="utf-8"))
    (site / "assets/iframe-worker.js").write_text(script, encoding="utf-8")
    for path in [*site.rglob("*.html"), *site.rglob("*.css")]:
        if found := REMOTE.search(path.read_text(encoding="utf-8")):
            raise PluginError(f"{path.relative_to(site)} loads {found[1]} from the network.")
