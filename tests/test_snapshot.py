"""The public interface, the estimates and the seeded forecasts stay as they were.

snapshot.json lists every public name with its parameters, and some forecasts. Running this file
writes it afresh. Do that only to take in new names, or for a deliberate correction.
"""

import functools
import inspect
import json
from pathlib import Path
from types import FunctionType, MethodType

import pytest
from numpy.testing import assert_allclose

import recurreg as rr
import saved_fits
from helpers import quietly

PATH = Path(__file__).with_name("snapshot.json")
NAMES = [
    name for name in saved_fits.CASES if name not in ("virtual_age_spline", "virtual_age_kernel")
]
fitted = functools.cache(saved_fits.fitted)


def parameters(function):
    """Spell the parameters out. A star marks each that must be passed by keyword."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + each.name
        + f"={each.default!r}" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def interface():
    found, owners = {}, {}
    for name in rr.__all__:
        if inspect.isfunction(each := getattr(rr, name)):
            found[name] = parameters(each)
        elif inspect.isclass(each) and not issubclass(each, Exception):
            found[name], owners[name] = parameters(each.__init__)[1:], each
    for fit in map(fitted, NAMES):
        owners[type(fit.model).__name__] = fit.model
        owners[type(fit._results).__name__] = fit._results
    for prefix, owner in owners.items():
        for name in (each for each in dir(owner) if not each.startswith("_")):
            member = inspect.getattr_static(owner, name)
            is_ours = getattr(member, "__module__", "").startswith("recurreg")
            is_method = is_ours and isinstance(member, classmethod | FunctionType | MethodType)
            found[f"{prefix}.{name}"] = parameters(getattr(owner, name)) if is_method else None
    return found


def forecasts(name):
    fit, options = fitted(name), {"seed": 1, "n_sim": 20}
    made = [quietly(fit.forecast, 90, plug_in=each, **options) for each in (False, True)]
    return [each.total.tolist() for each in made]


def keys_in(value, trail=""):
    """List the trail of keys to every entry of a saved mapping that has text for its key."""
    if not (isinstance(value, dict) and value.get("type") == "mapping"):
        return set()
    entries = [x for x in zip(value["keys"], value["values"], strict=True) if isinstance(x[0], str)]
    below = (keys_in(each, f"{trail}/{key}") for key, each in entries)
    return {f"{trail}/{key}" for key, _ in entries}.union(*below)


def test_no_public_name_or_parameter_is_lost_or_changed():
    now = interface()
    for name, before in json.loads(PATH.read_text())["interface"].items():
        assert name in now
        if before is not None:
            positional = [each for each in before if not each.startswith("*")]
            # A parameter that had to be given may gain a default.
            assert all(
                new == old or new.startswith(f"{old}=")
                for old, new in zip(positional, now[name][: len(positional)], strict=True)
            ), name
            assert set(before) - set(positional) <= set(now[name]), name
            assert all("=" in each for each in set(now[name]) - set(before)), name


@pytest.mark.parametrize("name", NAMES)
def test_a_fresh_fit_matches_the_saved_one(name, tmp_path):
    old = saved_fits.FOLDER / "v2" / f"{name}.json"
    expected = json.loads(old.with_suffix(".expected").read_text())["answers"]
    assert_allclose(quietly(saved_fits.answers, fitted(name)), expected, rtol=1e-6)
    fitted(name).save(tmp_path / "fit.json")
    then, now = (json.loads(each.read_text()) for each in (old, tmp_path / "fit.json"))
    assert then.keys() == now.keys()
    assert keys_in(then["state"]) <= keys_in(now["state"])


@pytest.mark.parametrize("name", [each for each in NAMES if each != "competing_risks"])
def test_seeded_forecasts_are_unchanged(name):
    assert_allclose(forecasts(name), json.loads(PATH.read_text())["forecasts"][name], rtol=1e-6)


if __name__ == "__main__":
    seeded = {name: forecasts(name) for name in NAMES if name != "competing_risks"}
    parts = {"interface": interface(), "forecasts": seeded}
    PATH.write_text(json.dumps(parts, separators=(",", ":")) + "\n")
