"""Labels that are probably one label typed in two ways."""

import unicodedata

import numpy as np
import pandas as pd

from recurreg.data import columns
from recurreg.data.findings import Finding
from recurreg.errors import count, quote, warn


def warn_of_lookalikes(column: pd.Series) -> None:
    """Warn of labels that differ only in letter case, spacing, Unicode form or a final stop.

    They are not merged, since genotypes such as AA and Aa do differ. A categorical dtype says that
    the labels are meant as they are.
    """
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    codes, labels = pd.factorize(column)
    if groups := lookalikes(labels):
        sizes = np.bincount(codes + 1)[1:]
        usual, *_, rare = sorted(groups[0], key=lambda code: -sizes[code])
        warn(
            Finding(
                "{rare}, which differs from {usual} only in letter case, spacing, a final stop or "
                "Unicode form.{pairs} They are taken as different. If they mean the same, spell "
                "them alike.",
                len(groups),
                column.index[(codes == usual).argmax()],
                column.name,
                rare=columns.describe(column, codes == rare),
                usual=quote(labels[usual]),
                pairs=_more_pairs,
            )
        )


def _more_pairs(n_groups: int) -> str:
    return f" So do {count(n_groups - 1, 'more pair')}." if n_groups > 1 else ""


def lookalikes(labels: pd.Index) -> list[list[int]]:
    """Group the positions of those distinct `labels` that look alike."""
    spellings: dict[str, list[int]] = {}
    for place, label in enumerate(labels.tolist()):
        if isinstance(label, str):
            spellings.setdefault(_essence(label), []).append(place)
    return [group for group in spellings.values() if len(group) > 1]


def _essence(label: str) -> str:
    """Reduce a label to what a reader sees in it."""
    if label.isascii() and label.isalnum():  # as most ids are, of which there can be millions
        return label.lower()
    letters = unicodedata.normalize("NFKC", label).casefold().replace("\u2019", "'")
    if not letters.isprintable():
        letters = "".join(filter(str.isprintable, letters))
    return letters.replace(" ", "").replace("\N{EN DASH}", "-").removesuffix(".")
