"""Values to and from JSON. Anything that JSON lacks is an object with a ``"type"``.

Reading builds only the types listed here, and never calls what a file names.
"""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from recurreg.data.covariates import Strata
from recurreg.data.matrix import MatrixDesign
from recurreg.errors import RecurregError
from recurreg.models.virtual_age.ridge import Ridge
from recurreg.numerics.additive.hazards import Hazards
from recurreg.numerics.baseline import Baseline
from recurreg.numerics.virtual_age.kernel import KernelBaseline, Sketch
from recurreg.numerics.virtual_age.likelihood_surface import ShapeBaseline
from recurreg.numerics.virtual_age.shapes import LogLinear, Weibull
from recurreg.numerics.virtual_age.spline import AgeSpline, LogAgeSpline
from recurreg.numerics.virtual_age.support import Support
from recurreg.numerics.virtual_age.surface import Fitted
from recurreg.planning.futures import Costs
from recurreg.tables import Panel, Summary

#: By its name in a file: a class, and the attributes that are its constructor's arguments.
#: Where the key in the file is not the attribute's name, it is written as ``key=attribute``.
_RECORDS: dict[str, tuple[type, str]] = {
    "slice": (slice, "start stop"),
    "strata": (Strata, "codes labels"),
    "matrix_design": (MatrixDesign, "terms strata has_offset"),
    "steps": (
        Baseline,
        "ages slack last_age last_slack centre level cumulative relative_variance mean_x",
    ),
    "additive_hazards": (Hazards, "times marginal drift watched centre event_times"),
    "point": (Fitted, "effects c=coef loglike variance"),
    "kernel_baseline": (KernelBaseline, "steps beta bandwidth rows"),
    "sketch": (Sketch, "reach levels rates"),
    "shape_baseline": (ShapeBaseline, "shape c=coef reach youngest"),
    "ridge": (Ridge, "weights centres covariances supports steady_share"),
    "support": (Support, "youngest oldest expected"),
    "weibull": (Weibull, "scale"),
    "loglinear": (LogLinear, "scale"),
    "spline": (AgeSpline, "knots spacing oldest scale"),
    "log_age_spline": (LogAgeSpline, "knots oldest scale burst"),
    "costs": (Costs, "values error"),
    "panel": (Panel, "rows headers aligns"),
    "summary": (Summary, "title=_title panels=_panels notes=_notes"),
}
#: The attributes that records have gained since version 1, and their values in older files.
_ADDED = {"shape_baseline": {"youngest": 0.0}}
_DTYPES = {"b": "bool", "i": "int64", "u": "uint64", "f": "float64"}


def encode(value: Any) -> Any:
    """Turn a value into what `json` can write."""
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return value if np.isfinite(value) else _tagged("float", text=str(value))
        case np.generic() if value.dtype.kind in "biufU":
            return encode(value.item())
        case list():
            return [*map(encode, value)]
        case tuple():
            return _tagged("tuple", items=list(value))
        case dict():
            return _tagged("mapping", keys=list(value), values=list(value.values()))
        case np.ndarray() if value.dtype.kind in _DTYPES:
            flat = value.ravel().tolist()
            if not np.isfinite(value).all():
                flat = [each if np.isfinite(each) else str(each) for each in flat]
            return {
                "type": "array",
                "dtype": _DTYPES[value.dtype.kind],
                "shape": value.shape,
                "items": flat,
            }
        case np.ndarray():
            return encode(value.tolist())
        case pd.MultiIndex():
            return _tagged("pairs", items=value.tolist(), names=list(value.names))
        case pd.Index():
            return _tagged(
                "index",
                items=value.tolist(),
                name=value.name,
                is_object=bool(value.dtype == object),
            )
        case pd.Series():
            return _tagged("series", index=value.index, **_column(value))
        case pd.DataFrame():
            parts = [_column(each) for _, each in value.items()]
            return _tagged("frame", index=value.index, names=list(value.columns), columns=parts)
        case _ if value is pd.NA or value is pd.NaT:
            return None
        case date() | np.datetime64():
            zone = getattr(getattr(value, "tzinfo", None), "key", None) or getattr(
                getattr(value, "tzinfo", None), "zone", None
            )
            return _tagged("time", text=pd.Timestamp(value).isoformat(), zone=zone)
        case timedelta() | np.timedelta64():
            return _tagged("duration", text=pd.Timedelta(value).isoformat())
        case pd.Interval():
            return _tagged("interval", left=value.left, right=value.right, closed=value.closed)
    for name, (kind, attributes) in _RECORDS.items():
        if type(value) is kind:
            names = (each.split("=") for each in attributes.split())
            return _tagged(name, **{each[0]: getattr(value, each[-1]) for each in names})
    raise RecurregError(
        f"The fit holds {value!r:.60}, of a type that cannot be saved. Convert that column to text "
        "or numbers."
    )


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [*map(decode, value)]
    if not isinstance(value, dict):
        return value
    if (name := value["type"]) == "array":
        dtype = {each: each for each in _DTYPES.values()}[value["dtype"]]
        return np.array(value["items"], dtype=dtype).reshape(value["shape"])
    parts = {key: decode(each) for key, each in value.items() if key != "type"}
    if name in _RECORDS:
        kind, attributes = _RECORDS[name]
        parts = {**_ADDED.get(name, {}), **parts}
        return kind(*(parts[each.split("=")[0]] for each in attributes.split()))
    return _READERS[name](**parts)


def _tagged(kind: str, /, **parts: Any) -> dict[str, Any]:
    return {"type": kind, **{key: encode(each) for key, each in parts.items()}}


def _column(column: pd.Series) -> dict[str, Any]:
    """Keep a categorical's order of levels, which sets the reference."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {"values": column.cat.codes.to_numpy(), "levels": column.cat.categories}
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in _DTYPES
    return {"values": column.to_numpy() if is_plain else column.tolist(), "levels": None}


def _series(index: pd.Index, values: Any, levels: Any) -> pd.Series:
    return pd.Series(values if levels is None else pd.Categorical.from_codes(values, levels), index)


def _frame(index: pd.Index, names: list[Any], columns: list[dict[str, Any]]) -> pd.DataFrame:
    positions = pd.RangeIndex(len(index))
    parts = {name: _series(positions, **each) for name, each in zip(names, columns, strict=True)}
    return pd.DataFrame(parts, positions).set_axis(index)


_READERS: dict[str, Callable[..., Any]] = {
    "float": lambda text: float(text),
    "tuple": lambda items: tuple(items),
    "mapping": lambda keys, values: dict(zip(keys, values, strict=True)),
    "pairs": lambda items, names: pd.MultiIndex.from_tuples(items, names=names),
    "index": lambda items, name, is_object: pd.Index(
        items, object if is_object else None, name=name, tupleize_cols=False
    ),
    "series": _series,
    "frame": _frame,
    "time": lambda text, zone: (
        pd.Timestamp(text).tz_convert(ZoneInfo(zone)) if zone else pd.Timestamp(text)
    ),
    "duration": lambda text: pd.Timedelta(text),
    "interval": lambda left, right, closed: pd.Interval(left, right, closed),
}
