"""Turn the lines of one series into a frame with one row per period.

Lines that already are periods are only sorted. Those of a long table are pivoted on their grid
points, grouped into samples, counted into histograms, or folded into curves.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BusinessDay

from .._base.folding import fold_series
from .._base.frequency import Opening, calendar_unit, find_step
from .._numerics.arrays import Array, observed_rows
from .._numerics.checks import check_size
from ._options import Options
from ._samples import as_periods, in_rows, period_numbers, to_histograms
from ._stamps import in_repeated_hour, usual_gap

_FEWEST_STEPS = 12  # the values needed to tell their own time step from chance gaps
_FEW_REPEATS = 0.25  # if at most this share of lines repeat a time, samples are not suggested
_FEWEST_DRAWS, _MOST_DRAWS = 100, 2000  # the quantiles that replace a period's weighted draws


class Lines(NamedTuple):
    """The parsed lines of a table.

    Every field has one row per line, and frames are indexed by time.
    """

    values: pd.DataFrame
    X: pd.DataFrame
    numbers: Array  # the line numbers in the file
    cells: Array | None  # positions on the grid
    weights: Array | None

    @property
    def has_value(self) -> Array:
        """A mask of the lines that have at least one value."""
        return observed_rows(self.values.to_numpy())

    @classmethod
    def joined(cls, parts: Sequence["Lines"]) -> "Lines":
        if len(parts) == 1:
            return parts[0]
        values, X, numbers, cells, weights = zip(*parts, strict=True)
        frame = pd.concat(values)
        drivers = pd.concat(X, ignore_index=True).set_axis(frame.index)
        cells, weights = (
            None if each[0] is None else np.concatenate(each) for each in (cells, weights)
        )
        return cls(frame, drivers, np.concatenate(numbers), cells, weights)

    def take(self, rows: Array | slice) -> "Lines":
        cells, weights = (None if part is None else part[rows] for part in self[3:])
        values = self.values.iloc[rows]
        X = self.X.iloc[rows].set_axis(values.index) if self.X.shape[1] else values.iloc[:, :0]
        return Lines(values, X, self.numbers[rows], cells, weights)

    def at(self, times: pd.Index) -> "Lines":
        """Return the same lines with other times."""
        return self._replace(values=self.values.set_axis(times), X=self.X.set_axis(times))


def shape(lines: Lines, options: Options, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the `y` and `X` of one series, oldest first, including periods without a value yet."""
    are_events = options.edges or (options.kind == "samples" and lines.values.shape[1] == 1)
    lines = lines if are_events else _without_copies(lines, notes)
    if lines.cells is not None:
        return _on_grid(lines, options.kind == "curves")
    lines = lines if options.kind == "samples" or are_events else _at_own_step(lines)
    if options.kind == "series" or lines.values.shape[1] > 1:
        _refuse_repeats(lines, lines.values.index, in_repeated_hour(lines.values.index))
        return _averaged(lines.values, notes), _per_period(lines.X)
    if options.period is None and options.kind == "samples":
        times = lines.values.index.unique().sort_values()  # also those whose lines are all blank
        return _draws(lines).reindex(times), _per_period(lines.X)
    if options.period is None:
        raise ValueError(
            f"A long table of {options.kind} needs --period, such as D for one row per day, or "
            "--grid. For one value per period, use --kind series."
        )
    if not isinstance(lines.values.index, pd.DatetimeIndex):
        raise ValueError(f"--period {options.period} needs dates. Name their column with --time.")
    lines = _by_starts(lines, options, notes)
    if not are_events:
        return _open_days(*_folded(lines, options, notes))
    lines = lines.at(period_of(lines.values.index, options))
    y = _histograms(lines, options, notes) if options.edges else _samples_by_period(lines)
    return _open_days(y, _per_period(lines.X))


def with_next_line(lone: Lines, like: Lines) -> Lines:
    """Append an empty line to a one-line series, to give it the time step of `like`."""
    times = like.values.index
    if not isinstance(times, pd.DatetimeIndex) or not (step := usual_gap(times)):
        return lone
    empty = lone._replace(values=lone.values * np.nan, X=lone.X.mask(lone.X.notna()))
    return Lines.joined([lone, empty.at(lone.values.index + step)])


