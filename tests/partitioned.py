"""Reading one table both in memory and as a Dask frame, to compare the two."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from recurreg.data.matrix import as_covariates
from recurreg.data.table import Table
from recurreg.formula.design import read_formula
from recurreg.partitions.reading import read_frame

LEFT = "Recur(start, stop, event, id) ~ "


def fleet(n_units=24, seed=0):
    """Simulate five rows for each unit, sorted by unit and time."""
    rng = np.random.default_rng(seed)
    n = 5 * n_units
    stop = rng.integers(1, 30, (n_units, 5)).cumsum(axis=1)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(n_units), 5),
            "start": np.column_stack([np.zeros(n_units, int), stop[:, :-1]]).ravel(),
            "stop": stop.ravel(),
            "event": rng.integers(0, 2, n),
            "x": rng.lognormal(size=n),
            "k": rng.integers(1, 8, n),
            "brand": np.repeat(rng.choice(["b", "c", "d"], n_units), 5),
        }
    )


def cut(rows, *cuts):
    """Cut a table before some positions."""
    return [rows.iloc[a:b] for a, b in zip([0, *cuts], [*cuts, len(rows)], strict=True)]


def frame_of(pieces):
    """Make a Dask frame of exactly these partitions, which declares the dtypes of the first."""
    with dask.config.set({"dataframe.convert-string": False}):
        tasks = [dask.delayed(each, traverse=False) for each in pieces]
        return dd.from_delayed(tasks, meta=pieces[0].iloc[:0], verify_meta=False)


def read(formula, frame, caller=None, **options):
    return read_frame(formula, frame, caller or {}, options, progress=False)


def spelt_out(rows, covariates):
    """Put everything that a model would use in one table, with a row for each row."""
    table = pd.DataFrame({"start": rows.start, "stop": rows.stop, "event": rows.event}, rows.index)
    values = {f"~{name}": column for name, column in covariates.columns.items()}
    if covariates.strata:
        values["stratum"] = covariates.strata.codes
    if covariates.offset is not None:
        values["offset"] = covariates.offset
    spread = {name: covariates.blanks.spread(np.asarray(x, float)) for name, x in values.items()}
    return table.assign(**spread, size=np.bincount(rows.unit_number)[rows.unit_number])


def of_part(part):
    return spelt_out(part.rows, as_covariates(part.covariates, part.rows, "drop"))


def assert_reads_as_in_memory(formula, frame, caller=None, whole=None):
    """Compare all the rows, and return the Dask reading, the design in memory and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = read(formula, frame, caller)
        ours = pd.concat(found.parts.collect(of_part)).sort_index().reset_index(drop=True)
    with warnings.catch_warnings(action="ignore"):
        table = Table((frame.compute() if whole is None else whole).reset_index(drop=True))
        rows, covariates = read_formula(formula, table, caller or {})
    pd.testing.assert_frame_equal(ours, spelt_out(rows, covariates), rtol=1e-10, atol=1e-11)
    if covariates.strata:
        pd.testing.assert_index_equal(found.strata, covariates.strata.labels)
    return found, covariates.design, [str(each.message) for each in caught]
