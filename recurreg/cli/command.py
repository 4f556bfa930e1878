"""Arguments in; a summary or JSON out."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from recurreg import __version__
from recurreg.data.files import read_delimited
from recurreg.errors import RecurregError
from recurreg.formula.parsing import parse
from recurreg.models.intensity.egfrr import EGFRR
from recurreg.models.intensity.egfrr_results import EGFRRResults

_MODELS = {"egfrr": EGFRR}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 1 if the input was refused."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            fit = _fit(arguments)
    except OSError as error:
        print(f"recurreg: error: cannot read {arguments.file}: {error.strerror}", file=sys.stderr)
        return 1
    except RecurregError as error:
        print(f"recurreg: error: {error}", file=sys.stderr)
        return 1
    messages = [str(warning.message) for warning in caught]
    for message in messages:
        print(f"recurreg: warning: {message}", file=sys.stderr)
    print(_as_json(fit, arguments.model, messages) if arguments.json else fit.summary())
    return 0


def _parser() -> argparse.ArgumentParser:
    # Abbreviated flags would stop working as soon as a later flag shared their prefix.
    parser = argparse.ArgumentParser(
        prog="recurreg", description="Regression for recurrent events.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"recurreg {__version__}")
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a model to a file",
        description="Fit a model to a file of (start, stop] rows and print its summary.",
        epilog='example: recurreg fit claims.csv "Recur(start, stop, event, id) ~ usage + brand"',
        allow_abbrev=False,
    )
    add = fit.add_argument
    add("file", metavar="FILE", type=Path, help="a CSV or TSV file with a header line")
    add("formula", metavar="FORMULA", help="Recur(start, stop, event, id) ~ terms")
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--model", choices=list(_MODELS), default="egfrr", help="the model (default: egfrr)")
    add(
        "--exponent",
        type=_exponent,
        help="a(j): linear (the default), log, sqrt, first, or values such as 0,1,1.5",
    )
    add("--ties", choices=["breslow", "efron"], help="tied events (default: breslow)")
    add("--weights", metavar="COLUMN", help="case weights")
    add(
        "--cov-type",
        choices=["nonrobust", "cluster"],
        help="standard errors (default: cluster if the formula has cluster(), else nonrobust)",
    )
    add("--missing", choices=["drop", "raise"], help="rows with a blank covariate (default: drop)")
    add(
        "--late-entry",
        choices=["from_zero", "restart"],
        help="the clock of a unit first seen after time 0 (default: from_zero, with a warning)",
    )
    return parser


def _exponent(text: str) -> str | list[float]:
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        return text


def _fit(arguments: argparse.Namespace) -> EGFRRResults:
    names = ["exponent", "ties", "weights", "missing", "late_entry"]
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    data = read_delimited(arguments.file, as_text=parse(arguments.formula, []).id_columns)
    model = _MODELS[arguments.model].from_formula(arguments.formula, data, **options)
    return model.fit(arguments.cov_type)


def _as_json(fit: EGFRRResults, model: str, messages: list[str]) -> str:
    def by_name(values: Any) -> dict[str, float | None]:
        return {name: value if math.isfinite(value) else None for name, value in values.items()}

    report = {
        "model": model,
        "formula": fit.model.formula,
        "params": by_name(fit.params),
        "bse": by_name(fit.bse),
        "pvalues": by_name(fit.pvalues),
        **{
            name: getattr(fit, name)
            for name in ["llf", "aic", "nobs", "n_units", "n_events", "cov_type", "converged"]
        },
        "warnings": messages,
    }
    return json.dumps(report, indent=2, allow_nan=False)
