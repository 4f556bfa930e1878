import runpy
from pathlib import Path

import pandas as pd
import pytest

import recurreg as rr

FOLDER = Path(__file__).parents[1] / "datasets"
SIZES = {  # rows, units and events, as their sources give them
    "bladder": (178, 85, 112),
    "bladder1": (292, 116, 189),
    "cgd": (203, 128, 76),
    "valve_seats": (89, 41, 48),
}


@pytest.mark.parametrize("name", SIZES)
def test_sizes(name):
    rows = rr.datasets.load(name)
    assert (len(rows), rows["id"].nunique(), rows["event"].sum()) == SIZES[name]


def test_mgus2():
    rows = rr.datasets.load("mgus2")
    assert (len(rows), rows["pstat"].sum(), rows["death"].sum()) == (1384, 115, 963)


def test_warranty_is_what_its_script_simulates_and_says_so(claims):
    simulate = runpy.run_path(str(FOLDER / "simulate_warranty.py"))["simulate_warranty"]
    pd.testing.assert_frame_equal(simulate(), claims, check_dtype=False)
    assert claims.attrs["description"].startswith("Simulated")


@pytest.mark.parametrize("name", ["boilers", "exports", "pumps"])
def test_the_exports_are_what_their_script_simulates(name):
    files = runpy.run_path(str(FOLDER / f"simulate_{name}.py"))[f"simulate_{name}"]()
    assert files == {path.name: path.read_bytes() for path in FOLDER.glob(f"{name}/*")}


def test_every_file_is_loadable_and_credited():
    credits = (FOLDER / "README.md").read_text()
    for path in FOLDER.glob("*.csv"):
        assert len(rr.datasets.load(path.stem))
        assert f"`{path.stem}`" in credits


def test_an_unknown_name():
    with pytest.raises(rr.RecurregError, match="Did you mean 'valve_seats'"):
        rr.datasets.load("valveseat")
