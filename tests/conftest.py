import os
from pathlib import Path

import matplotlib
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


@pytest.fixture
def reference_data():
    """A reader of the public data sets that we may not redistribute."""
    folder = os.environ.get("RECURREG_REFERENCE_DATA")
    if not folder:
        pytest.skip("RECURREG_REFERENCE_DATA is unset")
    return lambda name: pd.read_csv(Path(folder, f"{name}.csv"))
