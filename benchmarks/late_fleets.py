"""Late reports and retirements on real logs, by hiding what became known after each freeze.

    python benchmarks/late_fleets.py FOLDER

FOLDER has the folders `reactors` and `excavators`, each with `units.csv` and `repairs.csv`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import recurreg as rr
from late_study import DAY, judged, summarised

OPTIONS = {"seed": 0, "n_sim": 400, "windows": 0, "progress": False}


def read(folder: Path) -> list[pd.DataFrame]:
    """Read the units and the repairs, with their dates."""
    tables = [pd.read_csv(folder / f"{name}.csv") for name in ("units", "repairs")]
    for table in tables:
        for name in {"in_service", "retired", "date", "reported"} & set(table):
            table[name] = pd.to_datetime(table[name])
    return tables


def reactors(units: pd.DataFrame, repairs: pd.DataFrame, freeze: pd.Timestamp) -> dict[str, float]:
    """Forecast a year from the reports that were in by the freeze."""
    units = units[units["in_service"] < freeze]
    entry = repairs["id"].map(units.set_index("id")["in_service"])
    repairs, formula = repairs[repairs["date"] >= entry], "Recur(start, stop, event, id) ~ type"
    options = {"freeze": freeze, "observed_from": "1991-01-01", "duplicates": "keep"}
    rows = rr.from_logs(units, repairs, reported="reported", **options)
    late, ignoring = (
        rr.forecast_fleet(formula, each, 365, **OPTIONS)
        for each in (rows, rows.drop(columns="report_delay"))
    )
    n_hidden = np.sum((repairs["date"] <= freeze) & (repairs["reported"] > freeze))
    n_to_come = repairs["date"].between(freeze + DAY, freeze + 365 * DAY).sum()
    return (
        judged(late.unreported, n_hidden, "unreported")
        | judged(late.total, n_to_come, "to come")
        | judged(ignoring.total, n_to_come, "ignoring")
    )


def excavators(
    units: pd.DataFrame, repairs: pd.DataFrame, freeze: pd.Timestamp
) -> dict[str, float]:
    """Forecast a year from the retirements up to the freeze."""
    units = units[units["in_service"] < freeze]
    known = units.assign(retired=units["retired"].where(units["retired"] <= freeze))
    rows = rr.from_logs(known, repairs, freeze=freeze, retired="retired", duplicates="keep")
    retiring, ignoring = (
        rr.forecast_fleet("Recur(start, stop, event, id) ~ 1", rows, 365, retirements=x, **OPTIONS)
        for x in (True, False)
    )
    year = (freeze + DAY, freeze + 365 * DAY)
    n_to_come = (repairs["date"].between(*year) & repairs["id"].isin(units["id"])).sum()
    return (
        judged(retiring.retirements, units["retired"].between(*year).sum(), "retirements")
        | judged(retiring.total, n_to_come, "to come")
        | judged(ignoring.total, n_to_come, "ignoring")
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for check, years in [(reactors, range(1993, 2017)), (excavators, range(2004, 2012))]:
        tables = read(Path(sys.argv[1]) / check.__name__)
        lines = pd.DataFrame([check(*tables, pd.Timestamp(x, 12, 31)) for x in years], years)
        actual = lines.filter(like="actual").to_numpy()
        errors = np.abs(lines.filter(like="estimate") - actual).mean().rename("mean error")
        print(lines.round(1).to_string(), summarised(lines).round(2), errors.round(1), sep="\n")
