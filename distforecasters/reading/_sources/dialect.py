"""Detect the delimiter and the comment lines of a text table, and split its lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from .._body import Row, tidy_rows
from .._numbers import is_number
from .._times import is_date, is_time

_DELIMITERS = "\t;|,"  # in a tie the earlier wins: a comma is then a decimal mark
_SNIFFED_LINES = 200
_COMMENT = re.compile(r"#(?![,;\t|]|N/A|[A-Z/0]+[!?])")  # not a label, nor a spreadsheet's error
_LONE_NUMBER = re.compile(r"-?\d+(,\d+)?\s*")


class Dialect(NamedTuple):
    """The delimiter of a text table, and the pattern of its comment lines."""

    delimiter: str
    comment: re.Pattern[str]  # matches a whole line

    def without_comments(self, text: str) -> str:
        """Replace comment lines by empty lines, which preserves the line numbers.

        The text must start with a record. A line within a quoted cell is no comment.
        """
        if "#" not in text or not self.comment.search(text):  # "#" is a quick test
            return text
        lines, n_finished = text.split("\n"), 0

        def blanked() -> Iterator[str]:
            for k, line in enumerate(lines):
                if k == n_finished and self.comment.match(line):
                    lines[k] = ""
                yield lines[k]

        reader = self._reader(blanked())
        with suppress(csv.Error):  # it is reported later, with its line number, by `rows`
            for _ in reader:
                n_finished = reader.line_num
        return "\n".join(lines)

    def rows(self, text: str, first_line: int) -> list[Row]:
        """Split text into rows, whose line numbers start at `first_line`."""
        return tidy_rows(self._records(text, first_line))

    def _reader(self, lines: Iterable[str]) -> Any:
        # An empty line is appended. An unclosed quotation takes in that line too, which reveals it.
        ended = (f"{line}\n" for line in chain(lines, [""]))
        return csv.reader(ended, delimiter=self.delimiter, skipinitialspace=True)

    def _records(self, text: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        lines = text.split("\n")[:-1]
        reader, line = self._reader(lines), first_line
        try:
            for cells in reader:
                if cells and reader.line_num > len(lines):
                    raise ValueError(f"Line {line} opens a quotation mark that is never closed.")
                yield line, cells
                line = first_line + reader.line_num
        except csv.Error as error:
            raise ValueError(f"Line {line} is not valid CSV: {error}.") from None

    def whole_records(self, text: str) -> int:
        """Return the length of `text`, excluding a last record whose quotation is still open."""
        if '"' not in text or not text.count('"') % 2:
            return len(text)
        lines = text.split("\n")[:-1]
        reader, count = self._reader(lines), 0
        try:
            for _ in reader:
                count = reader.line_num if reader.line_num <= len(lines) else count
        except csv.Error:  # it is reported later, with its line number, by `rows`
            return len(text)
        return sum(map(len, lines[:count])) + count


def find_dialect(head: str) -> tuple[Dialect, str]:
    """Detect the dialect from a file's first lines. Return them too, with the header uncovered."""
    lines = head.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    if declared:
        lines[0] = ""
    plain = _without_comments(lines)
    shown = [line for line in plain if line.strip()]
    # If only a header is left, the lines that start with # must be the data.
    below = shown if shown[1:] else [line for line in lines if line.strip()]
    delimiter = declared[1] if declared else _delimiter(below)
    first = next((k for k, line in enumerate(plain) if line.strip()), 0)
    rows = [line.split(delimiter) for line in shown[1:_SNIFFED_LINES]]
    rows = rows[len(rows) // 2 :] or [below[-1].split(delimiter) if below else [""]]
    dialect = Dialect(delimiter, _comment_pattern(delimiter, rows))
    start = 0 if any(map(is_date, plain[first].split(delimiter)[1:2])) else first + 1
    return dialect, "\n".join(plain[:start] + lines[start:])


def _comment_pattern(delimiter: str, rows: list[list[str]]) -> re.Pattern[str]:
    """Return the pattern of a comment line, which starts with #.

    If the first column holds names, one of them may start with # too. A line that has as many cells
    as the table, and a digit after the first cell, is then read as data.
    """

    def starts_with_name(cells: list[str]) -> bool:
        first, *others = (text.strip(' "') for text in cells)
        is_datum = is_time(first) or is_number(first)
        return not is_date(first) and (not is_datum or any(map(is_date, others)))

    width, mark = min(map(len, rows)), re.escape(delimiter)
    unless = ""
    if width > 1 and 2 * sum(map(starts_with_name, rows)) > len(rows):
        unless = rf"(?!(?=(?:[^{mark}\n]*{mark}){{{width - 1}}}).*{mark}.*\d)"
        unless = rf"(?:(?= )|{unless})" if delimiter == " " else unless
    return re.compile(rf"^{_COMMENT.pattern}{unless}.*", re.MULTILINE)


def _without_comments(lines: list[str]) -> list[str]:
    """Blank the comments, but keep a header that is written as one, as NumPy writes it."""
    kept = ["" if _COMMENT.match(line) else line for line in lines]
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


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that splits most non-blank `lines`, preferring any other to the comma.

    A space is chosen only if no other delimiter fits and over 80% of the lines have one.
    """
    sample = lines[:_SNIFFED_LINES]
    if sample and sample[0].strip().isidentifier() and all(map(_LONE_NUMBER.fullmatch, sample[1:])):
        return ";"  # one label, so the commas below it are decimal marks

    def merit(delimiter: str) -> tuple[bool, float]:
        try:
            rows = list(csv.reader(sample, delimiter=delimiter))
        except csv.Error:
            return False, 0
        if not any(is_number(cell.strip()) for cells in rows[len(rows) // 2 :] for cell in cells):
            return False, 0  # splitting at this delimiter isolates no number
        widths = [len(cells) for cells in rows]
        split = Counter(width for width in widths if width > 1)
        most = split.total() > len(widths) / 2
        return most, delimiter != "," if most else split.total()

    best = max(_DELIMITERS, key=merit)
    splits_most, strength = merit(best)
    if splits_most or (strength > 1 and best != ","):
        return best
    return " " if sum(" " in line.strip() for line in sample) > 0.8 * len(sample) else ","
