"""From the header of a wide table to its grid."""

import re
import warnings
from itertools import chain

import numpy as np
import pandas as pd

from ._numbers import is_number, to_number
from ._times import is_date

_BIN = re.compile(
    r"[\[(]\s*(\S+?)\s*(?:, |;|,)\s*(\S+?)\s*[\])]|(-?[\d.,]+) ?(?:-|–|to) ?(-?[\d.,]+)"
)


def grid_labels(texts: list[str], kind: str, decimal: str) -> pd.Index:
    """Numbers and bins become such; other labels stay text."""
    if kind == "samples" or not any(texts):
        return pd.RangeIndex(len(texts))
    if all(map(is_date, texts)):
        raise ValueError(
            f"The columns are dates, such as {texts[0]!r}, but each period must be a row. "
            "Transpose the table."
        )
    for mark in dict.fromkeys([decimal, ".", ","]):
        numbers = np.array([to_number(text, mark) for text in texts], dtype=float)
        if not np.isnan(numbers).any():
            return pd.Index(numbers.astype(int) if (numbers % 1 == 0).all() else numbers)
        bins = [match and filter(None, match.groups()) for match in map(_BIN.fullmatch, texts)]
        ends = np.array([to_number(end, mark) for end in chain(*filter(None, bins))], dtype=float)
        if len(ends) == 2 * len(texts) and np.isfinite(ends).all():
            if (ends[1:-1:2] == ends[2::2]).all() and (ends[::2] < ends[1::2]).all():
                return pd.IntervalIndex.from_arrays(ends[::2], ends[1::2])
            return pd.Index(ends.reshape(-1, 2).mean(axis=1))  # such as ages 15-19, 20-24
    odd = [text for text in texts if not (is_number(text) or _BIN.fullmatch(text))]
    if 0 < 2 * len(odd) < len(texts):
        warnings.warn(
            f"The label {odd[0]!r} is not a number or a bin as the others are, so all the columns "
            "are taken as evenly spaced points of the grid.",
            stacklevel=3,
        )
    return pd.Index(texts)
