"""Reading a Dask frame on worker processes."""

import importlib.util
import sys

import numpy as np
import pytest

import recurreg as rr
from partitioned import LEFT, assert_reads_as_in_memory, cut, fleet, frame_of, read

MIXED = fleet().sample(frac=1, random_state=0)


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    """A module that the caller has imported, and that the workers cannot find."""
    (path := tmp_path / "my_terms.py").write_text("def root(x):\n    return x**0.5\n")
    spec = importlib.util.spec_from_file_location("my_terms", path)
    monkeypatch.setitem(sys.modules, "my_terms", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module


def test_shuffled_rows_and_the_callers_function_reach_the_workers(cluster, own_module):
    rows = MIXED.assign(id=MIXED.id.map("u{}".format), x=MIXED.x.mask(MIXED.k == 1))
    pieces = [x.astype({"id": "category", "brand": "category"}) for x in cut(rows, 0, 30, 80)]
    formula, caller = LEFT + "center(root(x)) + brand", {"root": own_module.root}
    *_, said = assert_reads_as_in_memory(formula, frame_of(pieces), caller, rows)
    assert [f"affect {(rows.k == 1).sum()} rows" in each for each in said] == [True]


def test_a_bad_row_raises_the_usual_error_on_the_client(cluster):
    rows = MIXED.assign(event=np.where(np.arange(120) == 47, 2, MIXED.event))
    parts = read(LEFT + "x", frame_of(cut(rows, 40))).parts
    with pytest.raises(rr.DataError, match=rf"7 of partition 1 \(unit {rows.id.iloc[47]}\)\. Code"):
        parts.keep()
    cluster.close()
    assert not parts.is_available
