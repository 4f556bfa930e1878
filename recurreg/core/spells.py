"""Joining a unit's rows into spells, over which nothing that a model reads of them changes."""

from itertools import chain

import numpy as np

from recurreg._base import Bools
from recurreg.core.records import ModelData
from recurreg.data.sparse_columns import dense
from recurreg.data.timeline import Timeline


def opens_spell(data: ModelData, line: Timeline) -> Bools:
    """Flag, in the order of `line`, each row that differs from the one before it in its unit.

    Rows differ if their covariates, offset, weight, stratum or cluster do, or if only one has a
    blank. A row of no length belongs to the spell before it, in which its event was awaited.
    """
    covariates, blanks = data.covariates, data.covariates.blanks
    compared = np.flatnonzero(line.opens_unit | ~line.instant)
    rows = line.arrange(np.arange(len(data.rows))).take(compared)
    is_complete = blanks.complete.take(rows)
    differs = is_complete[1:] != is_complete[:-1]
    places = (np.cumsum(blanks.complete) - 1).take(rows)
    clusters = None if covariates.clusters is None else data.cluster_numbers()[0]
    strata = covariates.strata.codes if covariates.strata else None
    others = [covariates.offset, data.weights, strata, clusters]
    for values in chain(map(dense, data.columns), others):
        if values is not None:
            differs |= np.diff(values.take(places)) != 0
    opens = line.opens_unit.copy()
    opens[compared[1:]] |= differs
    return opens
