"""Reading a saved fit."""

import json
from pathlib import Path
from typing import Any

from recurreg.core.restoring import restore
from recurreg.core.storage import limits, saving
from recurreg.errors import DataError, FormulaError
from recurreg.formula.scope import callers_names
from recurreg.models import MODELS


def load(path: str | Path, *, trusted: bool = False) -> Any:
    """Read a fit that ``fit.save`` wrote.

    Parameters
    ----------
    path : str or Path
        The file to read.
    trusted : bool
        A formula is code, so by default one from a file may use only arithmetic, comparisons and
        a fixed list of transformations. True lifts that limit, and lets the formula use the
        caller's own functions.

    Returns
    -------
    results
        Results of the same class as those that were saved. If the file has the rows, the model is
        fitted to them again and checked against the file, but a bootstrap is not run again.

    Raises
    ------
    DataError
        If the file is cut short, damaged, or from a newer release.
    FormulaError
        If the formula goes beyond the fixed list, and the file is not `trusted`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import recurreg as rr
    >>> cgd = rr.datasets.load("cgd")
    >>> fit = rr.EGFRR.from_formula("Recur(start, stop, event, id) ~ treat", cgd).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "fit.json"))
    ...     rr.load(path)
    <EGFRRResults: Recur(start, stop, event, id) ~ treat>
    """
    content, caller = Path(path).read_bytes(), callers_names(depth=1) if trusted else None
    document = _read(path, content)
    kind = next((each for each in MODELS if each.saved_as == document.get("model")), None)
    if kind is None:
        raise DataError(
            f"{path} is damaged, or holds a model that this recurreg does not have: "
            f"{document.get('model')!r:.60}. Upgrade recurreg, or save the fit again."
        )
    try:
        limits.check_values(document, len(content))
        return restore(kind, document, caller)
    except (FormulaError, MemoryError, Warning):
        raise
    except Exception as error:  # a value of the wrong type can fail in any way, in any library
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error!s:.300}). Save the fit again."
        ) from error


def _read(path: str | Path, content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path} is cut short, or is not JSON. Copy it again, or save the fit again."
        ) from error
    if not isinstance(document, dict) or document.get("format") != saving.FORMAT:
        raise DataError(f"{path} is not a fit that recurreg saved. Write one with fit.save().")
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise DataError(f"{path} is damaged: it has no format version. Save the fit again.")
    if version > saving.VERSION:
        raise DataError(
            f"{path} is in format version {version}, from a newer recurreg; this one reads up to "
            f"version {saving.VERSION}. Upgrade recurreg."
        )
    return document
