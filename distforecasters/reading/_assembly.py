"""The steps of reading, in order: layout, columns, lines, series and frames."""

from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from . import _cells
from ._buckets import histograms
from ._carrying import continued, last_lines
from ._columns import Columns, find_roles
from ._kinds import kind_of_long, kind_of_wide
from ._labels import bucket_limits, grid_labels, grid_order, summaries
from ._layout import Layout, find_layout
from ._margins import trimmed
from ._numbers import UNSTORED
from ._options import Options, Reading
from ._rows import Row, read_rows
from ._shaping import Lines, shape
from ._sideways import as_long
from ._stamps import read_times


def _layout(rows: list[Row], options: Options, notes: list[str]) -> tuple[Layout, bool]:
    if sideways := as_long(rows, options.time, options.roles):
        notes.append("the periods are columns")
        return sideways, True
    try:
        layout = find_layout(rows, options.time, options.roles)
    except ValueError:
        if line := next((row.line for row in rows if UNSTORED in row.cells), None):
            raise ValueError(f"Line {line}: {_cells.UNSTORED_ADVICE}") from None
        raise
    if UNSTORED in layout.header:
        raise ValueError(f"In the header, {_cells.UNSTORED_ADVICE}")
    return layout, False


def assemble(path: Path, options: Options, earlier: dict[Any, Any]) -> Reading:
    """`earlier` has the last lines of the file before, for each series."""
    notes: list[str] = []
    sheet = read_rows(path, options.encoding, options.sheet)
    rows, codes = trimmed(
        _cells.without_words(sheet.rows, options.missing), bool(options.id), notes
    )
    if codes := [code for code in codes if code not in options.missing]:
        options = replace(options, missing=(*options.missing, *codes))
        notes.append(f"{codes[0]} is missing, as stated below the table")
    layout, is_sideways = _layout(rows, options, notes)
    columns = find_roles(layout, options, is_sideways)
    layout = layout if columns.grid is None else _without_totals(layout, columns.grid, notes)
    if names := [repr(layout.name(k)) for k in columns.dropped]:
        notes.append(f"dropped {', '.join(names[:8])}{', ...' if names[8:] else ''}")
    numeric = [k for k in [*columns.x, columns.weight] if k is not None]
    numeric = columns.values + [k for k in numeric if _cells.holds_numbers(layout, k)]
    options = _cells.with_decimal(layout, numeric, options, sheet.points_are_decimal)
    lines, labels, options = _lines(layout, columns, options)
    options = replace(options, dropped=tuple(map(layout.name, columns.identifiers)))
    series = _series(layout, columns.id)
    if options.kind is None:
        has_others = not set(columns.dropped) <= set(columns.identifiers)
        first = lines.take(next(iter(series.values())))
        options = replace(options, kind=_kind(first, labels, options, has_others))
    parts, last = {}, dict(earlier)
    for key, own in series.items():
        try:
            parts[key], last[key] = _one_series(
                lines.take(own), labels, options, earlier.get(key), notes
            )
        except ValueError as error:
            raise ValueError(f"In the series {key!r}: {error}" if columns.id else error) from None
    y, X = _joined(parts, [layout.name(k) for k in columns.id], options, notes)
    return Reading(y, X if columns.x else None, options, notes, last)


def _without_totals(layout: Layout, grid: int, notes: list[str]) -> Layout:
    codes, texts = layout.distinct(grid)
    is_total = np.array(summaries(texts))
    notes += [f"dropped the lines of {texts[k]!r}" for k in np.flatnonzero(is_total)]
    return layout._replace(body=list(compress(layout.body, ~is_total[codes])))


def _one_series(
    lines: Lines, labels: list[str] | None, options: Options, earlier: Any, notes: list[str]
) -> tuple[tuple[pd.DataFrame, pd.DataFrame], Any]:
    """Its `y` and `X`, and its last lines."""
    lines, starts_earlier = continued(lines, labels, earlier) if earlier else (lines, False)
    y, X = _frames(lines, labels, options, notes)
    if starts_earlier and options.period and len(y) > 1:  # perhaps in the middle of a period
        y, X = y.iloc[1:], X[X.index > y.index[0]]
    return (y, X), last_lines(lines, labels, options) or earlier


