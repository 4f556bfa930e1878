"""From a formula and a Dask frame to partitions of whole units that share one design.

The passes are as few as the formula allows:

1. Unless it is made of bare numeric columns, the partitions' dtypes are compared, and the design
   learns its transforms and levels.
2. A census finds the units whose rows are in several partitions.
3. When a model first asks for the rows, those units are brought together, and each partition is
   read by the code that reads a table in memory.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from recurreg.data.covariates import Covariates
from recurreg.data.recur import Recur
from recurreg.data.remarks import repeat_warnings
from recurreg.data.table import Table
from recurreg.errors import DataError, FormulaError, RecurregError, holding, quote
from recurreg.formula import learning
from recurreg.formula.design import PER_ROW, FormulaDesign, named_columns, parse_for_model
from recurreg.formula.pieces import Piece
from recurreg.formula.scope import require_constant
from recurreg.partitions import survey
from recurreg.partitions.dtypes import without_categories
from recurreg.partitions.frame import Frame, header_of, with_dtypes
from recurreg.partitions.outcomes import Outcome
from recurreg.partitions.scheduling import Scheduler
from recurreg.partitions.shuffling import shuffled
from recurreg.partitions.survey import Census
from recurreg.partitions.tasks import Partitions
from recurreg.partitions.units import Keys, keys_by_row, keys_of


@dataclass(frozen=True, eq=False)
class Part:
    """One partition, which holds all the rows of its units. It may have no complete row."""

    number: int
    rows: Recur
    """Its labels are integers that sort in the order of the whole frame."""
    covariates: Covariates
    """Its columns, terms and labels of strata are the same in every partition."""
    options: dict[str, Any]
    """The model's options, with this partition's columns in place of their names."""
    table: Table


@dataclass(frozen=True, eq=False)
class PartitionedRows:
    """The rows of a Dask frame, ready to be read under a design that has been learnt from all."""

    design: FormulaDesign
    n_rows: int
    """The number of rows, complete or not."""
    parts: Partitions[Part]

    @property
    def strata(self) -> pd.Index | None:
        """The labels of the strata of all partitions, or None if the formula has none."""
        return self.design.strata

    @property
    def is_lifetimes(self) -> bool:
        """Whether the response is `Surv`, so that each row is a unit."""
        return "id" not in Piece.on_the_left(self.design)

    @property
    def has_clusters(self) -> bool:
        """Whether the formula has a ``cluster()`` term."""
        return self.design.formula.cluster is not None

    @property
    def clusters_are_units(self) -> bool:
        """Whether each cluster is one unit. If not, a cluster may be in several partitions."""
        unit = Piece.on_the_left(self.design).get("id")
        return self.design.formula.cluster in (None, unit and unit.code)


def read_frame(
    formula: str,
    data: Any,
    caller: Mapping[str, Any],
    options: Mapping[str, Any],
    per_row: Mapping[str, tuple[str, ...]] = PER_ROW,
    as_groups: bool = False,
    takes_tt: bool = False,
    progress: bool = True,
) -> PartitionedRows:
    """Do for a Dask frame what `read_formula` and `with_columns` do for a table in memory.

    The design is learnt at once. The rows are read, and checked, by each pass over the parts.
    """
    named = named_columns(options, per_row)
    header = _header(data, [formula, *named.values()])
    parsed = parse_for_model(formula, list(data.columns), caller, as_groups, takes_tt)
    design = FormulaDesign(parsed, header, caller)
    _refuse_values_for_rows(design, {x: options[x] for x in per_row if x in options})
    response = Piece.on_the_left(design)
    needed = list(dict.fromkeys([*design.columns, *named.values()]))
    declared = {name: header[name].dtype for name in needed}
    scheduler = Scheduler.of(data, progress, [*design.borrowed.values(), *options.values()])
    frame = _settle(design, Frame(data, scheduler, header, needed, _id_columns(design, named)))

    census = survey.take_census(frame, response)
    for name, value in design.borrowed.items():
        require_constant(name, value, census.n_rows)
    design.warn_of_outcomes()
    for remarks in census.remarks:
        header.remarks = header.remarks | remarks
    repeat_warnings(header, is_weighted=options.get("weights") is not None)

    categorical = [x for x in frame.id_columns if isinstance(declared[x], pd.CategoricalDtype)]
    time_step = survey.find_time_step(frame, response, census)
    reader = _Reader(design, dict(options), named, categorical, time_step)
    parts = _whole_units(frame, design, census).map_numbered(reader)
    return PartitionedRows(design, census.n_rows, parts)


def _header(data: Any, texts: list[str]) -> Table:
    """Describe the columns. The index counts as one, if any of the `texts` names it."""
    header = header_of(data)
    name = header.index.name
    if isinstance(name, str) and name not in header:
        word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
        if any(word.search(str(each)) for each in texts):
            header = header.reset_index()
    return Table(header)


def _refuse_values_for_rows(design: FormulaDesign, per_row: Mapping[str, Any]) -> None:
    """Refuse values that are not in the frame, since nothing ties them to its partitions."""
    from dask import is_dask_collection

    for name, value in per_row.items():
        if is_dask_collection(value) or np.ndim(value):
            raise RecurregError(
                f"With a Dask frame, {name}= must name a column. Add the values to the frame."
            )
    for name, value in design.borrowed.items():
        if is_dask_collection(value):
            raise FormulaError(
                f"{quote(name)} is a lazy Dask value. Make it a column of the frame; or if it is "
                "one number, call its compute() first."
            )


def _id_columns(design: FormulaDesign, named: Mapping[str, str]) -> list[Any]:
    """List the columns that serve only as the id or as the cluster."""
    pieces = [*Piece.on_the_left(design).items(), *Piece.on_the_right(design).items()]
    formula, labels, others = design.formula, list[Any](), [*named.values()]
    terms = [*formula.factors, *formula.strata, *formula.offsets]
    for role, piece in pieces:
        is_id = role == "id" if piece.part else role == formula.cluster and role not in terms
        (labels if is_id and piece.is_bare else others).extend(piece.columns)
    return [name for name in labels if name not in others]


def _settle(design: FormulaDesign, frame: Frame) -> Frame:
    """Have the design learn from all partitions, and give the frame with what that showed."""
    kinds = [frame.header[name].dtype for name in frame.needed if name not in frame.id_columns]
    has_objects = any(frame.header[name].dtype == object for name in frame.id_columns)
    is_numeric = not has_objects and all(each.kind in "biufmM" for each in kinds)
    contents = {}
    if not (is_numeric and learning.is_plain(design)):
        contents = survey.survey_columns(frame, design.right_columns)
        frame = frame.knowing(contents)
    with_blanks = [x for x in design.right_columns if x in contents and contents[x].has_blanks]
    ask = survey.Inquiry(frame, Piece.on_the_left(design), with_blanks)
    text_columns = [name for name, each in contents.items() if each.is_text]
    # The design sees one row for each level, so its errors must not claim to have counted all rows.
    with holding() as held:
        learning.settle(design, ask, text_columns)
    Outcome(notices=held).announce(set())
    return frame


def _whole_units(frame: Frame, design: FormulaDesign, census: Census) -> Partitions[pd.DataFrame]:
    """Read the needed columns, and move as few rows as will bring each unit's together."""
    if census.units is None:
        return frame.read(frame.needed)
    unit, split = Piece.on_the_left(design)["id"], census.units.split
    if split is None:
        if not frame.dtypes:
            frame = frame.knowing(survey.survey_columns(frame, design.right_columns))
        rows = frame.read(frame.needed)
        return shuffled(rows.map(_keyed, unit), _travelling(frame), True, len(rows))

    rows = frame.read(frame.needed)
    staying = rows.map_numbered(partial(_staying, unit, split, census.sizes))
    if not len(split):
        return staying
    # The split units make partitions of their own, after the others.
    moving = rows.map(_moving, unit, split)
    largest = max(n_rows for n_rows, _ in census.sizes.values())
    n_new = min(math.ceil(census.n_at_cuts / largest), len(split))
    moved = shuffled(moving, _travelling(frame), False, n_new).map(with_dtypes, frame.dtypes)
    return rows.of([*staying.outcomes("Reading"), *moved.outcomes("Reading")])


