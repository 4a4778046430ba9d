"""Tables whose periods are columns."""

import re

import numpy as np

from .._core.checks import check_size
from ._body import Body, Column, Row, cell
from ._layout import Layout, Outline, sample_of
from ._numbers import is_number
from ._times import is_date

_YEAR = re.compile(r"[XY]?(1[6-9]\d\d|20\d\d|2100)(\.0| \[.*\])?")
_AGE = re.compile(r"(?<![a-z])(age|âge|alter|edad|età)", re.IGNORECASE)
_FEWEST_PERIODS = 2


def find_sideways(rows: list[Row], time: str | None, named: list[str]) -> Outline | None:
    """If the header ends in dates or years."""
    width = np.median([len(row.cells) for row in sample_of(rows)])
    top = next(k for k, row in enumerate(rows) if len(row.cells) >= min(max(width / 2, 3), width))
    header, body = rows[top].cells, rows[top + 1 :]
    times = [match[1] if (match := _YEAR.fullmatch(text)) else text for text in header]
    is_period = [bool(_YEAR.fullmatch(text)) or is_date(text) for text in header]
    first = next((k for k in range(len(header)) if all(is_period[k:])), len(header))
    labels, times = header[:first], times[first:]
    if not (body and labels and len(set(times)) == len(times) >= _FEWEST_PERIODS):
        return None
    if time is not None or not _are_periods(times, labels, body, named):
        return None
    return Outline(header, body, rows[top].line + 1, first, times)


def as_long(outline: Outline, body: Body) -> Layout:
    """A line for each cell, with its row's labels."""
    n_rows, n_periods = len(body.lines), len(outline.periods)
    first = len(outline.header) - n_periods
    check_size(n_rows * n_periods, "cells", "The table")
    rows, periods = np.divmod(np.arange(n_rows * n_periods, dtype=np.int32), n_periods)
    labels = Body(body.lines, {k: column for k, column in body.columns.items() if k < first})
    long = labels.take(rows)
    cells = Column.joined([body.columns[first + k] for k in range(n_periods)])
    long.columns[first] = Column(periods, outline.periods)
    long.columns[first + 1] = cells.take(periods * n_rows + rows)
    return Layout([*outline.header[:first], "time", "value"], long, first)


def _are_periods(times: list[str], labels: list[str], body: list[Row], named: list[str]) -> bool:
    """Numbers that could be years may be a grid or values, if the rows have times of their own."""
    keys = [cell(row, k) for row in sample_of(body) for k in range(len(labels))]
    if any(map(is_date, keys + labels)):
        return False
    if all(map(is_date, times)):
        return True
    if not all(map(str.isdecimal, times)) or len(set(np.diff(list(map(int, times))))) > 1:
        return False
    is_named = labels[0].casefold() in map(str.casefold, named) or bool(_AGE.search(labels[0]))
    return is_named or not all(map(is_number, keys))