def _lines(
    layout: Layout, columns: Columns, options: Options
) -> tuple[Lines, list[str] | None, Options]:
    """The lines; the labels of the grid, if the file has them; and the options now settled."""
    values = _cells.read_numbers(layout, columns.values, options)
    times, options = read_times(layout, columns.time, options)
    if not columns.time and columns.id:  # each series counts its own rows
        keys = [layout.texts(k) for k in columns.id]
        times = pd.Index(pd.Series(times).groupby(keys).cumcount())
    names = [layout.header[k] for k in columns.values]
    labels, cells, weights = names if len(names) > 1 else None, None, None
    if columns.grid is not None:
        codes, texts = layout.distinct(columns.grid)
        order = grid_order(texts, options.decimal or ".")
        labels, cells = [texts[k] for k in order], np.argsort(order)[codes]
    if columns.weight is not None:
        weights = _cells.read_numbers(layout, [columns.weight], options)[:, 0]
        if (wrong := np.flatnonzero(~(weights >= 0) & ~np.isnan(values[:, 0]))).size:
            line = layout.body[wrong[0]].line
            raise ValueError(f"Line {line}: a weight must be a number of at least 0.")
    X = _cells.read_drivers(layout, columns.x, options).reindex(range(len(times))).set_axis(times)
    frame = pd.DataFrame(values, times, None if names[1:] else [names[0] or "value"])
    return (
        Lines(frame, X, np.array([row.line for row in layout.body]), cells, weights),
        labels,
        options,
    )


def _series(layout: Layout, columns: list[int]) -> dict[Any, Array]:
    """The rows of each."""
    if not columns:
        return {None: np.arange(len(layout.body))}
    for k in columns:
        if "" in layout.texts(k):
            raise ValueError(f"{layout.place([k], '')}: the series has no name.")
    names = pd.DataFrame({k: layout.texts(k) for k in columns})
    groups = names.groupby(columns if columns[1:] else columns[0]).indices
    return dict(sorted(groups.items(), key=lambda group: group[1][0]))


def _kind(lines: Lines, labels: list[str] | None, options: Options, has_others: bool) -> str:
    if labels is None:
        return kind_of_long(lines, options, has_others)
    if bucket_limits(labels) is not None:
        return "densities"
    return kind_of_wide(_frames(lines, labels, replace(options, kind="curves"), [])[0])


def _frames(
    lines: Lines, labels: list[str] | None, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    y, X = shape(lines, options, notes)
    limits = bucket_limits(labels) if labels and options.kind == "densities" else None
    if options.counters and limits is None:
        raise ValueError("--counters is for densities in cumulative buckets that end in +Inf.")
    if labels is not None and options.kind != "samples":
        y = y.reindex(columns=range(len(labels)))
        if limits is None:
            y = y.set_axis(grid_labels(labels, options.decimal or ".", notes), axis=1)
        else:
            y = histograms(y, limits, options.counters, notes)
    filled = np.flatnonzero(y.notna().any(axis=1))
    end = filled[-1] + 1 if len(filled) else 0
    if end < len(y) and not X.shape[1]:
        notes.append("the empty periods at the end are left out")
    is_idle = X.isna().all(axis=1) & ~X.index.isin(y.index[:end])
    return y.iloc[:end], X[~is_idle]


def _joined(
    parts: dict[Any, tuple[pd.DataFrame, pd.DataFrame]],
    names: list[str],
    options: Options,
    notes: list[str],
) -> tuple[Any, pd.DataFrame]:
    if not names:
        y, X = parts[None]
        return y.iloc[:, 0] if options.kind == "series" else y, X
    if empty := [key for key, (y, _) in parts.items() if not len(y)]:
        notes.append(f"{len(empty)} series have no values, such as {empty[0]!r}")
    if len({type(y.index) for y, _ in parts.values()}) > 1:  # only some have closed days
        parts = {key: (_dated(y), _dated(X)) for key, (y, X) in parts.items()}
    is_sorted = options.period is not None  # labels that were made here, and may differ
    y, X = (
        pd.concat(
            {key: part[k] for key, part in parts.items()}, names=names, sort=is_sorted and not k
        )
        for k in (0, 1)
    )
    return y, X


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame
