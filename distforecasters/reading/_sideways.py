"""Tables whose periods are columns."""

import re

import numpy as np

from .._core.checks import check_size
from ._layout import Layout, cell, sample_of
from ._numbers import is_number
from ._rows import Row
from ._times import is_date

_YEAR = re.compile(r"[XY]?(1[6-9]\d\d|20\d\d|2100)(\.0| \[.*\])?")
_AGE = re.compile(r"(?<![a-z])(age|âge|alter|edad|età)", re.IGNORECASE)
_FEWEST_PERIODS = 2


def as_long(rows: list[Row], time: str | None, named: list[str]) -> Layout | None:
    """If the header ends in dates or years: a line for each cell, with its row's labels."""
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
    check_size(len(body) * len(times), "cells", "The table")
    lines = [
        Row(row.line, [*(cell(row, k) for k in range(first)), stamp, cell(row, column)])
        for row in body
        for column, stamp in enumerate(times, first)
    ]
    return Layout([*labels, "time", "value"], lines, first)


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
