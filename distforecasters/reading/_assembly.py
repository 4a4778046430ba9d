"""Assemble `y` and `X` from a file: decide its kind, shape each series, and join the series.

A daily job carries the last lines of each file over to the next file. The next file can then
complete a period, give the first difference of a counter, or be too short to show its own time
step. The carried lines are saved with the model, so they are plain dictionaries.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.timeline import refuse_lone_date
from .._numerics.arrays import Array, observed_rows
from ._absent import with_zeros
from ._kinds import are_events, kind_of_long, kind_of_wide
from ._labels import (
    are_bins,
    bucket_limits,
    common_bins,
    grid_labels,
    grid_order,
    histograms,
    overlap,
    rebinned,
)
from ._lines import Table, read_lines
from ._options import LastLines, Options, Parts, Reading
from ._samples import edges_for
from ._shaping import Lines, period_of, shape, with_next_line
from ._sources import open_source
from ._stamps import usual_gap

CARRIED_PERIODS = 2  # how many periods' lines a job carries over to its next file


def assemble(path: Path, options: Options, earlier: LastLines | None, is_job: bool) -> Reading:
    """Read a file into frames.

    `earlier` has each series' last lines from the previous file, or is None for a first file. This
    file's last lines are recorded only if `is_job`.
    """
    with open_source(path, options) as source:
        table = read_lines(source, options)
    _refuse_lone_date(table.lines, table.options)
    series, labels, notes = table.by_series(), table.labels, table.notes
    options = _settled(table, table.lines.take(next(iter(series.values()))), earlier is None)
    parts, last = {}, dict(earlier or {})
    for key, own in series.items():
        lines = table.lines.take(own)
        if len(lines.numbers) == 1 < len(series) and options.period and key not in last:
            lines = with_next_line(lines, table.lines.take(max(series.values(), key=len)))
        try:
            before = last.get(key)
            lines, is_late = continued(lines, labels, before) if before else (lines, False)
            parts[key] = _frames(lines, labels, options, notes)
            if is_job and not is_late:
                last[key] = last_lines(lines, labels, options) or before
        except ValueError as error:
            raise ValueError(f"In the series {key!r}: {error}" if table.id else error) from None
    if options.absent == "zero" and earlier is None:  # an update is filled from the model
        parts = with_zeros(parts, notes)
    y, X = _joined(parts, table.id, options, notes)
    return Reading(y, X if options.x else None, options, notes, last)


def _refuse_lone_date(lines: Lines, options: Options) -> None:
    """Refuse a time far outside all others, before any table is laid out over the gap."""
    times = lines.values.index
    if options.period and isinstance(times, pd.DatetimeIndex):
        times = period_of(times, options)
    refuse_lone_date(times, lambda row: f"Line {lines.numbers[row]}")


def _settled(table: Table, first: Lines, is_first_file: bool) -> Options:
    """Complete the options with the kind, and with the bin edges if events are to be counted.

    The kind is inferred from `first`, the lines of the first series.
    """
    options = table.options
    if options.kind is None:
        options = replace(options, kind=_kind(first, table.labels, options, table.has_others))
    if options.absent == "zero" and options.kind != "series":
        raise ValueError("--absent zero is for --kind series.")
    is_long = options.period and table.labels is None
    if is_first_file and is_long and options.kind == "densities" and are_events(first):
        table.notes.append("the events are counted into bins")
        return replace(options, edges=edges_for(table.lines.values.to_numpy()))
    return options


def _kind(lines: Lines, labels: list[str] | None, options: Options, has_others: bool) -> str:
    if labels is None:
        return kind_of_long(lines, options, has_others)
    if bucket_limits(labels) is not None:
        return "densities"
    return kind_of_wide(_frames(lines, labels, replace(options, kind="curves"), [])[0])


def _frames(
    lines: Lines, labels: list[str] | None, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one series' `y` and `X`, with a labelled grid and no empty periods at the end."""
    y, X = shape(lines, options, notes)
    limits = bucket_limits(labels) if labels and options.kind == "densities" else None
    if options.counters and limits is None:
        raise ValueError("--counters is for densities in cumulative buckets that end in +Inf.")
    if labels is not None and options.kind != "samples":
        y = y.reindex(columns=range(len(labels)))
        if limits is None:
            y = _labelled(y, labels, options, notes)
        else:
            y = histograms(y, limits, options.counters, notes)
    filled = np.flatnonzero(observed_rows(y.to_numpy(float)))
    end = filled[-1] + 1 if len(filled) else 0
    if X.shape[1]:
        return y.iloc[:end], X[X.notna().any(axis=1) | X.index.isin(y.index[:end])]
    if end < len(y):
        notes.append("the empty periods at the end are left out")
    return y.iloc[:end], y.iloc[:0, :0]