def _without_copies(lines: Lines, notes: list[str]) -> Lines:
    """Drop duplicates of other lines, and blank lines whose time has a value elsewhere."""
    times = lines.values.index
    keys = times if lines.cells is None else pd.MultiIndex.from_arrays([times, lines.cells])
    if keys.is_unique:
        return lines
    rows = np.flatnonzero(keys.duplicated(keep=False) & ~in_repeated_hour(times))
    parts = [keys[rows].to_frame(), lines.values.iloc[rows], lines.X.iloc[rows]]
    table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1, ignore_index=True)
    has_value = lines.has_value[rows]
    is_blank = ~has_value & keys[rows].isin(keys[rows][has_value])
    copies = rows[table.duplicated().to_numpy() | is_blank]
    if len(copies):
        notes.append("lines that are repeated count once")
    return lines.take(np.delete(np.arange(len(times)), copies))


def _at_own_step(lines: Lines) -> Lines:
    """Drop the empty lines between values that come at a regular, longer step of under a day."""
    times = lines.values.index
    seen = times[lines.has_value]
    if not isinstance(times, pd.DatetimeIndex) or not _FEWEST_STEPS <= len(seen) < len(times):
        return lines
    step = usual_gap(seen)
    if not usual_gap(times) < step < pd.Timedelta(days=1):
        return lines
    is_on_step = (times - seen[0]) % step == pd.Timedelta(0)
    return lines.take(np.flatnonzero(is_on_step)) if seen.isin(times[is_on_step]).all() else lines


def _refuse_repeats(lines: Lines, keys: pd.Index, allowed: Array | bool = False) -> None:
    """Raise ValueError if two lines have the same key, except where `allowed` is true."""
    if keys.is_unique:
        return
    repeated = np.flatnonzero(keys.duplicated() & ~np.asarray(allowed))
    if not len(repeated):
        return
    first, second = lines.numbers[keys.isin([keys[repeated[0]]])][:2]
    place = f"Lines {first} and {second} have the same time"
    place += "" if lines.cells is None else " and grid point"
    advice = "If a column tells them apart, name it with --id, --grid or --time"
    if lines.cells is None and len(repeated) > _FEW_REPEATS * len(keys):
        advice += "; for a table of draws use --kind samples with --value"
    else:
        advice += "; if not, make one line of them"
    raise ValueError(f"{place}, {lines.values.index[repeated[0]]}, and differ. {advice}.")


