import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import recurreg as rr

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cgd():
    return rr.datasets.load("cgd")


@pytest.fixture
def claims():
    """Simulated warranty claims: no ties to speak of, no late entry, no holes."""
    return rr.datasets.load("warranty")


@pytest.fixture
def awkward():
    """Simulated rows with ties, late entry, holes, same-time events and changing covariates."""
    return pd.read_csv(Path(__file__).parent / "reference" / "awkward.csv")


@pytest.fixture(scope="session")
def serviced():
    """Simulated machines with imperfect repairs, maintenance, frailty and a load that changes."""
    rng = np.random.default_rng(7)
    units = {
        "id": np.repeat(np.arange(60), 2),
        "start": np.tile([0, 1.7], 60),
        "load": rng.normal(size=120),
        "site": np.repeat(["north", "south"], 60),
    }
    return rr.simulate(
        units,
        baseline=lambda age: age**3 / 2,
        theta=0.5,
        memory=2,
        pm_times=[1.2, 2.4],
        theta_pm=0.7,
        frailty_variance=0.3,
        beta={"load": 0.5},
        end=rng.uniform(3, 4, 60),
        seed=rng,
    )


@pytest.fixture
def reference_data():
    """A reader of the public data sets that we may not redistribute."""
    folder = os.environ.get("RECURREG_REFERENCE_DATA")
    if not folder:
        pytest.skip("RECURREG_REFERENCE_DATA is unset")
    return lambda name: pd.read_csv(Path(folder, f"{name}.csv"))


@pytest.fixture
def bladder1():
    """Recurrences and deaths, in whole months and so with many ties."""
    return rr.datasets.load("bladder1")


@pytest.fixture
def trial(request):
    """A reader of the trials with deaths. Only the bundled one needs no reference folder."""

    def read(name):
        return (
            request.getfixturevalue(name)
            if name == "bladder1"
            else request.getfixturevalue("reference_data")(name)
        )

    return read


@pytest.fixture(scope="session")
def masked():
    """Simulated rows with three causes, some unknown; ties, late entry and a load that changes."""
    rng = np.random.default_rng(5)
    units = {
        "id": np.repeat(np.arange(150), 2),
        "start": np.tile([0, 4], 150),
        "load": rng.uniform(0, 2, 300),
        "size": np.repeat(rng.integers(1, 4, 150), 2),
    }
    rows = rr.simulate(
        units,
        baseline={"leak": lambda t: t / 50, "wear": lambda t: t**2 / 300, "jam": lambda t: t / 90},
        additive={"leak": {"load": 0.03}, "wear": {"size": 0.01}},
        p_known=0.65,
        end=rng.integers(8, 20, 150),
        seed=rng,
    )
    rows[["start", "stop"]] = np.ceil(rows[["start", "stop"]] * 4) / 4
    is_late = (rows["id"] % 5 == 0) & (rows["start"] < 4)
    return rows[(rows["stop"] > rows["start"]) & ~is_late].reset_index(drop=True)


@pytest.fixture(scope="session")
def workers():
    """Two worker processes on loopback, each of which is started again if it is killed."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    # The scheduler serves HTTP even with no dashboard, and warns if its usual port is taken.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


@pytest.fixture
def cluster(workers):
    """A client of the shared workers, which is Dask's scheduler for the length of one test."""
    import dask

    # In some releases of Dask, a client can stay the default scheduler after it has closed.
    with dask.config.set(scheduler=None), workers.get_client() as client:
        client.wait_for_workers(2)
        yield client
