import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import recurreg as rr

matplotlib.use("Agg")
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


@pytest.fixture(autouse=True)
def _no_figure_left_open():
    yield
    plt.close("all")


@pytest.fixture
def reference_data():
    """A reader of the public data sets that we may not redistribute."""
    folder = os.environ.get("RECURREG_REFERENCE_DATA")
    if not folder:
        pytest.skip("RECURREG_REFERENCE_DATA is unset")
    return lambda name: pd.read_csv(Path(folder, f"{name}.csv"))
