"""Each parameter of the public interface has its own entry in its docstring.

The API pages take an entry's default from the signature. An entry for several parameters, such as
``n_boot, seed : int``, would show the first one's default for them all.
"""

import inspect
import re
import sys

import pytest

import recurreg as rr

#: The exported classes that users call. They only receive the others.
CONSTRUCTED = [
    each
    for each in vars(rr).values()
    if inspect.isclass(each) and (hasattr(each, "fit") or issubclass(each, rr.Recur))
]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("recurreg.")


def public_members(cls):
    """Yield the public methods and properties of a class as functions, inherited ones included."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        for wrapped in ("__func__", "fget", "func"):  # class methods, properties, cached properties
            member = getattr(member, wrapped, member)
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            yield member


def public_interface():
    """List the exported objects, their methods, the classes that those return, and so on."""
    classes = [
        each
        for name, module in list(sys.modules.items())
        if name.startswith("recurreg.")
        for each in vars(module).values()
        if inspect.isclass(each) and each.__module__ == name and not each.__name__.startswith("_")
    ]
    found = [rr.datasets.load, *filter(callable, (getattr(rr, name) for name in rr.__all__))]
    for thing in found:
        if inspect.isclass(thing):
            reached = public_members(thing)
        else:
            # Annotations may be text that cannot be evaluated, so classes are matched by name.
            words = re.findall(r"\w+", str(thing.__annotations__.get("return")))
            reached = (each for each in classes if each.__name__ in words)
        found.extend(each for each in reached if each not in found)
    return found


def entries(docstring):
    """List what stands before the colon in each entry of the sections on parameters."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring, flags=re.MULTILINE)
    return [
        line.partition(":")[0].strip().lstrip("*")
        for title, body in zip(parts[1::2], parts[2::2], strict=True)
        if title in ("Parameters", "Other Parameters")
        for line in body.splitlines()
        if line[:1].strip()
    ]


def faults(thing):
    """List what is wrong with the parameter entries of a function or a class."""
    listed = entries(inspect.getdoc(thing) or "")
    found = [f"grouped: {entry}" for entry in listed if "," in entry]
    if inspect.isclass(thing) and not listed and thing not in CONSTRUCTED:
        return found  # users receive results, and never call their constructors
    function = thing.__init__ if inspect.isclass(thing) else thing
    parameters = inspect.signature(function).parameters.values()
    # A catch-all may have an entry, but needs none: most exist only to report a misspelt option.
    named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    found += [f"missing: {name}" for name in named if name not in [*listed, "self", "cls"]]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        known = [p.name for p in parameters]
        found += [f"unknown: {name}" for name in listed if name not in known and "," not in name]
    return found


PUBLIC = public_interface()


@pytest.mark.parametrize(
    "thing", PUBLIC, ids=lambda thing: f"{thing.__module__}.{thing.__qualname__}"
)
def test_each_parameter_has_its_own_entry(thing):
    assert inspect.getdoc(thing)
    assert faults(thing) == []


def test_the_walk_reaches_results_and_what_they_return(cgd):
    fit = rr.MCF.from_formula("Recur(start, stop, event, id) ~ 1", cgd).fit()
    for method in (rr.MCF.from_formula, fit.band, fit.curve, fit.summary().as_csv):
        assert method.__func__ in PUBLIC


def test_grouped_missing_and_unknown_entries_are_found():
    def band(times, n_boot, seed, alpha):
        """Compute a band.

        Parameters
        ----------
        times : array_like
            The times, in days.
        n_boot, seed : int
        level : float

        Returns
        -------
        alpha : float
        """

    assert faults(band) == [
        "grouped: n_boot, seed",
        "missing: n_boot",
        "missing: seed",
        "missing: alpha",
        "unknown: level",
    ]
