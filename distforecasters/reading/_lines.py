"""Read the time, the values and the series of every line of a table.

A long log of events is thinned as it is read, which bounds the memory needed. Each event gets a
uniform random number, and is kept while that number is below its period's sampling rate. The rates
only fall as more events arrive, so the events that remain are a Bernoulli sample of each period.
Only the busiest periods lose any.
"""

import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._numerics.arrays import Array
from . import _cells
from ._kinds import are_events
from ._labels import grid_order, summaries
from ._layout import Layout
from ._options import Options
from ._plan import Plan, Unforeseen
from ._shaping import Lines, period_of
from ._sources.base import Source
from ._stamps import read_times, with_stamps

_CHUNK = 500_000  # the lines of a log that are read at a time
MOST_EVENTS = 4_000_000  # a longer log is thinned to about this many
_FEWEST_KEPT = 100  # the lowest cap on a period's events, however many periods there are

# The number and the label of each series, by its name in Unicode's composed form.
Keys = dict[tuple[str, ...], tuple[int, Hashable]]


@dataclass(frozen=True)
class Table:
    """All lines of a file, with the series to which each belongs."""

    lines: Lines
    series: Array  # the position of each line's series in `keys`
    keys: list[Hashable]
    id: list[str]  # the labels of the columns that name the series
    labels: list[str] | None  # the labels of the grid, if the file has any
    has_others: bool  # whether it has columns that vary and were not read
    options: Options
    notes: list[str]

    def by_series(self) -> dict[Hashable, Any]:
        """Return the positions of each series' lines, with the series in order of appearance.

        They are arrays, except that a single series gets a slice, which avoids a copy.
        """
        if len(self.keys) == 1:
            return {self.keys[0]: slice(None)}
        order = np.argsort(self.series, kind="stable")
        rows = np.split(order, np.cumsum(np.bincount(self.series, minlength=len(self.keys)))[:-1])
        return dict(zip(self.keys, rows, strict=True))


def read_lines(source: Source, options: Options) -> Table:
    """Read all lines. One that contradicts the sample is added to it, and the reading restarts."""
    added: list[int] = []
    while True:
        try:
            return _read(Plan.of(source, source.sample(added), options))
        except Unforeseen as unforeseen:
            if unforeseen.line in added:
                raise ValueError(f"Line {unforeseen.line} does not fit the table.") from None
            added.append(unforeseen.line)


def _read(plan: Plan) -> Table:
    """Read the table by a plan. One that may be a log of events is read in chunks."""
    columns, options, notes = plan.columns, plan.options, plan.notes
    # Only a possible log is read in chunks. Numbered hours need whole days to be interpreted, and
    # dates without a year need the lines before them.
    may_be_log = options.period and len(columns.values) == 1 and 0 < len(columns.time) <= 2
    may_be_log = may_be_log and options.kind != "curves"
    keys: Keys = {}
    kept = Thinning()
    for layout in plan.layouts(_CHUNK if may_be_log else np.inf):
        layout = layout if columns.grid is None else _without_totals(layout, columns.grid, notes)
        options = _cells.with_decimal(layout, columns, options, plan.source.points_are_decimal)
        series = _series(layout, columns.id, keys)
        lines, labels, options = _lines(layout, plan, series, options)
        if may_be_log and not kept.parts and len(series) >= _CHUNK:
            is_log = options.kind == "samples" or are_events(lines.take(series == 0))
            kept = Thinning(options if is_log else None)
        kept.add(lines, series)
    del layout
    lines, series = kept.result(notes)
    names = [plan.sample.header[k] or k + 1 for k in columns.values]
    _cells.warn_of_codes(lines.values.to_numpy(), lines.numbers, names)
    for name, values in lines.X.select_dtypes("number").items():
        _cells.warn_of_codes(values.to_numpy(), lines.numbers, [name])
    has_others = not set(columns.dropped) <= set(columns.identifiers)
    options, ids = with_stamps(lines.values.index, options), list(map(plan.sample.name, columns.id))
    series_keys = [key for _, key in keys.values()]
    return Table(lines, series, series_keys, ids, labels, has_others, options, notes)


def _without_totals(layout: Layout, grid: int, notes: list[str]) -> Layout:
    """Drop the lines whose grid label marks a total of the other lines."""
    codes, texts, _ = layout.column(grid)
    is_total = np.array(summaries(texts))
    notes += [f"dropped the lines of {texts[k]!r}" for k in np.flatnonzero(is_total)]
    return layout._replace(body=layout.body.without(is_total[codes]))


