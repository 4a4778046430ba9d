"""Prepare the rows of an update's file for the saved model.

The file is often too short to show its own calendar, its grid or its codes for missing values, and
it may hold only part of a period. The model's history supplies what the file lacks.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._base.frames import stacked
from .._base.timeline import USUAL_GAPS, refuse_lone_date
from .._forecasters.base import Forecaster
from .._forecasters.panel_calls import forecasters_by_series
from .._numerics.arrays import Array
from ..reading._absent import filled
from ..reading._assembly import CARRIED_PERIODS
from ..reading._cells import likely_codes
from ..reading._labels import rebinned
from ..reading._options import Reading
from . import _models

_LONG_GAP = 30  # periods by which a gap may exceed the length of the history
_COMPARED_ROWS = 200  # the latest periods, with which new values are compared
# Two sets of draws are the same events if this share of the smaller set is in both. It is high
# because rounded draws often agree by chance.
_SAME_EVENTS = 0.9

_Data: TypeAlias = pd.DataFrame | pd.Series


def conformed(reading: Reading, model: Forecaster) -> tuple[_Data, pd.DataFrame | None]:
    """Return the file's `y` and `X` with the model's type of time index and the model's columns.

    Absent periods become zeros if that was asked for, and partial periods are merged with the
    model's data.
    """
    options, members = reading.options, forecasters_by_series(model)
    first = next(iter(members.values()))
    y = _indexed_like(reading.y.dropna(how="all"), model.cutoff)
    X = None if reading.X is None else _indexed_like(reading.X, model.cutoff)
    if options.kind == "densities" and type(y.columns) is type(first._columns) is pd.IntervalIndex:
        y = rebinned(y, first._columns) if _may_be_rebinned(reading) else y
    if options.kind in ("curves", "densities") and (options.period or options.grid):
        y = _on_columns(y, first._columns)
        X = None if X is None else _on_columns(X, list(first._model.history.regressors.categories))
    if len(y) and options.absent == "zero":
        known = max((member._model.history for member in members.values()), key=lambda h: h.length)
        times = _indexed_like(reading.y, model.cutoff).index.get_level_values(-1)
        refuse_lone_date(times.append(known.index), lambda _: "In the new file")  # zeros hide a gap
        y, X = _with_zeros(members, y, X)
    if len(y) and options.period:
        y, X = _with_known_parts(members, y, X, reading)
    return y, X


def _may_be_rebinned(reading: Reading) -> bool:
    """Whether the file's bins may differ from the model's, and so should be rebinned.

    That holds for bins that are closed on the right, as cumulative buckets are, and for those of a
    long table or a panel, which may be the bins of only some series.
    """
    return bool(reading.options.grid or reading.options.id) or reading.y.columns.closed == "right"


def _indexed_like(frame: _Data, cutoff: pd.Index) -> _Data:
    """Index the frame by dates or by periods, whichever the model's cutoff has.

    The reader uses dates if some weekdays are closed, and a file of a few days cannot show that.
    """
    times = frame.index.get_level_values(-1)
    if isinstance(times, pd.PeriodIndex) and isinstance(cutoff, pd.DatetimeIndex):
        return frame.set_axis(_with_times(frame.index, times.to_timestamp()))
    if isinstance(times, pd.DatetimeIndex) and isinstance(cutoff, pd.PeriodIndex):
        return frame.set_axis(_with_times(frame.index, times.to_period(cutoff.freq)))
    return frame


def _with_times(index: pd.Index, times: pd.Index) -> pd.Index:
    """Replace the last level of an index by `times`."""
    outer = [index.get_level_values(level) for level in range(index.nlevels - 1)]
    return pd.MultiIndex.from_arrays([*outer, times]) if outer else times


def _on_columns(frame: pd.DataFrame, columns: pd.Index | list[Hashable]) -> pd.DataFrame:
    """Give the frame the model's columns, unless it has values in any other column.

    A short long table may lack some grid points, or have empty ones for hours that are closed.
    """
    known = frame.dropna(axis=1, how="all")
    return known.reindex(columns=columns) if known.columns.isin(columns).all() else frame


def _positions(member: Forecaster, y: _Data) -> Array:
    """Return the position of each row of `y` on the timeline of one series' forecaster."""
    return member._model.history.timeline.positions(y.index, "y", strict=False)


def _with_zeros(
    members: dict[Hashable, Forecaster], y: _Data, X: pd.DataFrame | None
) -> tuple[_Data, pd.DataFrame | None]:
    """Fill each series' absent periods with zeros, from its cutoff to the file's last period."""
    ys, Xs = _models.by_series(y), _models.by_series(X)
    times = y.index.get_level_values(-1).unique().sort_values()
    no_y, no_X = (next((part[:0] for part in each.values()), None) for each in (ys, Xs))
    for key, member in members.items():
        history = member._model.history
        last = history.timeline.positions(times, "y", strict=False).max()
        if last >= history.length:
            periods = history.timeline.labels(np.arange(history.length, last + 1))
            ys[key], Xs[key] = filled(ys.get(key, no_y), Xs.get(key, no_X), periods)
    return stacked(ys, y.index.names), X if X is None else stacked(Xs, X.index.names)


