"""From a file to the frame that a forecaster takes."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.checks import check_choice, check_size
from .._time.folding import fold_series
from .._time.frequency import calendar_unit
from ._labels import grid_labels
from ._layout import TOTAL, Layout, cell, find_column, find_layout
from ._numbers import MISSING, find_decimal, is_number, to_number
from ._rows import read_rows
from ._samples import to_samples
from ._times import parse_times

KINDS = ("densities", "samples", "curves", "series")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?", re.IGNORECASE)


def read_table(
    path: str | PathLike[str],
    kind: str,
    *,
    time: str | None = None,
    value: str | None = None,
    period: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame | pd.Series:
    """Read a CSV, tab-separated or .xlsx file as the `y` of a forecaster.

    A wide table has one row per period. A long table has one row per value, and `period` groups
    those. The encoding, the delimiter, the header and the spelling of dates and numbers are found
    from the file. Where it could be read in two ways, the error names the option that settles it;
    options are named there as on the command line.

    Parameters
    ----------
    path : str or path
    kind : "densities", "samples", "curves" or "series"
    time : str, optional
        The column of times, in any case, or "none" to number the rows. By default the first
        column of dates, or else the first column if it holds whole numbers in order. Times of day
        in the column after the dates are joined to them.
    value : str, optional
        The column of values in a long table or a series, if there are several.
    period : str, optional
        A calendar unit, such as "D" or "M", by which a long table is cut into rows. Without it,
        samples with the same time form a row.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    decimal : "." or ",", optional
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, and failing those Windows-1252.
    sheet : str, optional
        The sheet of a workbook that has several tables.

    Returns
    -------
    pandas.DataFrame, or pandas.Series for a series
        Oldest first.
    """
    check_choice("kind", kind, KINDS)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    try:
        if period is not None:
            calendar_unit("--period", period)
        content = read_rows(Path(path), encoding, sheet)
        layout = find_layout(content.rows, time, value)
        long = kind == "series" or value is not None or period is not None
        columns = _value_columns(layout, value, long, ragged=kind == "samples")
        values, decimal = _values(layout, columns, decimal, content.points_are_decimal)
        index = _index(layout, dayfirst, local=period is not None)
        if long or (kind == "samples" and len(columns) == 1):
            series = pd.Series(values[:, 0], index, name=layout.header[columns[0]] or "value")
            table = _from_long(series, kind, period, layout)
        else:
            labels = grid_labels([layout.header[column] for column in columns], kind, decimal)
            table = _in_order(pd.DataFrame(values, index, labels), layout)
        if kind != "series" and table.shape[1] == 1:
            raise ValueError(
                f"Each period has one value, which is too few for {kind}. Use --kind series, or "
                "group the values with a longer --period, such as D or M."
            )
        return table
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None


def _place(layout: Layout, columns: list[int], text: str) -> str:
    line, column = next((r.line, c) for r in layout.body for c in columns if cell(r, c) == text)
    label = layout.header[column]
    return f"Line {line}, column {repr(label) if label else column + 1}"


def _value_columns(layout: Layout, value: str | None, long: bool, ragged: bool) -> list[int]:
    header, body = layout.header, layout.body
    labelled = max((k + 1 for k, label in enumerate(header) if label), default=len(header))
    for row in body if long or not ragged else []:
        if len(row.cells) > labelled:
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells; the header has {labelled}."
            )
    if value is not None:
        return [find_column(header, value)]
    columns = [k for k in range(len(header)) if k != layout.time]
    columns = [k for k in columns if header[k] or any(cell(row, k) for row in body)]
    if any(header):  # pandas and R write row numbers without a label
        columns = [k for k in columns if header[k] or k > (layout.time or -1)]
    numeric = [k for k in columns if any(is_number(cell(row, k)) for row in body)]
    if long:
        columns = numeric or columns
    elif [k for k in columns if TOTAL.fullmatch(header[k])] == columns[-1:] != columns:
        columns.pop()  # the rows' totals
    for k in [] if long else sorted(set(columns) - set(numeric)):
        if any(cell(row, k).casefold() not in MISSING for row in body):
            raise ValueError(
                f"Column {header[k] or k + 1!r} holds text, not numbers. Remove it, or for a long "
                "table name the column of values with --value."
            )
    if not columns:
        raise ValueError("The table has no column of values.")
    if long and len(columns) > 1:
        raise ValueError(
            f"Choose one of the columns {[header[k] for k in columns[:12]]} with --value."
        )
    return columns


def _values(
    layout: Layout, columns: list[int], decimal: str | None, points_are_decimal: bool
) -> tuple[Array, str]:
    check_size(len(layout.body) * len(columns), "cells", "The table")
    texts = np.array([cell(row, k) for row in layout.body for k in columns], dtype=object)
    codes, distinct = pd.factorize(texts)
    decimal = decimal or find_decimal(
        distinct, points_are_decimal, lambda text: _place(layout, columns, text)
    )
    numbers = [to_number(text, decimal) for text in distinct]
    if None in numbers:
        text = distinct[numbers.index(None)]
        mark = f" with {decimal!r} as the decimal mark" if is_number(text) else ""
        raise ValueError(f"{_place(layout, columns, text)}: {text!r} is not a number{mark}.")
    return np.array(numbers)[codes].reshape(-1, len(columns)), decimal


def _index(layout: Layout, dayfirst: bool | None, local: bool) -> pd.Index:
    column = layout.time
    if column is None:
        return pd.RangeIndex(len(layout.body))
    texts, name = [cell(row, column) for row in layout.body], layout.header[column]
    if all(_CLOCK.fullmatch(cell(row, column + 1)) for row in layout.body) and ":" not in texts[0]:
        texts = [f"{cell(row, column)} {cell(row, column + 1)}" for row in layout.body]

    def place(text: str) -> str:
        return _place(layout, [column], cell(layout.body[texts.index(text)], column))

    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    times = parse_times(list(distinct), name, dayfirst, place, local)
    return times[codes].rename(name or None)


def _in_order(frame: Any, layout: Layout) -> Any:
    repeated = np.flatnonzero(frame.index.duplicated())
    if len(repeated):
        label = frame.index[repeated[0]]
        lines = [layout.body[k].line for k in np.flatnonzero(frame.index == label)]
        raise ValueError(
            f"Lines {lines[0]} and {lines[1]} have the same time, {label}. For a long table of "
            "draws use --kind samples with --value; if the first column is no time, use --time."
        )
    return frame.sort_index()


def _from_long(series: pd.Series, kind: str, period: str | None, layout: Layout) -> Any:
    if kind == "series":
        if period is not None:
            raise ValueError("--period cuts a series into rows. Use it with another kind.")
        return _in_order(series, layout)
    if period is None and kind == "samples":
        draws = series.dropna().sort_index(kind="stable")
        places = pd.MultiIndex.from_arrays([draws.index, draws.groupby(level=0).cumcount()])
        check_size(np.prod(places.levshape), "cells", "The table")
        return draws.set_axis(places).unstack()
    if period is None:
        raise ValueError(f"A long table of {kind} needs --period, such as D for one row per day.")
    if not isinstance(series.index, pd.DatetimeIndex):
        raise ValueError(f"--period {period} needs dates. Name their column with --time.")
    if kind == "samples":
        table = pd.DataFrame({"time": series.index, "value": series.to_numpy()})
        return to_samples(table, time="time", value="value", freq=period).rename_axis(
            series.index.name
        )
    repeats = series.index[series.index.duplicated()]
    if len(repeats):
        warnings.warn(
            f"Values with the same time are averaged: {len(repeats)}, first at {repeats[0]}.",
            stacklevel=3,
        )
    return fold_series(series.groupby(level=0).mean(), period)
