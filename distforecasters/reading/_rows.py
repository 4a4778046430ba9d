"""From a file to numbered rows of text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .._core.checks import check_size
from ._containers import parquet_cells, unpacked, workbook_cells
from ._numbers import is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|,"  # in a tie the earlier wins: a comma is then a decimal mark
_SNIFFED_LINES = 200
_COMMENT = re.compile(r"#(?![,;\t|]|N/A|[A-Z/0]+[!?])")  # not a label, nor a spreadsheet's error
_LONE_NUMBER = re.compile(r"-?\d+(,\d+)?\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without trailing empty ones


class Sheet(NamedTuple):
    rows: list[Row]
    points_are_decimal: bool  # whether the format itself settles what 1.234 means


def read_rows(path: Path, encoding: str | None, sheet: str | None) -> Sheet:
    """The rows that are neither empty nor comments."""
    check_size(path.stat().st_size, "bytes in a file", "The file")
    content, sheet = unpacked(path.read_bytes(), sheet)
    if content.startswith(b"PK\x03\x04"):
        return Sheet(_tidy(workbook_cells(content, sheet)), True)
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return Sheet(_tidy(parquet_cells(content)), True)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    text = _decode(content, encoding).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError("This is not a text file, an .xlsx workbook or a Parquet file.")
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    if declared:
        lines[0] = "\n"
    lines = _without_comments(lines)
    delimiter = declared[1] if declared else _delimiter(lines)
    rows = _tidy(_split(lines, delimiter))
    # Tabs are used in every country, and beside 987 the number 1.234 may well be over a thousand.
    later = (cell for row in rows[len(rows) // 2 :] for cell in row.cells[1:])
    doubtful = delimiter == "\t" and any(len(cell) == 3 and cell.isdecimal() for cell in later)
    return Sheet(rows, delimiter != ";" and not doubtful)


def _without_comments(lines: list[str]) -> list[str]:
    """Blank the comments, but keep a header that is written as one, as NumPy writes it."""
    kept = ["\n" if _COMMENT.match(line) else line for line in lines]
    first = next((k for k, line in enumerate(kept) if line.strip()), 0)
    data = kept[first].strip() if kept else ""
    mark = next((mark for mark in _DELIMITERS if mark in data), None)
    above = [k for k in range(first) if lines[k].strip()][-2:]  # names, perhaps over units
    for k in reversed(above if data[:1].isdigit() else []):
        header = lines[k].lstrip("# ")
        if not 1 < len(header.split(mark)) == len(data.split(mark)):
            break
        kept[k] = header
    return kept


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # An open quotation mark swallows the rest of the file, and so also the line that is added.
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and reader.line_num > len(lines):
                raise ValueError(f"Line {line} opens a quotation mark that is never closed.")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {line} is not valid CSV: {error}.") from None


def _tidy(numbered: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows, count = [], 0
    for line, raw in numbered:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
        check_size(count := count + len(raw), "cells", "The file")
    return rows


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if encoding is None and start.count(0) > len(start) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"Byte {error.start} is not valid {encoding}. Set --encoding."
            ) from None
        # Code pages agree on digits and punctuation, so a wrong guess can only garble labels.
        return content.decode("cp1252", errors="replace")


def _delimiter(lines: list[str]) -> str:
    """The one that splits the most lines, and then that splits them most evenly."""
    sample = list(islice((line for line in lines if line.strip()), _SNIFFED_LINES))
    if sample and sample[0].strip().isidentifier() and all(map(_LONE_NUMBER.fullmatch, sample[1:])):
        return ";"  # one label, so the commas below it are decimal marks

    def merit(delimiter: str) -> tuple[bool, float]:
        try:
            rows = list(csv.reader(sample, delimiter=delimiter))
        except csv.Error:
            return False, 0
        if not any(is_number(cell.strip()) for cells in rows[len(rows) // 2 :] for cell in cells):
            return False, 0  # it only occurs within some text
        widths = [len(cells) for cells in rows]
        split = Counter(width for width in widths if width > 1)
        most = split.total() > len(widths) / 2
        return most, delimiter != "," if most else split.total()

    best = max(_DELIMITERS, key=merit)
    splits_most, strength = merit(best)
    if splits_most or (strength > 1 and best != ","):
        return best
    return " " if sum(" " in line.strip() for line in sample) > 0.8 * len(sample) else ","
