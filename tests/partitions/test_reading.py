"""A Dask frame is read as the same table would be in memory, however it is cut."""

import pickle
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import recurreg as rr
from partitioned import LEFT, assert_reads_as_in_memory, cut, fleet, frame_of, of_part, read
from recurreg.data.table import Table
from recurreg.partitions import reading
from recurreg.partitions.scheduling import Scheduler
from recurreg.partitions.shuffling import regroup

ROWS = fleet()
MIXED = ROWS.sample(frac=1, random_state=0)


@pytest.fixture(autouse=True)
def synchronous():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def moved(monkeypatch):
    """The number of rows that each shuffle is given."""
    sizes, shuffled = [], reading.shuffled

    def spy(keyed, *arguments):
        sizes.append(keyed.sum(lambda pair: len(pair[0])))
        return shuffled(keyed, *arguments)

    monkeypatch.setattr(reading, "shuffled", spy)
    return sizes


@pytest.mark.parametrize(
    ("pieces", "expected"),
    [
        (cut(ROWS, 40, 40, 75), []),
        ([each for _, each in ROWS.groupby(ROWS.id % 3)], []),
        (cut(ROWS, 42, 43, 77), [10]),
        (cut(MIXED, 30, 30, 80), [120]),
    ],
    ids=["sorted", "together but unsorted", "cut inside two units", "in any order"],
)
def test_only_the_rows_of_split_units_are_moved(pieces, expected, moved):
    assert_reads_as_in_memory(LEFT + "x + k", frame_of(pieces))
    assert moved == expected


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        (MIXED, lambda ids: ids.map("unit {}".format).astype("string[pyarrow]")),
        (ROWS, lambda ids: ids.map("unit {}".format).astype("category")),
        (ROWS, lambda ids: ids.astype(float if len(ids) == 42 else np.int16)),
        (MIXED, lambda ids: ids.map(lambda each: each if each % 2 else str(each)).astype(object)),
        (ROWS, lambda ids: pd.Timestamp("2020-01-01") + pd.to_timedelta(ids * 12, "h")),
    ],
    ids=["Arrow text", "own categories", "floats and integers", "text and numbers", "dates"],
)
def test_ids_of_any_kind_are_brought_together(ids, rows):
    pieces = [each.assign(id=ids(each.id)) for each in cut(rows, 42)]
    assert_reads_as_in_memory(LEFT + "x", frame_of(pieces))


def test_long_decimal_ids_are_one_kind_of_id_in_all_partitions():
    rows = ROWS.assign(id=[Decimal(10**20 + i if i > 20 else i) for i in ROWS.id.tolist()])
    assert_reads_as_in_memory(LEFT + "x", frame_of(cut(rows, 42)))


