"""Cumulative buckets, as Prometheus exports them, and bins that differ between series."""

import warnings

import numpy as np
import pandas as pd

from .._core.arrays import Array
from ._labels import closed_bins

_AT_ZERO = 1e-3  # the width of a bucket at zero, as a share of the next one's
_FEWEST_ROWS = 8  # counts that rise so often in a row hardly do so by chance


def histograms(
    table: pd.DataFrame, limits: Array, counters: bool, notes: list[str]
) -> pd.DataFrame:
    """The counts between neighbouring limits, from zero on."""
    is_own = table.notna().any().to_numpy() | np.isinf(limits)  # others belong to other series
    if is_own.sum() > 1:
        table, limits = table.loc[:, is_own], limits[is_own]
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
    edges = np.r_[-np.inf, np.sort(limits)]
    if edges[1] == 0:  # nothing is below zero, so this bucket holds what is just that
        edges[1] = _AT_ZERO * (edges[2] if edges[2] < np.inf else 1)
        notes.append(f"the bucket at zero is taken to end at {edges[1]:g}")
    return pd.DataFrame(counts, table.index, closed_bins(edges, "right", notes))


def common_bins(each: list[pd.IntervalIndex]) -> pd.IntervalIndex:
    """With the edges of them all."""
    edges = np.unique(np.concatenate([np.r_[bins.left, bins.right] for bins in each]))
    return pd.IntervalIndex.from_breaks(edges, each[0].closed)


def rebinned(counts: pd.DataFrame, bins: pd.IntervalIndex) -> pd.DataFrame:
    """A count spreads evenly over its bin. What lies beyond the new bins goes to the outermost."""
    if counts.columns.equals(bins):
        return counts
    left, width = (
        np.asarray(each)[:, None] for each in (counts.columns.left, counts.columns.length)
    )
    below = np.clip((np.r_[-np.inf, bins.right[:-1], np.inf] - left) / width, 0, 1)
    shares, values = np.diff(below), counts.to_numpy()
    moved = np.where(np.isnan(values) @ shares > 0, np.nan, np.nan_to_num(values) @ shares)
    moved[np.isnan(values).all(axis=1)] = np.nan
    return pd.DataFrame(moved, counts.index, bins)
