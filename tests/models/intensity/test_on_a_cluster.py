"""Fits on two worker processes: what reaches the client, what stays, and the death of a worker."""

import gc
import os
import signal
import time
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from helpers import assert_same_fit
from partitioned import LEFT, cut, fleet, frame_of
from recurreg.partitions import shelves
from recurreg.partitions.likelihood import SummedLikelihood

FORMULA = LEFT + "x + brand + cluster(depot)"


def rows_of(n_units):
    rows = fleet(n_units).sample(frac=1, random_state=0)
    return rows.assign(depot=rows["id"] // 2)


def model_of(rows, formula=FORMULA):
    frame = frame_of(cut(rows, len(rows) // 3, len(rows) // 2))
    return rr.EGFRR.from_formula(formula, frame, progress=False)


def test_a_shelf_gives_its_value_back_and_travels_as_that_value(tmp_path):
    value = {"x": np.arange(12.0).reshape(3, 4).T, "none": np.zeros(0), "flags": np.ones(3, bool)}
    shelf = shelves.Shelf(value, str(tmp_path))
    shelf.load()["x"][:] = 0
    for found in (shelf.load(), cloudpickle.loads(cloudpickle.dumps(shelf, protocol=5))):
        np.testing.assert_equal(found, value)
    del shelf, found
    assert not list(tmp_path.iterdir())


def held_by_workers(client):
    return sum(map(len, client.has_what().values()))


@pytest.fixture
def short_of_memory(cluster):
    """Make the workers put all that they keep on disk. One that starts later does not."""

    def set_share(share):
        from recurreg.partitions import shelves

        shelves._SHARE_IN_MEMORY = share

    cluster.run(set_share, -1)
    yield lambda dask_worker: len(list(Path(dask_worker.local_directory).glob("*.shelf")))
    cluster.run(set_share, shelves._SHARE_IN_MEMORY)


def test_killing_a_worker_during_the_newton_loop_changes_nothing(
    cluster, short_of_memory, monkeypatch
):
    rows = rows_of(200)
    model = model_of(rows)
    assert any(cluster.run(short_of_memory).values())
    calm, evaluate, calls, killed = model.fit(), SummedLikelihood.at, [], []

    def kill_at_the_second_step(likelihood, params):
        calls.append(params)
        if len(calls) == 2:
            holdings = cluster.has_what()
            killed.append(max(holdings, key=lambda worker: len(holdings[worker])))
            assert holdings[killed[0]]
            os.kill(cluster.run(os.getpid)[killed[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
        return evaluate(likelihood, params)

    monkeypatch.setattr(SummedLikelihood, "at", kill_at_the_second_step)
    shaken = model.fit()
    assert killed[0] not in cluster.has_what()
    pd.testing.assert_series_equal(shaken.params, calm.params, check_exact=True)
    pd.testing.assert_frame_equal(shaken.cov_params(), calm.cov_params(), check_exact=True)
    assert_same_fit(shaken, rr.EGFRR.from_formula(FORMULA, rows).fit())


def test_the_rows_stay_on_the_workers_until_the_model_is_gone(cluster, monkeypatch):
    sizes, gather = [], cluster._gather

    async def measured(futures, *args, **options):
        found = await gather(futures, *args, **options)
        sizes.append(len(cloudpickle.dumps(found)))
        return found

    monkeypatch.setattr(cluster, "_gather", measured)
    rows = rows_of(20_000)
    model = model_of(rows)
    fit = model.fit()
    # No message has even one byte for each row, or one number for each cluster.
    assert len(sizes) > 8
    assert 1000 < max(sizes) < 8 * fit.n_clusters < len(rows)

    assert held_by_workers(cluster)
    del model
    gc.collect()
    deadline = time.monotonic() + 30
    while held_by_workers(cluster) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not held_by_workers(cluster)
    cluster.close()
    assert "cluster (10,000 groups)" in str(fit.summary())
    assert np.isfinite(fit.baseline_cumulative_hazard([10])).all(axis=None)
