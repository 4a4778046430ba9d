"""Convert the labels of a grid to points or bins.

Labels may be numbers, times of day, bins such as "0-5" or "65+", or the upper limits of cumulative
buckets, as Prometheus exports them. This module also turns such buckets into histograms, and moves
histograms with different bins onto common ones.
"""

import re
import warnings

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from ._brackets import edges_of, is_bin, touching_edges
from ._layout import TOTAL
from ._numbers import is_number, to_number
from ._times import MONTHS

_BUCKET = re.compile(
    r"(?:.*(?<![a-z])le[=_ ]\"?|<= ?|≤ ?)?([-+]?inf|-?[\d.,]*\d(?:e[+-]?\d+)?)"
    r" ?(µs|us|ms|s|mins?)?(?:[\"}].*)?",
    re.IGNORECASE,
)
_BESIDE_BUCKETS = re.compile(r"(|NA|(.*[_ ])?(sum|count|created)(\{.*)?)", re.IGNORECASE)
_BESIDE_BINS = re.compile(
    r"^$|%|gesamt|\b(totals?|sum|summe|all|median|mean|average|number|count|units?|percent\w*|"
    r"thousands|millions|dollars|error|gini|ratio|unknown|not (stated|known|reported))\b",
    re.IGNORECASE,
)
_SECONDS = {"µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")
_CLOCK_RANGE = re.compile(r"(?<=:\d\d) ?[-–] ?\d\d?:\d\d$")
_ROUNDING = 1e-3  # the share of the total by which buckets, each a rounded rate, may fall
_AT_ZERO = 1e-3  # the width of a bucket at zero, as a share of the next one's
_FEWEST_ROWS = 8  # to suspect running totals; counts hardly rise over so many rows by chance


def is_grid_label(text: str) -> bool:
    """Whether a label is a number, a time of day, a bin or the limit of a bucket."""
    return bool(is_number(text) or _CLOCK.match(text) or is_bin(text) or _BUCKET.fullmatch(text))


def are_bins(texts: list[str]) -> bool:
    """Whether these labels are those of a table of brackets: mostly a grid, with several bins."""
    texts = [text for text in texts if not _is_beside_bins(text)]
    return sum(map(is_bin, texts)) > 1 and 2 * sum(map(is_grid_label, texts)) > len(texts)


def _is_beside_bins(text: str) -> bool:
    return bool(_BESIDE_BINS.search(text)) and not is_grid_label(text)


def summaries(texts: list[str]) -> list[bool]:
    """Return for each label whether it marks a summary of the others, and so is no grid point.

    The summaries are a single total at the end or among grid labels, anything after the twelve
    months, the sum and count that accompany cumulative buckets, and the totals, averages, units and
    cases of unknown size that accompany bins.
    """
    if "|".join(text[:3].lower() for text in texts[:12]) == MONTHS:
        return [k >= 12 for k in range(len(texts))]
    found = [bool(_BESIDE_BUCKETS.fullmatch(text)) for text in texts]
    others = [text for text, is_sum in zip(texts, found, strict=True) if not is_sum]
    if bucket_limits(others) is not None:
        return found
    if are_bins(texts):
        return list(map(_is_beside_bins, texts))
    found = [bool(TOTAL.fullmatch(text)) for text in texts]
    on_grid = 2 * sum(map(is_grid_label, texts)) > len(texts)
    has_total = sum(found) == 1 < len(texts) and (found[-1] or on_grid)
    return found if has_total else [False] * len(texts)


def _limit(text: str) -> float:
    number = float(text) if text.lower().endswith("inf") else to_number(text.replace(",", "."), ".")
    return np.nan if number is None else number


def bucket_limits(texts: list[str]) -> Array | None:
    """Return the upper limits of cumulative buckets, or None if the labels are not such buckets.

    There must be at least three, and one must be +Inf. Limits in mixed units are given in seconds.
    """
    found = [match for match in map(_BUCKET.fullmatch, texts) if match]
    limits = np.array([_limit(match[1]) for match in found])
    if len({match[2] for match in found} - {None}) > 1:
        limits *= [_SECONDS.get((match[2] or "s").lower(), 60) for match in found]
    is_whole = len(limits) == len(texts) > 2 and not np.isnan(limits).any()
    return limits if is_whole and limits.max() == np.inf else None


def grid_order(texts: list[str], decimal: str | None) -> Array:
    """Return the order that sorts the labels by value, or their given order if any has no value."""
    places = bucket_limits(texts)
    if places is None:
        places = edges_of(texts, decimal)[:, 0]
    if all(map(_CLOCK.fullmatch, texts)):
        places = pd.to_timedelta([t + ":00" * (t.count(":") == 1) for t in texts]).total_seconds()
    return np.arange(len(texts)) if np.isnan(places).any() else np.argsort(places, kind="stable")


def overlap(texts: list[str], decimal: str | None) -> bool:
    """Whether any of these sorted bins overlaps the next."""
    low, high = edges_of(texts, decimal).T
    return bool((low[1:] < high[:-1]).any())


def closed_bins(edges: Array, closed: str, notes: list[str]) -> pd.IntervalIndex:
    """Make bins from edges, and replace an infinite outer edge by a finite one.

    An open bin becomes as wide as its neighbour, except that an open first bin with a positive
    upper edge starts at zero.
    """
    edges = edges.copy()
    if edges[0] == -np.inf:
        edges[0] = 0 if edges[1] > 0 else 2 * edges[1] - edges[2]
    if edges[-1] == np.inf:
        edges[-1] = 2 * edges[-2] - edges[-3]
        notes.append(f"the open last bin is taken to end at {edges[-1]:g}")
    return pd.IntervalIndex.from_breaks(edges, closed)


