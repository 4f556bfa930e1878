"""The bundled data sets."""

from pathlib import Path

import pandas as pd

from recurreg.errors import RecurregError, suggest

__all__ = ["load"]

_FROM_SURVIVAL = "From R's survival package (Terry Therneau; LGPL 2 or later)."
_DESCRIPTIONS = {
    "bladder": f"Recurrences of bladder cancer in 85 patients, in months. {_FROM_SURVIVAL}",
    "bladder1": f"Recurrences and deaths in 116 cancer patients, in months. {_FROM_SURVIVAL}",
    "cgd": f"Serious infections in a trial of 128 patients, in days. {_FROM_SURVIVAL}",
    "drives": "Simulated lifetimes of 10,000 hard drives, in years. No real drive is in it.",
    "mgus2": f"Progression and death in 1,384 patients, in months. {_FROM_SURVIVAL}",
    "valve_seats": f"Valve-seat replacements in 41 diesel engines, in days. {_FROM_SURVIVAL}",
    "warranty": "Simulated warranty claims on 69 cars, in days. No real car is in it.",
}


def load(name: str) -> pd.DataFrame:
    """Read a bundled data set.

    Parameters
    ----------
    name : {"bladder", "bladder1", "cgd", "drives", "mgus2", "valve_seats", "warranty"}
        The data set. ``drives`` and ``warranty`` are simulated, and the others are real. ``drives``
        and ``mgus2`` have one row for each unit. The others have one row for each interval, with
        the columns ``id``, ``start``, ``stop`` and ``event``. ``bladder1`` also has ``death``.

    Returns
    -------
    DataFrame
        A fresh copy. Its ``attrs["description"]`` says what it is and where it came from.

    See Also
    --------
    recurreg.read_table : Read your own data from a file.
    recurreg.simulate : Simulate data from a known model.

    Examples
    --------
    >>> import recurreg as rr
    >>> rr.datasets.load("valve_seats").columns.tolist()
    ['id', 'start', 'stop', 'event']
    """
    if name not in _DESCRIPTIONS:
        raise RecurregError(f"There is no data set {name!r}. {suggest(name, _DESCRIPTIONS)}")
    # A wheel carries the folder inside the package; a checkout has it at the top.
    package = Path(__file__).parent
    folder = (
        package / "_datasets" if (package / "_datasets").is_dir() else package.parent / "datasets"
    )
    frame = pd.read_csv(folder / f"{name}.csv")
    frame.attrs["description"] = _DESCRIPTIONS[name]
    return frame