def test_the_id_may_be_the_index_or_an_expression(moved):
    indexed = dd.from_pandas(ROWS.set_index("id"), npartitions=3)
    assert_reads_as_in_memory(LEFT + "x", indexed, whole=ROWS)
    assert moved == []
    rows = MIXED.assign(lot=MIXED.id // 4, serial=MIXED.id % 4).drop(columns="id")
    formula = "Recur(start, stop, event, 10 * lot + serial) ~ x"
    assert_reads_as_in_memory(formula, frame_of(cut(rows, 50)))


def test_lifetimes_are_never_moved(moved):
    formula = "Surv(np.asarray(stop), np.asarray(event)) ~ x + cluster(brand)"
    found, *_ = assert_reads_as_in_memory(formula, frame_of(cut(MIXED, 50)))
    assert (moved, found.is_lifetimes, found.clusters_are_units) == ([], True, False)


def test_a_plain_formula_costs_one_narrow_pass_before_the_rows(tmp_path, monkeypatch):
    dd.from_pandas(ROWS, npartitions=4).to_parquet(tmp_path)
    titles, run = [], Scheduler.run
    monkeypatch.setattr(Scheduler, "run", lambda *x: titles.append(x[-1]) or run(*x))
    found = read(LEFT + "x", dd.read_parquet(tmp_path), weights="k")
    assert titles == ["Finding units"]
    # Dask would join these small files, were it left to tune a pass that reads few columns.
    names = found.parts.collect(lambda part: (part.table.names, part.options["weights"].name))
    assert names == [(["start", "stop", "event", "id", "x", "k"], "k")] * 4


def test_a_frame_that_is_cut_by_size_is_cut_alike_in_every_pass():
    frame = dd.from_pandas(ROWS, npartitions=4).repartition(partition_size="4kB")
    assert_reads_as_in_memory(LEFT + "x", frame)


def test_a_frame_that_changes_between_passes_is_refused():
    draws = iter(cut(ROWS, 40, 80, 100))
    frame = dd.from_delayed([dask.delayed(lambda: next(draws))()], ROWS.iloc[:0])
    with pytest.raises(rr.DataError, match=r"other rows than when it was last read\. Call persist"):
        read(LEFT + "x", frame).parts.keep()


TERMS = [
    "standardize(x):k + cr(np.log(x), df=4) + scale(x, center=2) + poly(center(k) ** 2, 2)",
    "center(bs(x, df=5)) + bs(k, df=3, degree=0) + bs(x, knots=[1], include_intercept=True)",
    "bs(x, df=5, lower_bound=0.5, extrapolation='clip') + cc(k, df=3, constraints='center')",
    "brand * x + C(k, Sum) + pool(k, 8) + hashed(brand, 3) + pd.cut(x, [0, 1, 99])",
    "C(brand, Treatment('c')) + strata(k > 3, brand) + offset(center(x)) + C(tier(x))",
]


@pytest.mark.parametrize("terms", TERMS)
def test_terms_are_learnt_from_all_partitions(terms):
    rows = ROWS.assign(brand=ROWS.brand.mask(ROWS.id == 23, "a"))
    rows = rows.assign(x=rows.x.mask(rows.id.isin([8, 9]) | (rows.index == 3)))
    caller = {"pd": pd, "tier": np.vectorize(lambda x: min(int(x), 2))}
    frame = frame_of(cut(rows, 0, 40, 50))  # one is empty, and one has only blanks
    found, design, _ = assert_reads_as_in_memory(LEFT + terms, frame, caller)

    new = rows.dropna().iloc[::7]
    ours, theirs = (pd.DataFrame(dict(x.encode(new).columns)) for x in (found.design, design))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-10, atol=1e-11)
    assert outline(found.design.state()) == outline(design.state())


