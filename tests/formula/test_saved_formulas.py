"""The formula of a file from someone else computes columns, and does nothing more."""

import ast
import json
import sys
from contextlib import contextmanager, suppress
from types import CodeType

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import recurreg as rr
from helpers import RESPONSE, egfrr, quietly
from recurreg.formula import safety
from recurreg.models.storage import files

WATCHERS = []
sys.addaudithook(lambda event, details: WATCHERS and WATCHERS[0](event, details))


@pytest.fixture(scope="module")
def load_with(tmp_path_factory):
    """Load a fit with rows, after putting another formula in its file."""
    path = tmp_path_factory.mktemp("edited") / "fit.json"
    rows = rr.datasets.load("warranty").rename(columns={"usage_rate": "x"})
    egfrr("x + brand", rows).fit().save(path, rows=True)
    document = json.loads(path.read_text())
    rr.load(path)  # so that whatever loading imports is there already

    def load(formula):
        path.write_text(json.dumps({**document, "formula": formula}))
        return quietly(rr.load, path)

    return load


@contextmanager
def watching():
    """Record the trees that pass the check, and the code that formulas are compiled to."""
    checked, ran = [], []

    def check(formula):
        safety.require_harmless(formula)
        checked.extend(formula.trees.values())

    def watch(event, details):
        caller = sys._getframe(2).f_globals.get("__name__", "") if event == "exec" else ""
        if caller.startswith(("recurreg", "formulaic")):
            ran.append(details[0])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "require_harmless", check)
        WATCHERS.append(watch)
        try:
            yield checked, ran
        finally:
            WATCHERS.clear()


def words(code):
    """Give the names and the texts that some compiled code has."""
    assert not any(isinstance(each, CodeType) for each in code.co_consts)
    constants = [y for x in code.co_consts for y in (x if isinstance(x, tuple) else [x])]
    names = {name for name in code.co_names if not name.startswith("<")}
    return names, {each for each in constants if isinstance(each, str)}


def escaped(text):
    return "'" + "".join(c if c.isalnum() else f"\\x{ord(c):02x}" for c in text) + "'"


PIECES = ["\\", "`", "'", '"', "'`'", ", ", "print(7)", "]))", ")", " #", "\n", "Q('x')", "x"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=5).map("".join)
LITERALS = st.one_of(TEXTS.map(escaped), TEXTS.map(repr))
CODE = st.recursive(
    st.one_of(
        st.sampled_from(["x", "`x`", "Q('x')", "2", "print(7)", "print(7).real()"]),
        st.lists(LITERALS, max_size=4).map(lambda texts: f"x.isin([{', '.join(texts)}])"),
    ),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "*", ">"]), inner),
        st.builds("{}({})".format, st.sampled_from(["center", "scale", "np.abs", "I"]), inner),
        inner.map("{}.round(2)".format),
    ),
    max_leaves=4,
)
PLACES = [
    *(f"{RESPONSE} ~ {term}" for term in ["I(x + @)", "{x + @}", "x + offset(@)", "x + strata(@)"]),
    "Recur(start, stop + 0 * @, event, id) ~ x",
]
SMUGGLED = ", ".join(map(escaped, ["\\", "`", "'`', print(7)])) #"]))


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(PLACES), CODE)
@example(PLACES[0], f"x.isin([{SMUGGLED}])")
@example(PLACES[-1], "center(print(7))")
@example(PLACES[-1], "print(7).real()")
def test_nothing_runs_but_the_checked_tree(load_with, place, code):
    with watching() as (checked, ran), suppress(rr.RecurregError):
        load_with(place.replace("@", code))
    allowed = [words(compile(tree, "", "eval")) for tree in checked]
    for each in ran:
        assert words(each) in allowed
        assert "print" not in each.co_names


def test_the_watch_sees_an_honest_formula_run(load_with):
    with watching() as (checked, ran):
        load_with("Recur(start, stop + 0 * center(x), event, id) ~ x + brand")
    assert ast.unparse(checked[0]) == "Recur(start, stop + 0 * center(x), event, id)"
    assert words(ran[0])[0] == {"Recur", "start", "stop", "center", "x", "event", "id"}
