"""The models of the command, and the flags that stand for their options."""

import argparse
from collections.abc import Callable
from inspect import signature
from typing import Any

from recurreg.cli.inputs import given_flags, spelt
from recurreg.models.competing_risks.model import AdditiveCompetingRisks
from recurreg.models.intensity.andersen_gill import AndersenGill
from recurreg.models.intensity.egfrr import EGFRR
from recurreg.models.intensity.pena_hollander import PenaHollander
from recurreg.models.intensity.pwp import PWP
from recurreg.models.virtual_age.model import VirtualAge

MODELS: dict[str, Any] = {
    "egfrr": EGFRR,
    "andersen-gill": AndersenGill,
    "pwp": PWP,
    "pena-hollander": PenaHollander,
    "virtual-age": VirtualAge,
    "competing-risks": AdditiveCompetingRisks,
}


def _exponent(text: str) -> str | list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return text


def _flag(kind: Callable[[str], Any] | list[str], metavar: str | None, help: str) -> dict[str, Any]:
    return {"choices" if isinstance(kind, list) else "type": kind, "metavar": metavar, "help": help}


#: By the name of the option, which belongs to a model's class or to its `fit`.
_FLAGS = {
    "weights": _flag(str, "COLUMN", "case weights"),
    "missing": _flag(["drop", "raise"], None, "rows with a blank covariate (default: drop)"),
    "late_entry": _flag(
        ["from_zero", "restart"],
        None,
        "the clock of a unit first seen after time 0 (default: from_zero, with a warning)",
    ),
    "cov_type": _flag(
        ["nonrobust", "cluster", "bootstrap"],
        None,
        "standard errors (default: cluster if the formula has cluster(), else nonrobust)",
    ),
    "n_boot": _flag(int, "N", "resamples in a bootstrap (default: 200)"),
    "seed": _flag(int, "N", "makes a bootstrap or a forecast repeatable"),
    "n_jobs": _flag(int, "N", "cores for those; -1 is all (default: 1)"),
    "frailty": _flag(["gamma"], None, "give each unit an unseen factor"),
    "exponent": _flag(
        _exponent,
        "A",
        "a(j): linear (the default), log, sqrt, first, free, none, or values: 0,1,1.5",
    ),
    "ties": _flag(["breslow", "efron"], None, "tied events (default: breslow)"),
    "timescale": _flag(["gap", "calendar"], None, "the baselines' time scale (default: gap)"),
    "pool_from": _flag(int, "J", "give this event number and later ones one baseline"),
    "age": _flag(str, "AGE", "gap (the default), calendar, kijima1, kijima2, or a column"),
    "degree": _flag(str, "COLUMN", "the share of the age that each repair left"),
    "perfect": _flag(str, "COLUMN", "1 for a perfect repair, 0 for a minimal one"),
    "memory": _flag(float, "M", "age increments that a repair acts on: 1 (default), 2, ... or inf"),
    "baseline": _flag(
        ["spline", "kernel", "weibull", "loglinear"], None, "the baseline (default: spline)"
    ),
    "theta": _flag(float, "SHARE", "hold the effect of a repair at this value"),
    "theta_pm": _flag(float, "SHARE", "hold the effect of a preventive action at this value"),
    "theta_bounds": {
        **_flag(float, "END", "the range of both effects (default: 0 1); below 0 they do harm"),
        "nargs": 2,
    },
    "spline_scale": _flag(["log", "linear"], None, "the spline's scale of age (default: log)"),
    "n_basis": _flag(int, "N", "the size of the spline's basis"),
    "bandwidth": _flag(float, "TIME", "the kernel's half-width (default: cross-validated)"),
    "double_kernel": {"action": "store_true", "default": None, "help": "use the double kernel"},
    "estimator": _flag(
        ["optimal", "plain"], None, "how unknown causes are used (default: optimal)"
    ),
    "unknown": {"action": "append", "metavar": "TEXT", "help": "a spelling of an unknown cause"},
    "tau": _flag(float, "TIME", "the end of the study"),
}


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--model``, and the flags in groups by the models that take them."""
    parser.add_argument("--model", choices=list(MODELS), help="the model (default: egfrr)")
    groups: dict[str, Any] = {}
    for name, settings in _FLAGS.items():
        takers = _takers(name)
        title = f"options of {'every model' if takers == list(MODELS) else ', '.join(takers)}"
        groups[title] = groups.get(title) or parser.add_argument_group(title)
        groups[title].add_argument(spelt(name), **settings)


def refuse_foreign_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if a flag is for another model, rather than ignore it."""
    for name in given_flags(arguments, _FLAGS):
        if (arguments.model or "egfrr") not in (takers := _takers(name)):
            parser.error(f"{spelt(name)} goes with --model {' or '.join(takers)}")


def fitting_flags(arguments: argparse.Namespace) -> list[str]:
    """List the flags given that only a fresh fit can honour."""
    names = [*(["model"] if arguments.model else []), *given_flags(arguments, _FLAGS)]
    return [spelt(name) for name in names if name not in ("seed", "n_jobs")]


def fit_model(arguments: argparse.Namespace, data: Any, progress: bool) -> Any:
    """Build and fit the model that the flags describe."""
    model, given = (
        MODELS[arguments.model or "egfrr"],
        {**given_flags(arguments, _FLAGS), "progress": progress},
    )
    if given.get("exponent") == "none":
        given["exponent"] = None
    of_class, of_fit = (
        {name: value for name, value in given.items() if name in signature(each).parameters}
        for each in (model, model.fit)
    )
    return model.from_formula(arguments.formula, data, **of_class).fit(**of_fit)


def _takers(option: str) -> list[str]:
    return [
        name
        for name, model in MODELS.items()
        if option in {*signature(model).parameters, *signature(model.fit).parameters}
    ]
