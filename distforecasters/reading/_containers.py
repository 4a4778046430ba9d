"""Files that are no plain text: archives, workbooks and Parquet."""

import datetime
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from .._core.checks import LIMITS, check_size
from ._numbers import UNSTORED

Cells = Iterator[tuple[int, list[str]]]  # each row's number and texts
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, SyntaxError, RuntimeError
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".data", ".xlsx", ".parquet")
_EXCEL_DAY_0 = datetime.datetime(1899, 12, 31)


def unpacked(content: bytes, name: str | None) -> tuple[bytes, str | None]:
    """The file in an archive, and `name` unless it has served to choose that. Others stay."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as file:
                content = file.read(LIMITS["bytes in a file"] + 1)
            check_size(len(content), "bytes in a file", "The unpacked file")
        if not content.startswith(b"PK\x03\x04"):
            return content, name
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(item.file_size for item in archive.infolist())
        check_size(size, "bytes in a file", "The unpacked file")
        if "[Content_Types].xml" in archive.namelist():  # a workbook
            return content, name
        member = _member(archive.namelist(), name)
        return archive.read(member), None if _is_called(member, name) else name
    except _DAMAGE as error:
        raise ValueError(f"This is not a readable archive or .xlsx workbook: {error}.") from None


def _is_called(member: str, name: str | None) -> bool:
    path = PurePosixPath(member.casefold())
    return name is not None and name.casefold() in (str(path), path.name, path.stem)


def _member(members: list[str], name: str | None) -> str:
    files = [m for m in members if not (m.endswith("/") or m.startswith("__MACOSX"))]
    tables = [m for m in files if m.lower().endswith(_TABLES) and "readme" not in m.lower()]
    found = [m for m in files if _is_called(m, name)] or tables or files
    if len(found) != 1:
        raise ValueError(f"Choose one of the archive's files {found[:12]} with --sheet.")
    return found[0]


def parquet_cells(content: bytes) -> Cells:
    try:
        from pyarrow import parquet
    except ImportError:
        raise ValueError("Reading Parquet needs pyarrow: pip install pyarrow.") from None
    file = parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows * file.metadata.num_columns, "cells", "The file")
    table = file.read().to_pandas()
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        table = table.reset_index()
    yield 1, [str(label) for label in table.columns]
    for line, row in enumerate(table.itertuples(index=False), 2):
        yield line, ["NA" if pd.isna(cell) is True else _text(cell) for cell in row]


def workbook_cells(content: bytes, sheet: str | None) -> list[tuple[int, list[str]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored)
                for stored in (True, False)
            )
            found = {
                page.title: list(_page_cells(page, formulas[page.title]))
                for page in values.worksheets
                if (page.title.casefold() == sheet.casefold() if sheet else _is_shown(page))
            }
    except _DAMAGE as error:
        raise ValueError(f"This is not a readable .xlsx workbook: {error}.") from None
    tables = {title: rows for title, rows in found.items() if len(rows) > 2} or found
    if len(tables) != 1:
        names = list(tables) or values.sheetnames
        raise ValueError(f"Choose one of the sheets {names} with --sheet.")
    return tables.popitem()[1]


def _is_shown(page: Any) -> bool:
    return page.sheet_state == "visible"


def _page_cells(values: Any, formulas: Any) -> Cells:
    for page in values, formulas:
        page.reset_dimensions()  # the stated size is often wrong
    for line, rows in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        texts = [
            # A formula that gave an empty text has the type "str".
            UNSTORED
            if cell.value is None and (cell.data_type, own.data_type) == ("n", "f")
            else _text(cell.value)
            for cell, own in zip(*rows, strict=True)
        ]
        if any(texts):
            yield line, texts


def _text(cell: Any) -> str:
    if type(cell) is datetime.datetime and cell.date() == datetime.date(1900, 1, 1):
        cell -= _EXCEL_DAY_0  # which is how Excel holds 24:00
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else str(cell)
