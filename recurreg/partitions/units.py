"""Finding out whether each unit's rows are in one partition, without gathering the ids.

Each id is hashed to a 64-bit *key*, and the workers look for a key that two partitions share. Equal
ids always have equal keys, so no split unit is missed. Two ids that share a key by chance can only
cause rows to be moved without need.
"""

from dataclasses import dataclass, replace
from numbers import Number

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from recurreg._base import Ints
from recurreg.data.columns import are_plain_integers, factorize_sorted, kind_of

Keys = NDArray[np.uint64]


def keys_of(ids: pd.Series) -> tuple[Ints, Keys]:
    """Number the distinct ids, and give the key of each. It does not depend on their dtype."""
    codes, distinct = factorize_sorted(ids) or pd.factorize(ids, use_na_sentinel=False)
    labels = pd.Series(distinct)
    if isinstance(labels.dtype, pd.CategoricalDtype):
        labels = labels.astype(object)
    if kind_of(labels) == "number":
        return codes, _of_numbers(labels)
    is_number = np.zeros(len(labels), dtype=bool)
    if labels.dtype == object:
        is_number[:] = [isinstance(each, Number) for each in labels]
    if labels.dtype.kind in "mM":
        labels = labels.astype(object)  # as text, a column's format would depend on all its values
    # Ids that differ only in letter case or spaces must meet, for `Recur` to warn of them.
    texts = labels.astype(str).str.lower().str.strip().to_numpy(dtype=object, na_value="")
    keys = pd.util.hash_array(texts, categorize=False)
    keys[is_number] = _of_numbers(labels[is_number].astype(object))
    return codes, keys


def keys_by_row(ids: pd.Series) -> Keys:
    """Give the key of each row's id."""
    if are_plain_integers(ids):  # they are quicker to hash than to number
        return _of_numbers(ids)
    codes, keys = keys_of(ids)
    return keys[codes]


def keys_and_sizes(ids: pd.Series) -> tuple[Keys, NDArray[np.intp]]:
    """Give the key of each distinct id and its number of rows, in any order."""
    if are_plain_integers(ids) and not ids.is_monotonic_increasing:
        ids = pd.Series(np.sort(ids.to_numpy()), copy=False)  # that is quicker than hashing them
    codes, keys = keys_of(ids)
    return keys, np.bincount(codes)


def _of_numbers(labels: pd.Series) -> Keys:
    numbers = labels.to_numpy(dtype=np.float64, na_value=np.nan)
    return pd.util.hash_array(np.nan_to_num(numbers) + 0.0)  # adding 0 turns -0.0 into 0.0


@dataclass(frozen=True, eq=False)
class Units:
    """The units of some partitions."""

    keys: Keys
    """Their distinct keys, in order. They are dropped once `split` is None."""
    split: Keys | None
    """The keys that are in several partitions, or None if there are more than `most_split`."""
    most_split: int

    @classmethod
    def of(cls, keys: Keys, most_split: int) -> "Units":
        """Describe one partition."""
        keys = np.sort(keys)
        return cls(np.delete(keys, _repeats(keys)), keys[:0], most_split)

    def __add__(self, other: "Units") -> "Units":
        if self.split is not None and other.split is not None:
            keys = np.sort(np.append(self.keys, other.keys), kind="stable")
            repeats = _repeats(keys)
            if len(repeats) <= self.most_split:
                split = np.unique(np.concatenate([self.split, other.split, keys[repeats]]))
                if len(split) <= self.most_split:
                    return Units(np.delete(keys, repeats), split, self.most_split)
        return replace(self, keys=np.zeros(0, np.uint64), split=None)


def _repeats(keys: Keys) -> NDArray[np.intp]:
    return np.flatnonzero(keys[1:] == keys[:-1])