def _averaged(values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sort by time, and average the values that share a time. Warn unless the clocks went back."""
    if values.index.is_unique:
        return values.sort_index()
    others = values.index[values.index.duplicated() & ~in_repeated_hour(values.index)]
    if len(others):
        message = f"Values with the same time are averaged: {len(others)}, first at {others[0]}."
        warnings.warn(message, stacklevel=6)
    else:
        notes.append("the hour that clocks repeat is averaged")
    return values.groupby(level=0).mean()


def _per_period(X: pd.DataFrame) -> pd.DataFrame:
    """Reduce the drivers to one row per time: the mean of numbers, and the first of categories."""
    if X.index.is_unique or not X.shape[1]:
        return (X if X.index.is_unique else X[~X.index.duplicated()]).sort_index()
    return X.groupby(level=0).agg({k: "first" if X[k].dtype == object else "mean" for k in X})


def _side_by_side(curves: dict[str, pd.DataFrame], means: pd.DataFrame) -> pd.DataFrame:
    """Join the drivers that are curves with the other drivers, under two levels of columns."""
    if not curves:
        return means
    parts = {name: curves.get(name, means[[name]].set_axis([""], axis=1)) for name in means}
    return pd.concat(parts, axis=1)


def _on_grid(lines: Lines, has_curves: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pivot a long table to one column per grid point. For curves, pivot numeric drivers too."""
    keys = pd.MultiIndex.from_arrays([lines.values.index, lines.cells])
    _refuse_repeats(lines, keys)
    check_size(np.prod(keys.levshape), "cells", "The table")
    numeric = lines.X.select_dtypes("number") if has_curves else {}
    curves = {name: numeric[name].set_axis(keys).unstack() for name in numeric}
    y = lines.values.iloc[:, 0].set_axis(keys).unstack()
    return y, _side_by_side(curves, _per_period(lines.X))


def _draws(lines: Lines) -> pd.DataFrame:
    """Return one row of draws per time, padded with NaN. Weighted draws become quantiles."""
    draws = lines.values.iloc[:, 0]
    if lines.weights is not None:
        table = pd.DataFrame({"draw": draws, "weight": lines.weights}).dropna().query("weight > 0")
        each = {time: _evenly_weighted(*part.to_numpy().T) for time, part in table.groupby(level=0)}
        times = pd.Index(list(each), name=draws.index.name).repeat([len(v) for v in each.values()])
        draws = pd.Series(np.concatenate([[], *each.values()]), times)
    draws = draws.dropna() if draws.hasnans else draws
    rows, times = pd.factorize(draws.index, sort=True)
    samples = in_rows(rows, draws.to_numpy(), "The table")
    return pd.DataFrame(samples, times.rename(draws.index.name), copy=False)


def _evenly_weighted(draws: Array, weights: Array) -> Array:
    """Represent weighted draws by equally weighted ones: their evenly spaced quantiles.

    Whole-number weights count as repeats, up to `_MOST_DRAWS` in all. Other weights give
    `_FEWEST_DRAWS` quantiles. There are never fewer quantiles than draws.
    """
    count = weights.sum() if (weights % 1 == 0).all() else _FEWEST_DRAWS
    count = int(max(len(draws), min(count, _MOST_DRAWS)))
    levels = (np.arange(count) + 0.5) / count
    return np.quantile(draws, levels, weights=weights, method="inverted_cdf")


def _by_starts(lines: Lines, options: Options, notes: list[str]) -> Lines:
    """Move stamps that mark the ends of intervals to the starts, so that 24:00 stays in its day.

    If the stamps mark starts, drop a last value at midnight that would be alone in its period. Only
    steps of under a day are affected.
    """
    times = lines.values.index
    step = usual_gap(times)
    if not pd.Timedelta(0) < step < pd.Timedelta(days=1):
        return lines
    if options.stamps == "end":
        notes.append("stamps mark the ends of their intervals")
        return lines.at(times - step)
    last = times.max()
    if times.min() - times.min().normalize() == step:
        notes.append("stamps are taken to start their intervals (see --stamps)")
    periods = period_of(times, options) if last == last.normalize() else None
    if periods is not None and (periods == periods.max()).sum() == 1 and len(times) > 2:
        notes.append(f"the lone value at {last} is left out")
        return lines.take(np.flatnonzero(times < last))
    return lines


def period_of(times: pd.DatetimeIndex, options: Options) -> pd.PeriodIndex:
    """Return the calendar period, in the unit `options.period`, in which each time falls."""
    unit = calendar_unit("--period", str(options.period))
    numbers = period_numbers(as_periods(times, unit))
    return pd.PeriodIndex.from_ordinals(numbers * unit.n, freq=unit, name=times.name)


def _samples_by_period(lines: Lines) -> pd.DataFrame:
    """Group events, indexed by period, into rows of draws. A period without events is all NaN."""
    periods, y = lines.values.index, _draws(lines)
    every = pd.period_range(periods.min(), periods.max(), name=periods.name)
    check_size(len(every) * y.shape[1], "cells", "The table")
    return y.reindex(every).rename_axis(columns=None)


def _histograms(lines: Lines, options: Options, notes: list[str]) -> pd.DataFrame:
    """Count events, indexed by period, into the bins of `options.edges`."""
    values, edges = lines.values.iloc[:, 0], np.array(options.edges)
    if ((values < edges[0]) | (values > edges[-1])).any():
        notes.append("the values beyond the bins count for the outermost ones")
    weights = 1.0 if lines.weights is None else lines.weights
    table = values.clip(edges[0], edges[-1]).to_frame("value").assign(weight=weights)
    if not lines.has_value.any():
        return table.iloc[:0, :0]
    names = {"time": "time", "value": "value", "weight": "weight"}
    y = to_histograms(table.rename_axis("time"), **names, freq=str(options.period), bins=edges)
    return y.rename_axis(index=values.index.name, columns=None)


def _folded(lines: Lines, options: Options, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fold regular readings into one row per period. For curves, fold numeric drivers too."""
    period, values = str(options.period), _averaged(lines.values, notes).iloc[:, 0]
    y = fold_series(values, period)
    if not lines.X.shape[1]:
        return y, y.iloc[:, :0]
    X = _per_period(lines.X)
    numeric = X.select_dtypes("number") if options.kind == "curves" else {}
    curves = {name: fold_series(numeric[name], period) for name in numeric}
    return y, _side_by_side(curves, _per_period(X.set_axis(period_of(X.index, options))))


def _open_days(y: pd.DataFrame, X: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Drop the weekdays that are always closed, and index by dates, so that forecasts skip them."""
    is_seen = observed_rows(y.to_numpy(float))
    if y.index.freqstr != "D" or is_seen.sum() < 2 or is_seen.all():
        return y, X
    seen = y.index[is_seen].to_timestamp()
    if not isinstance(find_step(seen)[0], Opening | BusinessDay):
        return y, X
    y, X = (part[part.index.dayofweek.isin(seen.dayofweek)] for part in (y, X))
    return y.to_timestamp(), X.to_timestamp()
