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
from recurreg.cli.models import add_model_flags, fit_model, refuse_foreign_flags
from recurreg.data.files import read_delimited
from recurreg.errors import RecurregError
from recurreg.formula.parsing import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 1 if the input was refused."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    refuse_foreign_flags(parser, arguments)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            fit = _fit(arguments)
            # Intervals and bootstraps are computed on demand, and may warn too.
            output = _as_dict(fit, arguments.model) if arguments.json else str(fit.summary())
    except OSError as error:
        print(f"recurreg: error: cannot read {arguments.file}: {error.strerror}", file=sys.stderr)
        return 1
    except RecurregError as error:
        print(f"recurreg: error: {error}", file=sys.stderr)
        return 1
    messages = [str(warning.message) for warning in caught]
    for message in messages:
        print(f"recurreg: warning: {message}", file=sys.stderr)
    if isinstance(output, dict):
        output = json.dumps({**output, "warnings": messages}, indent=2, allow_nan=False)
    print(output)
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
    add_model_flags(fit)
    return parser


def _fit(arguments: argparse.Namespace) -> Any:
    data = read_delimited(arguments.file, as_text=parse(arguments.formula, []).id_columns)
    return fit_model(arguments, data, progress=sys.stderr.isatty())


def _as_dict(fit: Any, model: str) -> dict[str, Any]:
    def by_name(values: Any) -> dict[str, float | None]:
        return {name: value if math.isfinite(value) else None for name, value in values.items()}

    def if_defined(name: str) -> Any:
        try:
            return getattr(fit, name)
        except RecurregError:  # such as the AIC of a model with no likelihood
            return None

    facts = ["llf", "aic", "nobs", "n_units", "n_events", "cov_type", "converged"]
    facts += [
        name
        for name in ["bandwidth", "on_boundary", "undetermined", "p_known"]
        if hasattr(fit, name)
    ]
    intervals = fit.conf_int()
    return {
        "model": model,
        "formula": fit.model.formula,
        "params": by_name(fit.params),
        "bse": by_name(fit.bse),
        "pvalues": by_name(fit.pvalues),
        "lower": by_name(intervals[0]),
        "upper": by_name(intervals[1]),
        **{name: if_defined(name) for name in facts},
    }
