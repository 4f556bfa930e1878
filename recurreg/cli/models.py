"""The flags that choose a model and stand for its options."""

import argparse
from inspect import signature
from typing import Any

from recurreg.cli.inputs import given_flags
from recurreg.cli.terminal import spelt
from recurreg.core.model import flag
from recurreg.data.table import is_dask
from recurreg.models import MODELS
from recurreg.nonparametric.mcf import MCF

_DEFAULT = "egfrr"
#: The ``--model`` that stands for `forecast_fleet`, and the only one that can plan maintenance.
AUTO, PLANNER = "auto", "virtual-age"
#: The ``--model`` that stands for `MCF`, which is a curve and not a regression.
CURVE = "mcf"
#: The models that can be fitted to a folder of Parquet files.
ON_DASK = ("egfrr", "andersen-gill", "pwp", CURVE)
#: The flags of models that `forecast_fleet` and `MCF` take too.
_ALSO_TAKEN = {AUTO: ("weights", "seed", "n_jobs"), CURVE: ("weights", "missing", "n_jobs")}
_LATE = "the clock of a unit first seen after time 0 (default: from_zero, with a warning)"
_ERRORS = (
    "standard errors (default: cluster if the formula has cluster() or the model needs it, else "
    "nonrobust); glm is for negative-binomial"
)
#: A model takes one of these flags if its class or its `fit` has the option of that name.
_SHARED = {
    "weights": flag(str, "COLUMN", "case weights"),
    "missing": flag(["drop", "raise"], None, "rows with a blank covariate (default: drop)"),
    "late_entry": flag(["from_zero", "restart"], None, _LATE),
    "cov_type": flag(["nonrobust", "cluster", "bootstrap", "glm"], None, _ERRORS),
    "n_boot": flag(int, "N", "resamples in a bootstrap (default: 200)"),
    "seed": flag(int, "N", "makes any simulation or bootstrap repeatable"),
    "n_jobs": flag(int, "N", "cores for those (default: 1) or for a folder (all); -1 is all"),
    "frailty": flag(["gamma"], None, "give each unit an unseen factor"),
    "frailty_by": flag(str, "COLUMN", "give each group of units, such as a site, one such factor"),
}


def add_model_flags(parser: argparse.ArgumentParser, command: str) -> None:
    """Add ``--model``, and the other flags in groups by the models that take them."""
    names = [model.command_name for model in MODELS]
    choices, default = {"fit": ([*names, CURVE], _DEFAULT), "plan": ([PLANNER], PLANNER)}.get(
        command, ([AUTO, *names], f"{AUTO} with --repairs and no FORMULA, and otherwise {_DEFAULT}")
    )
    parser.add_argument("--model", choices=choices, help=f"the model (default: {default})")
    groups: dict[str, Any] = {}
    for name, settings in (_SHARED | _own_flags()).items():
        takers = _takers(name)
        if command == "plan" and PLANNER not in takers:
            continue
        is_general = takers == names or command == "plan"
        title = f"options of {'the model' if is_general else ', '.join(takers)}"
        groups[title] = groups.get(title) or parser.add_argument_group(title)
        groups[title].add_argument(spelt(name), **settings)


def refuse_foreign_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Exit if a flag is for another model, so that it is not silently ignored."""
    model = arguments.model or _DEFAULT
    for name in _given(arguments):
        if model not in (takers := _takers(name)) and name not in _ALSO_TAKEN.get(model, ()):
            parser.error(f"{spelt(name)} goes with --model {' or '.join(takers)}")


def fitting_flags(arguments: argparse.Namespace) -> list[str]:
    """List the flags given that only a fresh fit can honour."""
    names = [*(["model"] if arguments.model else []), *_given(arguments)]
    return [spelt(name) for name in names if name not in ("seed", "n_jobs")]


def fit_model(arguments: argparse.Namespace, data: Any, progress: bool) -> Any:
    """Build and fit the model that the flags describe."""
    classes: dict[str, Any] = {each.command_name: each for each in MODELS} | {CURVE: MCF}
    model = classes[arguments.model or _DEFAULT]
    given = {**_given(arguments), "progress": progress}
    of_class, of_fit = (
        {name: value for name, value in given.items() if name in signature(each).parameters}
        for each in (model, model.fit)
    )
    of_class |= {"progress": progress} if is_dask(data) else {}  # reading it takes time too
    return model.from_formula(arguments.formula, data, **of_class).fit(**of_fit)


def _own_flags() -> dict[str, dict[str, Any]]:
    """Gather the models' own flags. If several declare one name, it offers all their choices."""
    merged: dict[str, dict[str, Any]] = {}
    for model in MODELS:
        for name, settings in model.flags.items():
            # A flag that is not given stays unset, since None can be the value of an option.
            known = merged.setdefault(name, {**settings, "default": argparse.SUPPRESS})
            if settings["help"] not in known["help"]:
                known["help"] += f"; for {model.command_name}, {settings['help']}"
            if "choices" in known:
                known["choices"] = list(dict.fromkeys(known["choices"] + settings["choices"]))
    return merged


def _given(arguments: argparse.Namespace) -> dict[str, Any]:
    own = {name: getattr(arguments, name) for name in _own_flags() if name in arguments}
    return given_flags(arguments, {name: None for name in _SHARED if name in arguments}) | own


def _takers(option: str) -> list[str]:
    return [
        model.command_name
        for model in MODELS
        if option in {*signature(model).parameters, *signature(model.fit).parameters}
    ]
