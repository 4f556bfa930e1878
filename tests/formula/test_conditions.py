import pandas as pd
import pytest

import recurreg as rr
from recurreg.data.table import Table
from recurreg.formula.conditions import holds

LOG = Table(
    {
        "kind": ["fault", " oil", None, "fault"],
        "Min Delay": pd.array([5, 0, None, 20], dtype="Int64"),
        "car": ["0", "4401", "TEST", "900"],
        "paid": [1, 0, 1, 0],
        "day": ["31/01/2024", "01/02/2024", "01/03/2023", None],
    }
)


@pytest.mark.parametrize(
    ("condition", "lines"),
    [
        ("kind == 'fault'", [0, 3]),
        ("'oil' == kind", [1]),
        ("(kind == 'fault') & (`Min Delay` > 10)", [3]),
        ("kind == 'oil' or not `Min Delay` < 10", [1, 2, 3]),
        ("kind not in ['oil', 'fault']", [2]),
        ("kind.isin(['oil']) | kind.isna()", [1, 2]),
        ("0 < `Min Delay` <= 5", [0]),
        ("1 < np.log(`Min Delay`) < 2", [0]),
        ("car != 0", [1, 2, 3]),
        ("car.between(1000, 5000)", [1]),
        ("paid == 'yes'", [0, 2]),
        ("paid", [0, 2]),
        ("paid and kind == 'fault'", [0]),
        ("day >= '2024-01-01'", [0, 1]),
        ([True, False, False, False], [0]),
    ],
)
def test_conditions(condition, lines):
    assert holds(condition, LOG, "where").nonzero()[0].tolist() == lines


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("open('made', 'w')", "not on the list"),
        ("kind.to_csv('made')", "not on the list"),
        ("kind.__class__ == 1", "not on the list"),
        ("paid > 9 ** 9 ** 9", "too large"),
        ("kind = 'fault'", "Compare with =="),
        ("kinds == 'fault'", "Did you mean 'kind'"),
        ("kind > 3", "holds text"),
        ("paid == 'maybe'", "holds numbers"),
        ("kind", "'fault' in row 0"),
    ],
)
def test_refusals(condition, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rr.RecurregError, match=message):
        holds(condition, LOG, "where")
    assert not list(tmp_path.iterdir())


def test_a_value_that_no_line_has_is_pointed_out():
    with pytest.warns(rr.DataWarning, match="No line has 'Fault'.*Did you mean 'fault'"):
        holds("kind != 'Fault'", LOG, "where")
    with pytest.warns(rr.DataWarning, match="'FAULT' in row 2, which differs from 'fault'"):
        holds("kind == 'fault'", Table({"kind": ["fault", "fault", "FAULT"]}), "where")