def _series(layout: Layout, columns: list[int], keys: Keys) -> Array:
    """Return the number of each line's series, and add any new series to `keys`.

    Names are compared in Unicode's composed form, so it does not matter how an accent is encoded.
    """
    codes = np.zeros(len(layout.body.lines), np.int8)
    names: list[tuple[str, ...]] = [()]
    for k in columns:
        own, texts, _ = layout.column(k)
        if "" in texts:
            raise ValueError(f"{layout.place([k], '')}: the series has no name.")
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(texts) + own)
        names = [(*names[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
    places = []
    for name in names:
        label = name if len(name) > 1 else next(iter(name), None)
        composed = tuple(unicodedata.normalize("NFC", part) for part in name)
        places.append(keys.setdefault(composed, (len(keys), label))[0])
    return np.array(places, np.min_scalar_type(-len(keys)))[codes]


def _lines(
    layout: Layout, plan: Plan, series: Array, options: Options
) -> tuple[Lines, list[str] | None, Options]:
    """Parse a layout. Return its lines, the grid's labels if any, and the completed options."""
    columns, notes = plan.columns, plan.notes
    values = _cells.read_numbers(layout, columns.values, options, notes)
    times, options = read_times(layout, columns.time, options, series, notes)
    if isinstance(times, pd.DatetimeIndex):
        first = columns.time[0]
        times = plan.source.corrected(times, layout.header[first], layout.column(first).texts)
    elif not columns.time and columns.id:  # each series counts its own rows
        times = pd.Index(pd.Series(times).groupby(series).cumcount())
    names = [layout.header[k] for k in columns.values]
    labels, cells, weights = names if len(names) > 1 else None, None, None
    if columns.grid is not None:
        codes, texts, _ = layout.column(columns.grid)
        order = grid_order(texts, options.decimal)
        labels, cells = [texts[k] for k in order], np.argsort(order)[codes]
    if columns.weight is not None:
        weights = _cells.read_numbers(layout, [columns.weight], options, notes)[:, 0]
        if (wrong := np.flatnonzero(~(weights >= 0) & ~np.isnan(values[:, 0]))).size:
            line = layout.body.lines[wrong[0]]
            raise ValueError(f"Line {line}: a weight must be a number of at least 0.")
    X = _cells.read_drivers(layout, columns.x, options, notes).set_axis(times)
    frame = pd.DataFrame(values, times, None if names[1:] else [names[0] or "value"], copy=False)
    return Lines(frame, X, layout.body.lines, cells, weights), labels, options


class _Part(NamedTuple):
    """A chunk of lines, with what is needed to thin it."""

    lines: Lines
    series: Array
    groups: Array  # the number of each line's pair of series and period
    lots: Array  # each line's uniform random number


def _cap(counts: Array) -> float:
    """Return the cap on events per period at which all periods together keep `MOST_EVENTS`.

    The cap is at least `_FEWEST_KEPT`, and is infinite if all events fit.
    """
    ordered = np.sort(counts)
    levels = (MOST_EVENTS - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)
    binding = np.flatnonzero(levels < ordered)
    return max(levels[binding[0]], _FEWEST_KEPT) if len(binding) else np.inf


class Thinning:
    """A collector of chunks of lines, which thins them if `options` define a period."""

    def __init__(self, options: Options | None = None) -> None:
        self.options, self.random = options, np.random.default_rng(0)
        self.parts: list[_Part] = []
        self.keys = pd.Index([], dtype=np.int64)
        self.counts = np.zeros(0, dtype=np.int64)

    def add(self, lines: Lines, series: Array) -> None:
        """Add a chunk, count its events by series and period, and thin if too many are held."""
        if self.options is None or not isinstance(lines.values.index, pd.DatetimeIndex):
            self.parts.append(_Part(lines, series, series[:0], series[:0]))
            return
        periods = period_of(lines.values.index, self.options).asi8
        codes, keys = pd.factorize((series.astype(np.int64) << 40) + periods)
        self.keys = self.keys.union(keys, sort=False)
        groups = self.keys.get_indexer(keys).astype(np.int32)[codes]
        known = np.pad(self.counts, (0, len(self.keys) - len(self.counts)))
        self.counts = known + np.bincount(groups, minlength=len(known))
        self.parts.append(_Part(lines, series, groups, self.random.random(len(groups), np.float32)))
        if sum(len(part.groups) for part in self.parts) > 1.25 * MOST_EVENTS:
            self._thin()

    def _thin(self) -> None:
        """Keep the events whose random number is below their period's current sampling rate."""
        shares = _cap(self.counts) / np.maximum(self.counts, 1)
        for k, (lines, series, groups, lots) in enumerate(self.parts):
            rows = np.flatnonzero(lots < shares[groups])
            self.parts[k] = _Part(lines.take(rows), series[rows], groups[rows], lots[rows])

    def result(self, notes: list[str]) -> tuple[Lines, Array]:
        """Return the lines that are kept, and the series of each.

        For densities, the lines are weighted by the inverse of the share kept, so that each
        histogram is scaled to its period's true number of events.
        """
        is_thinned = self.counts.sum() > MOST_EVENTS
        if is_thinned:
            self._thin()
        series, groups = (np.concatenate([part[k] for part in self.parts]) for k in (1, 2))
        lines, self.parts = Lines.joined([part.lines for part in self.parts]), []
        if is_thinned and len(series) < self.counts.sum():
            notes.append(
                f"of {self.counts.sum():,} events a random {len(series):,} are kept, about "
                f"{_cap(self.counts):,.0f} in each busy period"
            )
        if is_thinned and self.options and self.options.kind == "densities":
            weights = self.counts[groups] / np.bincount(groups)[groups]
            given = 1 if lines.weights is None else lines.weights
            lines = lines._replace(weights=weights * given)
        return lines, series