def _labelled(
    y: pd.DataFrame, labels: list[str], options: Options, notes: list[str]
) -> pd.DataFrame:
    """Label the columns of one series with the grid.

    If the bins of different series overlap, a series of densities keeps only the bins in which it
    has values.
    """
    decimal, own = options.decimal, y.dropna(axis=1, how="all")
    if options.kind == "densities" and 1 < own.shape[1] < len(labels) and overlap(labels, decimal):
        return own.set_axis(grid_labels([labels[k] for k in own], decimal, notes), axis=1)
    if are_bins(labels):  # which may be listed from the top down
        order = grid_order(labels, decimal)
        y, labels = y[order], [labels[k] for k in order]
    return y.set_axis(grid_labels(labels, decimal, notes), axis=1)


def _joined(
    parts: Parts, names: list[str], options: Options, notes: list[str]
) -> tuple[pd.DataFrame | pd.Series, pd.DataFrame]:
    """Stack the frames of all series into a panel, whose outer index levels are called `names`."""
    if not names:
        y, X = parts[None]
        return y.iloc[:, 0] if options.kind == "series" else y, X
    if empty := [key for key, (y, _) in parts.items() if not len(y)]:
        notes.append(f"{len(empty)} series have no values, such as {empty[0]!r}")
    parts = _on_common_bins(parts, notes)
    if len({type(y.index) for y, _ in parts.values()}) > 1:  # only some have closed days
        parts = {key: (_dated(y), _dated(X)) for key, (y, X) in parts.items()}
    is_sorted = options.period is not None  # a period generates labels, which may differ by series
    y = pd.concat({key: y for key, (y, _) in parts.items()}, names=names, sort=is_sorted)
    X = pd.concat({key: X for key, (_, X) in parts.items()}, names=names, sort=False)
    return y, X


def _on_common_bins(parts: Parts, notes: list[str]) -> Parts:
    """If the series have different bins, split each one's bins at the edges of the others."""
    each = [y.columns for y, _ in parts.values()]
    if not all(isinstance(bins, pd.IntervalIndex) for bins in each):
        return parts
    if all(bins.equals(each[0]) for bins in each):
        return parts
    notes.append("the series have different bins, so each is split at the edges of the others")
    bins = common_bins(each)
    return {key: (rebinned(y, bins), X) for key, (y, X) in parts.items()}


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame


def last_lines(lines: Lines, labels: list[str] | None, options: Options) -> dict[str, Any] | None:
    """Return the lines of the last `CARRIED_PERIODS` periods that have a value, or None."""
    periods = _periods(lines.values.index, options)
    seen = periods[lines.has_value]
    if not len(seen):
        return None
    kept = lines.take(np.flatnonzero(np.isin(periods, np.unique(seen)[-CARRIED_PERIODS:])))
    cells = None if labels is None or kept.cells is None else [labels[k] for k in kept.cells]
    return {"values": kept.values, "X": kept.X, "cells": cells, "weights": kept.weights}


def _periods(times: pd.Index, options: Options) -> Array:
    """Return an integer for each time's period, which increases with the period."""
    if options.period:
        is_ending = options.stamps == "end" and usual_gap(times) < pd.Timedelta(days=1)
        times = period_of(times - usual_gap(times) if is_ending else times, options)
    return times.to_numpy() if times.dtype.kind in "iu" else times.asi8


def continued(lines: Lines, labels: list[str] | None, last: dict[str, Any]) -> tuple[Lines, bool]:
    """Prepend the carried lines `last` to the new lines, except those in the new lines' span.

    The second result says whether the file is late: whether it ends before the carried lines start.
    The lines of a late file are returned without the carried ones.
    """
    before, times = last["values"].index, lines.values.index
    if isinstance(times, pd.DatetimeIndex) != isinstance(before, pd.DatetimeIndex):
        raise ValueError(f"The times, such as {times[0]}, are not like the model's {before[0]}.")
    if getattr(times, "tz", None) is not None:  # a short file may have another fixed offset
        times = times.tz_convert(before.tz) if before.tz else times.tz_localize(None)
    elif getattr(before, "tz", None) is not None:
        raise ValueError("The times have no offset from UTC, but the model's had.")
    lines, kept = lines.at(times), np.asarray((before < times.min()) | (before > times.max()))
    if (is_late := times.max() < before.min()) or not kept.any():
        return lines, bool(is_late)
    cells, weights = lines.cells, lines.weights
    if cells is not None:
        known = {label.removesuffix(".0"): k for k, label in enumerate(labels or ())}
        places = np.array([known.get(label.removesuffix(".0"), -1) for label in last["cells"]])
        kept &= places >= 0
        cells = np.r_[places[kept], cells]
    if weights is not None or last["weights"] is not None:  # a thinned log gains weights
        own = np.ones(len(times)) if weights is None else weights
        carried = np.ones(kept.sum()) if last["weights"] is None else last["weights"][kept]
        weights = np.r_[carried, own]
    earlier = last["values"][kept]
    if earlier.shape[1] == lines.values.shape[1]:
        earlier = earlier.set_axis(lines.values.columns, axis=1)
    values = pd.concat([earlier, lines.values]).rename_axis(times.name)
    X = pd.concat([last["X"][kept], lines.X]).set_axis(values.index)
    return Lines(values, X, np.r_[np.zeros(kept.sum(), int), lines.numbers], cells, weights), False
