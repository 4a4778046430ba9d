"""Read a file into the frames that a forecaster takes, and say in one line how it was read."""

from collections.abc import Hashable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.frequency import Opening, calendar_unit, is_fixed
from .._base.timeline import Timeline, retired
from .._numerics.checks import KINDS, check_choice
from ._absent import count_absent, look_like_zeros
from ._assembly import assemble
from ._options import LastLines, Options, Reading

_CHOICES = {
    "kind": KINDS,
    "decimal": (".", ","),
    "stamps": ("start", "end"),
    "absent": ("missing", "zero"),
}


def read_table(
    path: str | PathLike[str],
    kind: str | None = None,
    *,
    time: str | None = None,
    value: str | None = None,
    period: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    grid: str | None = None,
    id: str | Sequence[str] | None = None,
    x: str | Sequence[str] | None = None,
    weight: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    stamps: str | None = None,
    counters: bool = False,
    absent: str | None = None,
) -> Any:
    r"""Read a text table, a workbook, or a JSON, Parquet or .tsf file as the `y` of a forecaster.

    A wide table has one row per period. A long table has one row per value, and `period` or `grid`
    groups those rows into periods. The encoding, the delimiter, the header and the formats of dates
    and numbers are detected from the file, which may be compressed with gzip or zip.

    If the file could be read in two ways, a ValueError names the option that decides, spelt as on
    the command line. Name a column by its label, in upper or lower case, or by its number from 1.

    Parameters
    ----------
    path : str or path
        The file to read, or a folder of Parquet files.
    kind : "densities", "samples", "curves" or "series", optional
        What each period holds. It is required unless the table allows only one kind.
    time : str, optional
        The column of times, or "none" to number the rows. Separate several columns by commas, from
        the year or date down to the smallest unit. The default is the first column of dates or
        years, together with any columns of months, days, hours or minutes.
    value : str, optional
        The column of values in a long table or a series, if several columns hold numbers.
    period : str, optional
        A calendar unit, such as "D" or "M", by which a long table is cut into rows. Without it,
        samples with the same time form a row. For densities, events are counted into bins.
    dayfirst : bool, optional
        Whether dates have the day before the month, so that 01/02/2024 is in February.
    decimal : "." or ",", optional
        The decimal mark. By default it is detected from the numbers.
    encoding : str, optional
        The text encoding. The default is UTF-8, UTF-16 or UTF-32, and failing those Windows-1252.
    sheet : str, optional
        The sheet of a workbook, the file in an archive or the key of a JSON list, if several exist.
    grid : str, optional
        The column of a long table that holds each value's grid point or bin.
    id : str or list of str, optional
        The columns that name the series of a panel.
    x : str or list of str, optional
        The columns of drivers (exogenous variables).
    weight : str, optional
        The column of the draws' weights. A row of samples then holds evenly spaced quantiles of
        the weighted draws.
    missing : number, str or list of them, optional
        Codes for missing values.
    stamps : "start" or "end", optional
        Whether a time marks the start or the end of its interval, which matters with `period`. By
        default this is detected from the file.
    counters : bool, default False
        Whether cumulative histogram buckets are also running totals over time, to be differenced.
    absent : "missing" or "zero", optional
        How to treat a period for which a series has no line. By default it is missing. With "zero",
        such periods are zeros, from the series' first line to the last period of the table.

    Returns
    -------
    y : pandas.DataFrame, or pandas.Series for one series
        One row per period, oldest first, up to the last period that has a value.
    X : pandas.DataFrame
        The drivers, including those of periods after the last value. If `x` is given the result is
        the pair (y, X), and otherwise y alone.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sales.csv")
    ...     _ = path.write_text("date;sales\n30.05.2024;1,5\n31.05.2024;2,25\n")
    ...     y = read_table(path)
    >>> y.tolist(), str(y.index[-1].date())
    ([1.5, 2.25], '2024-05-31')
    """
    options = Options(
        kind=kind,
        time=_text(time),
        value=_text(value),
        period=period,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        grid=_text(grid),
        id=_texts(id),
        x=_texts(x),
        weight=_text(weight),
        missing=_texts(missing),
        stamps=stamps,
        counters=counters,
        absent=absent,
    )
    y, X = read(Path(path), options)[:2]
    return y if X is None else (y, X)


def _text(given: object) -> str | None:
    return None if given is None else str(given)


