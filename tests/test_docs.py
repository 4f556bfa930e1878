"""The released manual's examples still run, the README is current, and links lead somewhere.

The examples of today's guides are not run here, because `make site` runs them.
"""

import re
from pathlib import Path

import pytest
from PIL import Image

import readme
from examples import run_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RELEASED = dict(
    section.split("\n", 1)
    for section in (ROOT / "tests/released_examples.md").read_text("utf-8").split("\n## ")[1:]
)


def block(code, language="python"):
    return f"```{language}\n{code}\n```\n"


@pytest.mark.parametrize("page", RELEASED)
def test_the_released_examples_run_without_a_warning(page):
    # The number of resamples is most of the cost, and no part of the interface.
    examples = re.sub(r"n_boot=\d+", "n_boot=4", RELEASED[page])
    assert len(run_page(examples, page)) == examples.count("```") / 2


def test_the_readme_shows_what_its_code_gives():
    committed = readme.README.read_text("utf-8")
    text, figure = readme.refresh(committed.replace("```text\n", "```text\nstale\n"))
    assert text == committed, "Run `make readme`."
    with Image.open(readme.PICTURE) as picture:
        assert picture.info["Description"] == readme.fingerprint(figure), "Run `make readme`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    # The API pages exist only in the built site, whose build checks the links to them.
    targets = re.findall(r"\]\((?!https?:|api/)([^)#]+)", page.read_text("utf-8"))
    assert [each for each in targets if not page.parent.joinpath(each).exists()] == []


def test_an_example_shows_what_it_prints_its_last_value_and_its_figures():
    page = block("import matplotlib.pyplot as plt\nx = 2\nprint('a')\nx\nx + 1")
    page += block("1 / 0", "py") + block("plt.figure(label=str(x))")
    first, second = run_page(page, "page")
    assert (first.text, first.figures) == ("a\n3", [])
    assert (second.text, [figure.get_label() for figure in second.figures]) == ("", ["2"])


def test_an_example_shows_the_warning_or_error_that_it_announces():
    page = block("import warnings\nwarnings.warn('Mind!')  # warns")
    page += block("import recurreg\nraise recurreg.DataError('No.')  # raises")
    assert [each.text for each in run_page(page, "page")] == [
        "UserWarning: Mind!",
        "DataError: No.",
    ]


@pytest.mark.parametrize(
    ("page", "failure"),
    [
        (block("import warnings\nwarnings.warn('Mind!')"), UserWarning),
        (block("x = 1  # warns"), AssertionError),
        (block("x = 1  # raises"), AssertionError),
        (block("recurreg check missing.csv", "sh"), AssertionError),
    ],
)
def test_an_example_fails_when_it_does_not_do_what_it_announces(page, failure):
    with pytest.raises(failure):
        run_page(page, "page")
