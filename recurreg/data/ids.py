"""Matching the ids of a log with those of a list of units, however each was typed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recurreg._base import Bools, Ints
from recurreg.data import columns
from recurreg.errors import DataError, count, quote, warn


class Matches(NamedTuple):
    """The unit of each line of a log."""

    owner: Ints
    """The position of the line's unit in the list, or -1 if it has none."""
    is_ambiguous: Bools
    """Whether it has none because its id resembles several listed ids and equals none."""


def match_ids(listed: pd.Series, asked: pd.Series) -> Matches:
    """Find each `asked` id among the `listed` ones.

    An id that is not listed exactly as it is spelt is matched without regard to leading zeros,
    letter case and spaces, provided that only one listed id fits.
    """
    columns.refuse(listed, columns.blanks(listed), "Give every unit an id.")
    codes, known = spellings(listed)
    known = known[codes]
    remedy = "That id is on an earlier line too. Keep one line for each unit."
    columns.refuse(listed, known.duplicated(), remedy)

    codes, wanted = spellings(asked)
    found = known.get_indexer(wanted)
    is_inexact, is_ambiguous = found < 0, np.zeros(len(wanted), dtype=bool)
    if is_inexact.any():
        keys, wanted_keys = loose_keys(known), loose_keys(wanted)
        is_shared = keys.duplicated(keep=False)
        places = np.append(np.flatnonzero(~is_shared), -1)
        found = np.where(is_inexact, places[keys[~is_shared].get_indexer(wanted_keys)], found)
        is_ambiguous = is_inexact & wanted_keys.isin(keys[is_shared])

    owner = np.append(found, -1)[codes]
    if len(owner) and len(listed) and (owner < 0).all() and not is_ambiguous.any():
        raise DataError(
            f"No id in {quote(asked.name)}, such as {quote(asked.iloc[0])}, is among the units' in "
            f"{quote(listed.name)}, such as {quote(listed.iloc[0])}. Check that both have the same "
            "kind of id."
        )
    # A column of numbers cannot have leading zeros, so that difference needs no remark.
    if columns.kind_of(listed) == columns.kind_of(asked):
        is_respelt = np.append(is_inexact & (found >= 0), False)[codes]
        warn_of_respelling(asked, is_respelt, listed, owner)
    return Matches(owner, np.append(is_ambiguous, False)[codes])


def warn_of_respelling(asked: pd.Series, is_respelt: Bools, ids: pd.Series, owner: Ints) -> None:
    """Count the lines whose id was matched with another spelling of it, if there are any."""
    if is_respelt.any():
        warn(
            f"Matched the id on {count(int(is_respelt.sum()), 'line')} by ignoring leading zeros, "
            f"letter case and spaces. For instance, {columns.describe(asked, is_respelt)}, and is "
            f"taken to be unit {quote(ids.iloc[owner[is_respelt.argmax()]])}."
        )


def spellings(ids: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the distinct ids, with -1 for a blank, and write each as text. 7.0 is written 7."""
    codes, values = columns.factorize(ids)
    texts = [str(columns.int_if_whole(each)).strip() for each in values.tolist()]
    return codes, pd.Index(texts, dtype=object)


def loose_keys(texts: pd.Index) -> pd.Index:
    """Reduce ids to what is left when leading zeros, letter case and spaces are ignored."""
    bare = texts.str.normalize("NFKC").str.casefold().str.replace(r"\s+", "", regex=True)
    return bare.str.replace(r"^0+(?=\w)|(?<=\d)\.0$", "", regex=True)