def _with_known_parts(
    members: dict[Hashable, Forecaster], y: _Data, X: pd.DataFrame | None, reading: Reading
) -> tuple[_Data, pd.DataFrame | None]:
    """Merge each series' first and last row with what the model has of the same period.

    A file may start or end within a period. If a row turns out to be partial, its drivers are
    dropped too.
    """
    ys, Xs = _models.by_series(y), _models.by_series(X)
    for key in ys.keys() & members.keys():
        history, ends = members[key]._model.history, ys[key].iloc[sorted({0, len(ys[key]) - 1})]
        for label, position in zip(ends.index, _positions(members[key], ends), strict=True):
            if not 0 <= position < history.length:
                continue
            is_carried = position >= history.length - CARRIED_PERIODS
            merged = _merged(ys[key], label, history.values[position], is_carried, reading)
            if merged is not ys[key] and key in Xs:  # they describe only part of the period
                Xs[key] = Xs[key].drop(label, errors="ignore")
            ys[key] = merged
    return stacked(ys, y.index.names), X if X is None else stacked(Xs, X.index.names)


def _merged(
    y: pd.DataFrame, label: Hashable, known: Array, is_carried: bool, reading: Reading
) -> pd.DataFrame:
    """Merge the row `label` with the model's `known` row. Return `y` itself if the row is complete.

    The model's draws are added if the row holds other draws of the period, and does not include
    them already through the carried lines. Any other row is dropped if the model has more values.
    """
    options = reading.options
    if options.kind == "curves" and len(known) == y.shape[1]:
        return _with_known_cells(y, label, known)
    new, earlier = y.loc[label].dropna().to_numpy(), known[~np.isnan(known)]
    are_draws, has_fewer = options.kind == "samples" and not options.weight, len(new) < len(earlier)
    if are_draws and (has_fewer or not is_carried) and _are_other_events(new, earlier):
        reading.notes.append(f"the draws of {label} join the model's {len(earlier)}")
        y = y.reindex(columns=range(max(y.shape[1], len(new) + len(earlier))))
        y.loc[label] = pd.Series(np.r_[earlier, new])
        return y
    # A histogram of events is known to be complete only in the carried periods.
    is_late = bool(options.edges) and not (are_draws or is_carried)
    if has_fewer or (is_late and len(earlier)):
        reading.notes.append(f"the model has {label}, so the file's part is left out")
        return y.drop(label)
    return y


def _with_known_cells(y: pd.DataFrame, label: Hashable, known: Array) -> pd.DataFrame:
    """Fill the gaps in the curve `label` from `known`. Return `y` itself if none can be filled."""
    new = y.loc[label].to_numpy()
    if not (np.isnan(new) & ~np.isnan(known)).any():
        return y
    y = y.copy()
    y.loc[label] = np.where(np.isnan(new), known, new)
    return y


def _are_other_events(draws: Array, earlier: Array) -> bool:
    """Whether `draws` are further events, and not a repeat or a correction of `earlier`."""
    common = Counter(draws.tolist()) & Counter(earlier.tolist())
    return common.total() < _SAME_EVENTS * min(len(draws), len(earlier))


def check(members: dict[Hashable, Forecaster], y: _Data, name: str) -> None:
    """Raise ValueError for new rows that would spoil the model permanently.

    The rows are compared with the model's history, because the file alone is too short to show such
    faults.
    """
    for key, part in _models.by_series(y).items():
        if key in members and (problem := _problem(members[key], part)):
            place = name + ("" if key is None else f", series {key!r}")
            raise ValueError(f"{place}: {problem}. If that is right, use --refit.")


def _problem(member: Forecaster, y: _Data) -> str | None:
    """Describe an implausibly long gap or a new missing-value code in `y`, or return None."""
    history = member._model.history
    if _positions(member, y[-1:])[0] - len(y) > 2 * history.length + _LONG_GAP:
        return f"{y.index[-1]} comes after a gap longer than the past"
    past, new = history.values[-_COMPARED_ROWS:].ravel(), y.to_numpy().ravel()
    for code in set(likely_codes(np.r_[past, new])) - set(past):
        return f"{code:.10g} looks like a code: use --missing={code:.10g}"
    return None


def with_gaps_accepted(members: dict[Hashable, Forecaster], y: _Data) -> _Data:
    """Add a blank row before a last row that follows a long gap, so that `update` accepts it."""
    parts = _models.by_series(y)
    for key in parts.keys() & members.keys():
        history = members[key]._model.history
        *earlier, last = _positions(members[key], parts[key])
        if last - max([history.length, *earlier]) > USUAL_GAPS:
            blank = history.timeline.labels(np.array([last - 1]))
            parts[key] = parts[key].reindex(parts[key].index.union(blank).rename(y.index.names[-1]))
    return stacked(parts, y.index.names)


def not_late(members: dict[Hashable, Forecaster], y: _Data) -> _Data | None:
    """Return the series that are new or go past their cutoff, or None if there are none."""
    parts = _models.by_series(y).items()
    found = {
        k: part for k, part in parts if k not in members or part.index[-1] > members[k].cutoff[0]
    }
    return stacked(found, y.index.names) if found else None


@contextmanager
def keeping_cutoffs(model: Forecaster) -> Iterator[None]:
    """Keep an update with earlier rows from moving the cutoff back, as it would in sktime."""
    for member in forecasters_by_series(model).values():
        member._goes_back = False
    yield
    for member in forecasters_by_series(model).values():
        del member._goes_back
