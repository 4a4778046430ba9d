"""Cumulative buckets, as Prometheus exports them."""

import warnings

import numpy as np
import pandas as pd

from .._core.arrays import Array
from ._labels import closed_bins

_FEWEST_ROWS = 8  # counts that rise so often in a row hardly do so by chance


def histograms(
    table: pd.DataFrame, limits: Array, counters: bool, notes: list[str]
) -> pd.DataFrame:
    """The counts between neighbouring limits, from zero on."""
    table = table.iloc[:, np.argsort(limits)]
    counts = np.diff(table.to_numpy(), prepend=0)
    if (falls := (counts < -1e-9 * table.to_numpy()[:, -1:]).any(axis=1)).any():
        raise ValueError(
            f"Buckets that end in +Inf are cumulative, but those of {table.index[falls][0]} fall. "
            "If they are not cumulative, label them as bins, such as 0-5, 5-10 and 10+."
        )
    growth = np.diff(counts := np.maximum(counts, 0), axis=0, prepend=np.nan)
    if counters:  # one that has fallen was reset
        counts = np.where((growth < -1e-9 * counts).any(axis=1, keepdims=True), counts, growth)
    elif (
        len(table) >= _FEWEST_ROWS
        and np.mean((growth[1:] >= 0).all(axis=1)) > 0.9
        and growth[1:].any()
    ):
        message = "The buckets grow from row to row. If they are running totals, use --counters."
        warnings.warn(message, stacklevel=5)
    notes.append("the buckets are cumulative")
    bins = closed_bins(np.r_[-np.inf, np.sort(limits)], "right", notes)
    return pd.DataFrame(counts, table.index, bins)