def _travelling(frame: Frame) -> dict[Any, Any]:
    """Give the dtypes that the rows have in a shuffle."""
    if not frame.dtypes:
        return {name: without_categories(frame.header[name]).dtype for name in frame.needed}
    return {name: object if isinstance(x, str) else x for name, x in frame.dtypes.items()}


def _keyed(rows: pd.DataFrame, unit: Piece) -> tuple[pd.DataFrame, Keys]:
    return rows, keys_by_row(unit.column(Table(rows)))


def _moving(rows: pd.DataFrame, unit: Piece, split: Keys) -> tuple[pd.DataFrame, Keys] | None:
    codes, keys = keys_of(unit.column(Table(rows)))
    moves = np.isin(keys, split, kind="sort")[codes]
    return (rows[moves], keys[codes[moves]]) if moves.any() else None


def _staying(
    unit: Piece, split: Keys, sizes: Mapping[int, tuple[int, int]], number: int, rows: pd.DataFrame
) -> pd.DataFrame | None:
    codes, keys = keys_of(unit.column(Table(rows)))
    if survey.fingerprint(len(rows), keys) != sizes.get(number):
        raise DataError(
            f"Partition {number} of the Dask frame has other rows than when it was last read. "
            "Call persist() on the frame, or write it to Parquet, so that it stays the same."
        )
    if not (moves := np.isin(keys, split, kind="sort")).any():
        return rows
    if not len(staying := np.flatnonzero(~moves[codes])):
        return None
    is_one_run = staying[-1] - staying[0] + 1 == len(staying)  # if so, a slice spares a copy
    return rows.iloc[slice(staying[0], staying[-1] + 1) if is_one_run else staying]


@dataclass(frozen=True, eq=False)
class _Reader:
    """Reads a partition of whole units."""

    design: FormulaDesign
    options: dict[str, Any]
    named: Mapping[str, str]
    categorical: list[Any]
    """The ids that were categories, which says that any lookalikes among them are meant."""
    time_step: float | None

    def __call__(self, number: int, rows: pd.DataFrame) -> Part:
        if self.categorical:
            rows = rows.astype(dict.fromkeys(self.categorical, "category"))
        table = survey.located(rows, Piece.on_the_left(self.design), self.time_step)
        response, covariates = self.design.response(table), self.design.build(table, fitting=True)
        survey.require_some_rows(covariates.blanks)
        options = self.options | {option: table[name] for option, name in self.named.items()}
        return Part(number, response, covariates, options, table)
