"""The rows of an .xlsx workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from ..._core.checks import check_size
from .._body import Row, tidy_rows
from .._numbers import UNSTORED
from .archives import DAMAGE
from .frames import as_text

_DAY_0 = datetime.datetime(1899, 12, 31)
_WIDEST_GAP = 1000  # empty columns before a cell


def workbook_rows(file: IO[bytes], sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        size = sum(item.file_size for item in zipfile.ZipFile(file).infolist())
        check_size(size, "bytes in memory", "The unpacked file, which is quicker to read as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=stored)
                for stored in (True, False)
            )
            found = {
                page.title: tidy_rows(_page_cells(page, formulas[page.title]))
                for page in values.worksheets
                if (page.title.casefold() == sheet.casefold() if sheet else _is_shown(page))
            }
    except DAMAGE as error:
        raise ValueError(f"This is not a readable .xlsx workbook: {error}.") from None
    tables = {title: rows for title, rows in found.items() if len(rows) > 2} or found
    if len(tables) != 1:
        names = list(tables) or values.sheetnames
        raise ValueError(f"Choose one of the sheets {names} with --sheet.")
    return tables.popitem()[1]


def _is_shown(page: Any) -> bool:
    return page.sheet_state == "visible"


def _page_cells(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for page in values, formulas:
        page.reset_dimensions()  # the stated size is often wrong
    above: dict[int, Any] = {}
    widest = count = 0
    for line, (cells, owns) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        row: dict[int, Any] = {}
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


def _value(stored: Any, own: Any, neighbours: tuple[Any, Any]) -> Any:
    value = stored.value
    if value is None:  # a formula that gave an empty text has the type "str"
        return UNSTORED if (stored.data_type, own.data_type) == ("n", "f") else None
    if type(value) is datetime.datetime and value.date() == datetime.date(1900, 1, 1):
        # This is also how Excel holds 24:00.
        follows_clock = any(isinstance(each, datetime.time) for each in neighbours)
        if follows_clock or not re.search("[dy]", stored.number_format, re.IGNORECASE):
            return value - _DAY_0
    return value