def _texts(given: Any) -> tuple[str, ...]:
    """Convert None, one item or a list of items to a tuple of strings."""
    return () if given is None else tuple(map(str, given if np.ndim(given) else [given]))


def read(
    path: Path, options: Options, earlier: LastLines | None = None, is_job: bool = False
) -> Reading:
    """Check the options and read a file. Errors in reading start with the file's name.

    For an update of a saved model, `earlier` holds the last lines of the previous file, and the new
    file need not have any values. With `is_job`, this file's last lines are kept for the next
    update.
    """
    is_update = earlier is not None
    for name, choices in _CHOICES.items():
        if getattr(options, name) is not None:
            check_choice(name, getattr(options, name), choices)
    try:
        _check_together(options)
        reading = assemble(path, options, earlier, is_job)
        if not (is_update or len(reading.y)):
            raise ValueError("The table has no values.")
        if not is_update and reading.options.kind != "series" and reading.y.shape[1] == 1:
            raise ValueError(
                f"Each period has one value, which is too few for {reading.options.kind}. Use "
                "--kind series, or group the values with a longer --period, such as D or M."
            )
        return reading
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _check_together(options: Options) -> None:
    """Raise ValueError if the period is no calendar unit, or if options contradict each other."""
    if options.period is not None:
        calendar_unit("--period", options.period)
        if options.kind == "series":
            raise ValueError("--period cuts a series into rows. Use it with another kind.")
    if options.grid and (options.period or options.kind in ("series", "samples")):
        raise ValueError("--grid is for curves and densities, and takes the place of --period.")
    counts_events = options.kind == "densities" and options.period
    takes_weights = options.kind in ("samples", None) or counts_events
    if options.weight and (options.grid or not takes_weights):
        raise ValueError("--weight is for --kind samples, or for densities with --period.")


def _format_label(label: Hashable) -> str:
    """Format a time or a grid point for the summary."""
    return f"{label:g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def _describe_step(times: pd.Index) -> str:
    """Describe the step between the times, such as "30 min" or "1 month"."""
    times = times[~retired(times)]
    step = times.freq if isinstance(times, pd.PeriodIndex) else Timeline.of(times).step
    if isinstance(step, int | Opening):
        return str(step)
    if is_fixed(step):
        return f"{pd.Timedelta(step).total_seconds() / 60:g} min"
    if months := step.kwds.get("months"):
        return f"{months} month"
    unit = type(step).__name__.removesuffix("Begin").removesuffix("End")
    return f"{step.n} {unit.replace('Business', 'working ').lower()}"


def summary(reading: Reading) -> str:
    """Describe in one line what was read: the kind, periods, columns, gaps and any notes."""
    y, kind = pd.DataFrame(reading.y), reading.options.kind
    times = y.index.get_level_values(-1).unique().sort_values()
    parts = [f"{len(y.index.droplevel(-1).unique())} series"] if y.index.nlevels > 1 else []
    start, end = _format_label(times[0]), _format_label(times[-1])
    span = f"{len(times)} periods from {start} to " if len(times) > 1 else "the period "
    parts.append(span + end)
    if len(times) > 2:
        try:
            parts.append(f"step {_describe_step(times)}")
        except ValueError:  # the series of a panel need not share a time step
            parts.append("no common step")
    if kind == "samples":
        counts = y.notna().sum(axis=1)
        parts.append(f"{counts.min()} to {counts.max()} draws each")
    elif isinstance(y.columns, pd.IntervalIndex):
        parts.append(f"{y.shape[1]} bins from {y.columns[0].left:g} to {y.columns[-1].right:g}")
    elif kind != "series":
        first, last = _format_label(y.columns[0]), _format_label(y.columns[-1])
        parts.append(f"{y.shape[1]} points from {first} to {last}")
    if kind != "samples":
        parts.append(f"{y.isna().to_numpy().sum()} missing cells")
    notes = list(reading.notes)
    if absent := count_absent(y):
        parts.append(f"{absent} absent period{'s' * (absent > 1)}")
        if kind == "series" and reading.options.absent is None and look_like_zeros(y, absent):
            notes.append("if the absent periods are zeros, use --absent zero")
    if reading.X is not None:
        names = reading.X.columns.get_level_values(0).unique()
        blank = reading.X.isna().to_numpy().sum()
        parts.append(f"drivers {', '.join(names)}" + f" with {blank} missing cells" * bool(blank))
    return f"{kind}: {'; '.join([', '.join(parts), *dict.fromkeys(notes)])}"
