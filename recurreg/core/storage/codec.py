"""Values to and from JSON. Anything that JSON lacks is an object with a ``"type"``.

Reading builds only the types that are listed here or by the fit's family. It never calls anything
that a file names.
"""

from collections.abc import Callable, Mapping
from datetime import date, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from recurreg.data.covariates import Strata
from recurreg.data.matrix import MatrixDesign
from recurreg.errors import RecurregError
from recurreg.numerics.baseline import Baseline
from recurreg.planning.calendar.baselines import SmoothBaselines
from recurreg.planning.calendar.history import CalendarHistory, Clock
from recurreg.planning.futures import Costs
from recurreg.planning.reports.correction import Correction, LateReports
from recurreg.planning.reports.delays import Delays
from recurreg.planning.retirements import Retirements
from recurreg.tables import Panel, Summary

#: By its name in a file, a class and the attributes that are its constructor's arguments. If the
#: key in the file is not the attribute's name, write ``key=attribute``. A last argument that older
#: files lack ends with ``?``, and then takes its default.
RecordTypes = Mapping[str, tuple[type, str]]
_STEPS = "ages slack last_age last_slack centre level cumulative relative_variance mean_x"
_SHARED: RecordTypes = {
    "slice": (slice, "start stop"),
    "strata": (Strata, "codes labels"),
    "matrix_design": (MatrixDesign, "terms strata has_offset"),
    "steps": (Baseline, _STEPS),
    "costs": (Costs, "values error"),
    "clock": (Clock, "end days_per_unit"),
    "calendar": (CalendarHistory, "clock observed expected baselines completeness"),
    "smooth_baselines": (SmoothBaselines, "rates bands precisions times fitted"),
    "delays": (Delays, "ends curves batch error?"),
    "correction": (Correction, "beta wear log_ratios error"),
    "late_reports": (LateReports, "delays correction"),
    "retirements": (Retirements, "oldest edges counts exposures chances period by_period"),
    "panel": (Panel, "rows headers aligns"),
    "summary": (Summary, "title=_title panels=_panels notes"),
}
_DTYPES = {"b": "bool", "i": "int64", "u": "uint64", "f": "float64"}


class Codec:
    """Converts plain values, arrays, pandas objects, the shared records and a family's `own`."""

    def __init__(self, own: RecordTypes) -> None:
        self._types = {**_SHARED, **own}

    def encode(self, value: Any) -> Any:
        """Turn a value into what `json` can write."""
        match value:
            case None | bool() | int() | str():
                return value
            case float():
                return value if np.isfinite(value) else self._tagged("float", text=str(value))
            case np.generic() if value.dtype.kind in "biufU":
                return self.encode(value.item())
            case list():
                return [*map(self.encode, value)]
            case tuple():
                return self._tagged("tuple", items=list(value))
            case dict():
                return self._tagged("mapping", keys=list(value), values=list(value.values()))
            case np.ndarray() if value.dtype.kind in _DTYPES:
                flat = value.ravel().tolist()
                if not np.isfinite(value).all():
                    flat = [each if np.isfinite(each) else str(each) for each in flat]
                dtype = _DTYPES[value.dtype.kind]
                return {"type": "array", "dtype": dtype, "shape": value.shape, "items": flat}
            case np.ndarray():
                return self.encode(value.tolist())
            case pd.MultiIndex():
                return self._tagged("pairs", items=value.tolist(), names=list(value.names))
            case pd.Index():
                is_object = bool(value.dtype == object)
                return self._tagged(
                    "index", items=value.tolist(), name=value.name, is_object=is_object
                )
            case pd.Series():
                return self._tagged("series", index=value.index, **_column(value))
            case pd.DataFrame():
                parts = [_column(each) for _, each in value.items()]
                return self._tagged(
                    "frame", index=value.index, names=list(value.columns), columns=parts
                )
            case _ if value is pd.NA or value is pd.NaT:
                return None
            case date() | np.datetime64():
                tzinfo = getattr(value, "tzinfo", None)
                zone = getattr(tzinfo, "key", None) or getattr(tzinfo, "zone", None)
                return self._tagged("time", text=pd.Timestamp(value).isoformat(), zone=zone)
            case timedelta() | np.timedelta64():
                return self._tagged("duration", text=pd.Timedelta(value).isoformat())
            case pd.Interval():
                return self._tagged(
                    "interval", left=value.left, right=value.right, closed=value.closed
                )
        for name, (kind, attributes) in self._types.items():
            if type(value) is kind:
                names = (each.rstrip("?").split("=") for each in attributes.split())
                return self._tagged(name, **{each[0]: getattr(value, each[-1]) for each in names})
        raise RecurregError(
            f"The fit holds {value!r:.60}, of a type that cannot be saved. Convert that column to "
            "text or numbers."
        )

    def decode(self, value: Any) -> Any:
        """Undo `encode`."""
        if isinstance(value, list):
            return [*map(self.decode, value)]
        if not isinstance(value, dict):
            return value
        if (name := value["type"]) == "array":
            dtype = {each: each for each in _DTYPES.values()}[value["dtype"]]
            return np.array(value["items"], dtype=dtype).reshape(value["shape"])
        parts = {key: self.decode(each) for key, each in value.items() if key != "type"}
        if name in self._types:
            kind, attributes = self._types[name]
            keys = [x for x in attributes.split() if not x.endswith("?") or x[:-1] in parts]
            return kind(*(parts[key.rstrip("?").split("=")[0]] for key in keys))
        return _READERS[name](**parts)

    def _tagged(self, kind: str, /, **parts: Any) -> dict[str, Any]:
        return {"type": kind, **{key: self.encode(each) for key, each in parts.items()}}


def _column(column: pd.Series) -> dict[str, Any]:
    """Encode a column. A categorical keeps its order of levels, which sets the reference level."""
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
