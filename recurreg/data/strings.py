"""Columns of text as Arrow arrays, which can be searched without a loop in Python."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recurreg._base import Bools, Ints

#: Most columns can be ruled out as numbers or dates on this many values.
FIRST_FEW = 20


def as_strings(column: pd.Series) -> pa.Array:
    """Spell each value without the spaces around it. Blanks become nulls."""
    if column.dtype == pd.ArrowDtype(pa.string()):
        return trimmed(column.array.__arrow_array__().combine_chunks())
    codes, values = pd.factorize(column)
    texts = pa.array([str(each) for each in values.tolist()], pa.string())
    return trimmed(texts).take(pa.array(codes, mask=codes < 0))


def trimmed(texts: pa.Array) -> pa.Array:
    """Strip the spaces around each text, and make nulls of those that are then empty."""
    texts = pc.utf8_trim_whitespace(texts)
    return without(texts, flags(pc.equal(texts, "")))


def without(texts: pa.Array, unwanted: Bools) -> pa.Array:
    """Make nulls of some texts."""
    return pc.if_else(unwanted, None, texts) if unwanted.any() else texts


def flags(answers: pa.Array) -> Bools:
    """Convert the answers of an Arrow test to NumPy, with False for a null."""
    return np.asarray(answers.fill_null(False))


def all_match(texts: pa.Array, pattern: str) -> bool:
    """Tell whether every text that is not null matches `pattern` in full, in either case."""
    return all(
        pc.all(pc.match_substring_regex(part, f"(?i)^(?:{pattern})$"), min_count=0).as_py()
        for part in (texts[:FIRST_FEW], texts)
    )


def distinct(texts: pa.Array) -> tuple[Ints, pa.Array]:
    """Number the distinct texts in order of appearance. Nulls get -1."""
    encoded = texts.dictionary_encode()
    return np.asarray(encoded.indices.fill_null(-1)), encoded.dictionary
