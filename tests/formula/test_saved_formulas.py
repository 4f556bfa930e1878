"""The formula of a file from someone else computes columns, and does nothing more."""

import ast
import json
import sys
from contextlib import contextmanager, suppress
from types import CodeType

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import recurreg as rr
from helpers import RESPONSE, egfrr, quietly
from recurreg.formula import design, safety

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
        patch.setattr(design, "require_harmless", check)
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
    return names, {each for each in constants if isinstance(each, str)} - {"Add", "Mult"}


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


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x + 9**999999999", "too large for a float"),
        ("x + 9**9**9", "too large for a float"),
        ("x + (1 << 10**11)", "too large for a float"),
        ("x + " + "np.square(" * 40 + "2**99" + ")" * 40, "too large for a float"),
        ("x.isin(['a' * 10**11])", "arithmetic on text"),
        ("brand * 10**11", "arithmetic on text"),
        ("'%99999999999d' % x", "arithmetic on text"),
        ("x.isin([1] * 10**11)", "list of over 1,000"),
        ("x.isin([[1] * 999] * 999)", "list of over 1,000"),
        ("[x, x]", "where a column or a single value belongs"),
        ("np.where(x > 1, 'a', '" + "b" * 2000 + "')", "text of over 1,000"),
        ("x.astype('S999999999')", "converts to a type"),
        ("x.round(-999999999)", "rounds to over"),
        ("np.round(x, decimals=np.where(1, 999999999, 0))", "rounds to over"),
        ("x.where(hashed)", "uses a function"),
        ("I(np).round(x, 1)", "not on the list"),
        ("I(np).abs()", "uses a module"),
        ("poly(x, 1) + center(x)", "table of one column"),
        ("poly(x, 1) > center(x)", "table of one column"),
        ("scale(x, center=[[1], [2]])", "table of one column"),
        ("C(brand, [[1, 2, 3, 4]] )", "more contrasts than levels"),
        ("bs(bs(x, df=99), df=99)", "takes a single column"),
        (" + ".join(["poly(x, 50, raw=True)"] * 99), "over 4,000 columns"),
        ("np.log(x, out=x)", "not on the list"),
        ("np.log(x, x)", "not on the list"),
        ("x.fillna(0, inplace=True)", "not on the list"),
        ("center(x, _state=x)", "not on the list"),
        ("x + open", "no column 'open'"),
        ("Q(brand)", "not on the list"),
    ],
    ids=lambda text: text[:30],
)
def test_a_step_that_could_run_away_is_refused(load_with, code, message):
    with pytest.raises(rr.FormulaError, match=message):
        load_with(f"{RESPONSE} ~ I({code})")


def test_pythons_endless_integers_become_floats(load_with):
    with pytest.raises(rr.DataError, match="inf"):
        load_with(f"{RESPONSE} ~ I((x + 2).astype(int).astype('object') ** 999999999)")


@pytest.mark.parametrize(
    "term",
    [
        "I(usage_rate ** 2 / 10 ** 3 + 2 ** -usage_rate + id % 2 - (1 << 2))",
        "C(brand + '-' + (usage_rate > limit).astype(str), contr.sum)",
        "I(brand.isin(['A'] + ['B']) & usage_rate.between(0.2, 1, inclusive='left'))",
        "np.clip(usage_rate, a_min=0.1, a_max=limit) + I(abs(usage_rate - 1).round(decimals=1))",
        "bs(usage_rate, knots=[0.5] * 2) + C(brand, [[1, 0], [0, 1], [-1, -1]])",
        "center(cr(usage_rate, knots=knots, constraints='center'))",
        "scale(poly(usage_rate, 2)) + I(C(brand, Sum))",
        "I(poly(usage_rate, 2, raw=True) @ [1, 2]) + exp10(usage_rate.astype('float32'))",
        "np.where(usage_rate > 0.5, 'high', 'low') + np.square(usage_rate)",
    ],
)
def test_an_honest_formula_needs_no_trust(claims, tmp_path, term):
    limit, knots = 0.8, np.array([0.4, 0.7])  # noqa: F841
    fit = rr.EGFRR.from_formula(f"{RESPONSE} ~ {term}", claims).fit()
    for rows in (False, True):
        fit.save(tmp_path / "fit.json", rows=rows)
        assert_allclose(
            rr.load(tmp_path / "fit.json").predict(claims), fit.predict(claims), rtol=1e-9
        )
