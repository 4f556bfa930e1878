"""Checks that a file cannot ask for more time or memory than a sound file of its size would.

No limit here is a fixed size. A file may only describe as many values as it actually contains.
"""

import math
import re
from typing import Any

_ZONE = re.compile(r"[\w+-]{1,40}(/[\w+-]{1,40}){0,3}", re.ASCII)
_LONGEST_TIME = 100


def check_values(document: Any, n_bytes: int) -> None:
    """Check the JSON of a file of `n_bytes`, before any value is built from it."""
    pending, places = [document], 0
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            if value.get("type") == "array":
                places += _places(value)
                continue
            _check_parts(value)
            value = value.values()
        pending += (each for each in value if isinstance(each, list | dict))
    if places > n_bytes:
        raise ValueError("its arrays are larger than the file")


def _places(array: dict[str, Any]) -> int:
    """Count the cells of an array. For an empty one count its rows, which a loop would visit."""
    shape, items = array["shape"], array["items"]
    is_shape = len(shape) <= 8 and all(type(each) is int and each >= 0 for each in shape)
    if not (is_shape and isinstance(items, list) and math.prod(shape) == len(items)):
        raise ValueError("an array does not have its shape")
    return math.prod(each or 1 for each in shape)


def _check_parts(value: dict[str, Any]) -> None:
    match value:
        case {"type": "series", "values": values} if not _is_column(values):
            raise ValueError("a column does not list its values")
        case {"type": "frame", "columns": columns}:
            for column in columns:
                if not _is_column(column["values"][column["keys"].index("values")]):
                    raise ValueError("a column does not list its values")
        case {"type": "pairs", "items": items, "names": names}:
            if any(len(each["items"]) != len(names) for each in items):
                raise ValueError("the labels of an index differ in length")
        case {"type": "time" | "duration", "text": text}:
            zone = value.get("zone")
            if len(text) > _LONGEST_TIME or (zone and not _ZONE.fullmatch(zone)):
                raise ValueError("a time or its zone cannot be read")


def _is_column(values: Any) -> bool:
    """Tell whether the values are listed. A single value would be copied to every row."""
    match values:
        case list() | {"type": "array", "shape": [_]}:
            return True
    return False