def grid_labels(texts: list[str], decimal: str | None, notes: list[str]) -> pd.Index:
    """Convert labels to an index of numbers or of bins. Other labels stay text.

    Bins that do not touch are replaced by their midpoints.
    """
    if not any(texts):
        return pd.RangeIndex(len(texts))
    ends = edges_of(texts, decimal)
    (low, high), odd = ends.T, np.isnan(ends).sum(axis=1) > 0
    if odd.any():
        return _with_odd_labels([_CLOCK_RANGE.sub("", text) for text in texts], ends, odd)
    if (low == high).all():
        return pd.Index(low.astype(int) if (low % 1 == 0).all() else low)
    if len(texts) > 2 or np.isfinite(ends).all():
        if (low[1:] == high[:-1]).all() and (low < high).all():
            return closed_bins(np.r_[low, high[-1]], "right", notes)
        if (edges := touching_edges(low, high)) is not None:
            return closed_bins(edges, "left", notes)
    if not np.isfinite(ends).all():
        label = texts[int(np.isinf(ends).any(axis=1).argmax())]
        raise ValueError(
            f"The bin {label!r} is open, so the bins must rise and touch. They do not."
        )
    notes.append("the bins do not touch, so they count as their midpoints")
    return pd.Index(ends.mean(axis=1))


def _with_odd_labels(texts: list[str], ends: Array, odd: Array) -> pd.Index:
    """Return an index for labels of which the `odd` ones are neither numbers nor bins.

    If they are a minority and lie between numbers, they are interpolated, with a warning. Otherwise
    all labels stay text.
    """
    if 2 * odd.sum() >= len(texts):
        return pd.Index(texts)
    problem = f"The label {texts[int(odd.argmax())]!r} is not a number or a bin as the others are"
    if odd[0] or odd[-1] or (ends[~odd, 0] != ends[~odd, 1]).any():
        warnings.warn(f"{problem}, so all columns are taken as evenly spaced.", stacklevel=5)
        return pd.Index(texts)
    points = np.interp(np.arange(len(odd)), np.flatnonzero(~odd), ends[~odd, 0])
    warnings.warn(f"{problem}. Its neighbours put it at {points[odd][0]:g}.", stacklevel=5)
    return pd.Index(points)


def histograms(
    table: pd.DataFrame, limits: Array, counters: bool, notes: list[str]
) -> pd.DataFrame:
    """Convert cumulative buckets to counts in bins, the first of which starts at zero.

    With `counters`, the buckets are running totals over time too, and consecutive rows are
    differenced.
    """
    is_own = table.notna().any().to_numpy() | np.isinf(limits)  # others belong to other series
    if is_own.sum() > 1:
        table, limits = table.loc[:, is_own], limits[is_own]
    table = table.T.groupby(limits).sum(min_count=1).T  # a limit may be spelt both 1 and 1.0
    counts = np.diff(table.to_numpy(), prepend=0)
    if (falls := (counts < -_ROUNDING * table.to_numpy()[:, -1:]).any(axis=1)).any():
        raise ValueError(
            f"Buckets that end in +Inf are cumulative, but those of {table.index[falls][0]} fall. "
            "If they are not cumulative, label them as bins, such as 0-5, 5-10 and 10+."
        )
    growth = np.diff(counts := np.maximum(counts, 0), axis=0, prepend=np.nan)
    rises = (growth[1:] >= 0).all(axis=1)
    if counters:  # a counter that falls was reset, so its own value is the increase
        counts = np.where((growth < -1e-9 * counts).any(axis=1, keepdims=True), counts, growth)
    elif len(table) >= _FEWEST_ROWS and rises.mean() > 0.9 and growth[1:].any():
        message = "The buckets grow from row to row. If they are running totals, use --counters."
        warnings.warn(message, stacklevel=5)
    notes.append("the buckets are cumulative")
    edges = np.r_[-np.inf, table.columns]
    if edges[1] == 0:  # nothing is below zero, so this bucket holds the exact zeros
        edges[1] = _AT_ZERO * (edges[2] if edges[2] < np.inf else 1)
        notes.append(f"the bucket at zero is taken to end at {edges[1]:g}")
    return pd.DataFrame(counts, table.index, closed_bins(edges, "right", notes))


def common_bins(each: list[pd.IntervalIndex]) -> pd.IntervalIndex:
    """Return the bins whose edges are the union of the edges of all the given bins."""
    edges = np.unique(np.concatenate([np.r_[bins.left, bins.right] for bins in each]))
    return pd.IntervalIndex.from_breaks(edges, each[0].closed)


def rebinned(counts: pd.DataFrame, bins: pd.IntervalIndex) -> pd.DataFrame:
    """Move counts to other bins, assuming that each count is spread uniformly over its bin.

    Mass beyond the new bins goes to the outermost ones.
    """
    if counts.columns.equals(bins):
        return counts
    left = counts.columns.left.to_numpy()[:, None]
    width = counts.columns.length.to_numpy()[:, None]
    below = np.clip((np.r_[-np.inf, bins.right[:-1], np.inf] - left) / width, 0, 1)
    shares, values = np.diff(below), counts.to_numpy()
    moved = np.where(np.isnan(values) @ shares > 0, np.nan, np.nan_to_num(values) @ shares)
    moved[np.isnan(values).all(axis=1)] = np.nan
    return pd.DataFrame(moved, counts.index, bins)
