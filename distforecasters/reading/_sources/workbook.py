"""Read an .xlsx workbook whole, as rows of text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import IO, TYPE_CHECKING

import pandas as pd

from ..._numerics.checks import check_size
from .._body import Row, tidy_rows
from .._numbers import UNSTORED
from .._times import SERIAL, SERIAL_ORIGIN
from .archives import DAMAGE
from .base import Source, as_text, only_table

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# Day 1 in each of Excel's two date systems, and so also the time 24:00.
_DAYS_1 = datetime.date(1900, 1, 1), datetime.date(1904, 1, 2)
_WIDEST_GAP = 1000  # the most empty columns allowed before a workbook's cell


class Workbook(Source):
    """The named sheet of a workbook, or else its only visible sheet that holds a table."""

    is_sampled = False

    def __init__(self, file: IO[bytes], sheet: str | None) -> None:
        import openpyxl

        try:
            size = sum(item.file_size for item in zipfile.ZipFile(file).infolist())
            check_size(
                size, "bytes in memory", "The unpacked file, which is quicker to read as CSV"
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                values, formulas = (
                    openpyxl.load_workbook(file, read_only=True, data_only=stored)
                    for stored in (True, False)
                )
                found = {
                    page.title: tidy_rows(_page_cells(page, formulas[page.title]))
                    for page in values.worksheets
                    if _is_wanted(page, sheet)
                }
        except DAMAGE as error:
            raise ValueError(f"This is not a readable .xlsx workbook: {error}.") from None
        self.rows, self.epoch = only_table(found, values.sheetnames, "sheets"), values.epoch

    def sample(self, lines: Collection[int]) -> list[Row]:
        return self.rows

    def corrected(self, times: pd.DatetimeIndex, label: str, texts: list[str]) -> pd.DatetimeIndex:
        """Count the numbers of days that are not formatted as dates from the workbook's epoch."""
        return times + (self.epoch - SERIAL_ORIGIN) if all(map(SERIAL.fullmatch, texts)) else times


def _is_wanted(page: "ReadOnlyWorksheet", sheet: str | None) -> bool:
    return page.title.casefold() == sheet.casefold() if sheet else page.sheet_state == "visible"


def _page_cells(
    values: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet"
) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the texts of each row of a sheet that is not empty.

    `values` and `formulas` are the same openpyxl sheet, loaded with stored values and with
    formulas.
    """
    for page in values, formulas:
        page.reset_dimensions()  # the stated size is often wrong
    above: dict[int, object] = {}
    widest = count = 0
    for line, (cells, owns) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        row: dict[int, object] = {}
        for k in [k for k, own in enumerate(owns) if own.value is not None]:
            if k > widest + _WIDEST_GAP:
                raise ValueError(
                    f"The cell {owns[k].coordinate} of the sheet {values.title!r} lies over "
                    f"{_WIDEST_GAP} columns from the table. Move it or delete it."
                )
            widest = max(widest, k)
            row[k] = _value(cells[k], owns[k], (row.get(k - 1), above.get(k)))
        if row:
            check_size(count := count + max(row) + 1, "cells of text", "The workbook")
            yield line, [as_text(row.get(k)) for k in range(max(row) + 1)]
            above = row


def _value(
    stored: "ReadOnlyCell", own: "ReadOnlyCell", neighbours: tuple[object, object]
) -> object:
    """Return the value of a workbook's cell, or `UNSTORED` for a formula without a stored result.

    `stored` and `own` are the cell in the sheet of values and in that of formulas. `neighbours` are
    the values to its left and above it, which help to tell the time 24:00 from a date.
    """
    value = stored.value
    if value is None:  # a formula that gave an empty text has the type "str"
        return UNSTORED if (stored.data_type, own.data_type) == ("n", "f") else None
    if type(value) is datetime.datetime and value.date() in _DAYS_1:
        follows_clock = any(isinstance(each, datetime.time) for each in neighbours)
        if follows_clock or not re.search("[dy]", stored.number_format, re.IGNORECASE):
            return value - datetime.datetime.combine(value, datetime.time()) + datetime.timedelta(1)
    return value
