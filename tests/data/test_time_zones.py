"""From one local midnight to another is whole days, however the times are stored."""

import pandas as pd
import pytest

import recurreg as rr


@pytest.mark.parametrize("kind", ["timestamp[us, tz=Europe/Berlin][pyarrow]", object, "category"])
def test_a_zone_is_kept_across_a_change_of_the_clocks(kind):
    sold, failed = (
        pd.Series(pd.to_datetime(days).tz_localize("Europe/Berlin")).astype(kind)
        for days in (["2020-03-01", "2020-10-01"], ["2020-04-01", "2020-11-01"])
    )
    assert rr.Recur(sold, failed, [1, 0], [1, 2], origin=sold).stop.tolist() == [31, 31]
