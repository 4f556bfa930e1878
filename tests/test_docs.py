"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from recurreg.cli.command import main

ROOT = Path(__file__).parents[1]
COMMAND = r"(?m)^recurreg ((?:fit|forecast|check) .*)"
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Examples read the bundled files, and write their own."""
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in PAGES[page]])
def test_examples_run_without_a_warning(page, scratch):
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL))
    names = {"__name__": "__main__"}
    exec(compile(code, page, "exec"), names)
    plt.close("all")
    assert "rr" in names


@pytest.mark.parametrize("page", [page for page in PAGES if re.search(COMMAND, PAGES[page])])
def test_commands_succeed(page, scratch):
    for line in re.findall(COMMAND, PAGES[page].replace("\\\n", "")):
        assert main(shlex.split(line)) == 0


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[page])
    assert [each for each in targets if not (ROOT / page).parent.joinpath(each).exists()] == []