def outline(state):
    """Describe what would be saved, with numbers replaced by their shapes."""
    if isinstance(state, dict):
        return {key: outline(each) for key, each in state.items()}
    if isinstance(state, list | pd.Index):
        return [*map(outline, state)]
    return np.shape(state) if isinstance(state, float | np.ndarray) else state


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(batch - np.average(batch))",  # it is 0 throughout each partition
        "I(x.clip(upper=np.quantile(x, 0.999)))",
        "center(x / max(x))",
        "bs(x, knots=[np.average(x)])",
        "C(brand, Treatment(brand.mode()[0]))",
        "strata(pd.qcut(x, 2, labels=False))",
        "offset(x.groupby(id).cumsum())",
        "cluster(x.index)",
        "I(x * listed)",
        "own(x)",
        "centred(x)",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused(term):
    from formulaic.transforms import center

    frame = frame_of(cut(ROWS.assign(batch=ROWS.id // 12), 60))
    caller = {"pd": pd, "listed": [1.0] * 60, "own": lambda x: x.rank(), "centred": center}
    with pytest.raises(rr.FormulaError, match="depends on other rows") as caught:
        read(LEFT + term, frame, caller)
    assert str(caught.value).partition(" depends")[0] in term


def test_so_is_a_function_of_a_units_rows_though_no_two_are_seen_together():
    caller = {"own": lambda x, ids: x - x.groupby(ids).transform("mean")}
    with pytest.raises(rr.FormulaError, match=r"own\(x, id\) depends on other rows"):
        read(LEFT + "own(x, id)", frame_of(cut(ROWS[::5], 12)), caller)


@pytest.mark.parametrize(
    "left", ["Recur(start, stop, x > np.average(x), id)", "Surv(stop - center(x), event)"]
)
def test_so_is_such_an_expression_on_the_left(left):
    with pytest.raises(rr.FormulaError, match="depends on other rows"):
        read(left + " ~ k", frame_of(cut(ROWS, 60)))


def test_values_for_the_rows_must_be_in_the_frame():
    frame = frame_of(cut(ROWS, 60))
    with pytest.raises(rr.FormulaError, match="'z' has a value for each row"):
        read(LEFT + "I(x + z[0])", frame, {"z": np.ones(120)})
    with pytest.raises(rr.FormulaError, match="'z' is a lazy Dask value"):
        read(LEFT + "I(x - z)", frame, {"z": frame.x.mean()})
    for weights in (np.ones(120), frame.k):
        with pytest.raises(rr.RecurregError, match="weights= must name a column"):
            read(LEFT + "x", frame, weights=weights)


def test_dtypes_and_categories_may_differ_between_partitions():
    first, second, third = cut(MIXED, 42, 100)
    pieces = [
        first.assign(brand=pd.Categorical(first.brand, ["d", "unused", "c", "b"])),
        second.assign(k=second.k.mask(second.x > 2), brand=second.brand.astype("category")),
        third.assign(brand=pd.Categorical([None] * 19 + ["a"])),
    ]
    whole = pd.concat(pieces).astype({"brand": pd.CategoricalDtype(["d", "c", "b", "a"])})
    formula = LEFT + "brand + C(k.astype(str)) + strata(k)"
    found, *_ = assert_reads_as_in_memory(formula, frame_of(pieces), whole=whole)
    assert found.design.levels["brand"].tolist() == ["d", "c", "b", "a"]


def test_32_bit_times_are_mended_by_the_step_of_the_whole_frame():
    rows = ROWS.assign(event=ROWS.event * (ROWS.id > 0))  # alone, unit 0 would show no step
    rows[["start", "stop"]] = (rows[["start", "stop"]] / 7).astype(np.float32)
    found, *_ = assert_reads_as_in_memory(LEFT + "x", frame_of(cut(rows, 5, 62)))
    assert found.parts.collect(lambda part: part.rows.stop)[0].tolist() == [*ROWS.stop[:5] / 7]


def test_dates_and_amounts_written_as_text_are_read():
    day = {
        x: pd.Timestamp("2020-01-01") + pd.to_timedelta(MIXED[x], "D") for x in ("start", "stop")
    }
    rows = MIXED.assign(**{name: each.astype(str) for name, each in day.items()})
    rows["price"] = rows.k.map("${},000.50".format).mask(np.arange(120) < 40, "5")
    formula = "Recur(start, stop, event, id, origin='2020-01-01', unit='weeks') ~ price"
    *_, said = assert_reads_as_in_memory(formula, frame_of(cut(rows, 40)))
    assert ["is read as the number 5" in each for each in said] == [True]


@pytest.mark.parametrize(
    ("one", "other", "matter"),
    [("1.200", "1.200,5 €", "their decimal mark"), ("15", "15%", "whether they are percentages")],
)
def test_text_that_partitions_would_read_differently_is_refused(one, other, matter):
    rows = ROWS.assign(cost=np.where(ROWS.id < 12, one, other))
    with pytest.raises(rr.DataError, match=f"'cost' differ in {matter}: 'cost' is '{one}' in"):
        read(LEFT + "offset(cost)", frame_of(cut(rows, 60))).parts.keep()


def test_rows_can_be_regrouped_by_a_cluster_that_spans_units():
    parts = read(LEFT + "cluster(brand)", frame_of(cut(ROWS, 40, 80))).parts
    frames = parts.map(lambda part: part.covariates.clusters.to_frame().assign(t=part.rows.stop))
    pieces = regroup(frames, "brand").collect(lambda rows: rows)
    assert sum(each.brand.nunique() for each in pieces) == 3
    found = pd.concat(pieces).groupby("brand").t.agg(list)
    assert found.to_dict() == ROWS.groupby("brand").stop.agg(list).to_dict()


def test_partitions_take_their_own_arguments_and_do_not_outlive_pickling():
    parts = read(LEFT + "x", frame_of(cut(ROWS, 40, 40))).parts
    kept, n_rows = parts.keep_and_sum(lambda part: (part.number, len(part.rows)))
    assert (n_rows, kept.paired({0: "a", 2: "c"}).collect(list)) == (120, [[0, "a"], [2, "c"]])
    with pytest.raises(rr.RecurregError, match="is closed"):
        pickle.loads(pickle.dumps(kept)).sum(int)


def test_progress_is_shown_unless_it_is_switched_off(capsys):
    parts = read(LEFT + "x", frame_of(cut(ROWS, 40))).parts
    assert capsys.readouterr().err == ""
    parts.showing(True).collect(of_part, title="Looking")
    assert "Looking" in capsys.readouterr().err


@pytest.mark.parametrize(
    "use",
    [
        Table,
        rr.from_gaps,
        lambda frame: rr.VirtualAge.from_formula(LEFT + "x", frame),
        lambda frame: rr.forecast_fleet(LEFT + "x", frame, 10),
    ],
)
def test_the_rest_of_the_package_refuses_a_dask_frame_by_name(use):
    with pytest.raises(rr.DataError, match=r"EGFRR, AndersenGill, PWP and MCF\. .*compute\(\)"):
        use(frame_of([ROWS]))
