"""Columns of text as Arrow arrays, which can be searched without a loop in Python."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from recurreg._base import Bools, Ints

#: Most columns can be ruled out as numbers or dates on this many values.
FIRST_FEW = 20


def as_strings(column: pd.Series) -> pa.Array:
    """Spell each value without the spaces around it. Blanks become nulls."""
    if column.dtype == pd.ArrowDtype(pa.string()):
        return trimmed(in_one_piece(column.array.__arrow_array__()))
    codes, values = pd.factorize(column)
    texts = pa.array([str(each) for each in values.tolist()], pa.string())
    return trimmed(texts).take(pa.array(codes, mask=codes < 0))


def in_one_piece(chunks: pa.ChunkedArray) -> pa.Array:
    """Join the chunks of an array, without copying a lone one."""
    return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()


def trimmed(texts: pa.Array) -> pa.Array:
    """Strip the spaces around each text, and make nulls of those that are then empty."""
    bounds, data = raw(texts)
    ends = (data.take(each, mode="clip") for each in (bounds[:-1], bounds[1:] - 1))
    # Trimming copies every text, so it is skipped if each begins and ends with visible ASCII.
    if len(data) and any(each.min() <= ord(" ") or each.max() > ord("~") for each in ends):
        texts = pc.utf8_trim_whitespace(texts)
    return without(texts, lengths(texts) == 0)


def without(texts: pa.Array, unwanted: Bools) -> pa.Array:
    """Make nulls of some texts, without copying the others."""
    if not unwanted.any():
        return texts
    is_valid = np.packbits(flags(texts.is_valid()) & ~unwanted, bitorder="little")
    bounds, data = map(pa.py_buffer, raw(texts))
    return pa.StringArray.from_buffers(len(texts), bounds, data, pa.py_buffer(is_valid))


def swapped(texts: pa.Array, old: str, new: str) -> pa.Array:
    """Replace each of some ASCII characters by another, as ``str.translate`` does."""
    if not len(texts):
        return texts
    validity, offsets, data = texts.buffers()
    changed = bytes(data or b"").translate(bytes.maketrans(old.encode(), new.encode()))
    buffers = [validity, offsets, pa.py_buffer(changed)]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers, offset=texts.offset)


def raw(texts: pa.Array) -> tuple[Ints, NDArray[np.uint8]]:
    """Give the offsets of the texts, with one for the end of the last, and all their bytes."""
    _, offsets, data = texts.buffers()
    if not len(texts):
        return np.zeros(1, np.int32), np.zeros(0, np.uint8)
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return bounds, np.frombuffer(data or b"", np.uint8)


def lengths(texts: pa.Array) -> Ints:
    """Count the bytes of each text. A null may count those of the text that it replaced."""
    return np.diff(raw(texts)[0])


def could_begin_with(texts: pa.Array, letters: str) -> Bools:
    """Flag the texts that begin with one of some ASCII `letters`, and perhaps some nulls."""
    bounds, data = raw(texts)
    firsts = data.take(bounds[:-1], mode="clip") if len(data) else np.zeros(len(texts), np.uint8)
    return np.any([firsts == ord(each) for each in set(letters)], axis=0)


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
