"""Find the header and the body of a table among titles, notes and totals."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._numbers import MISSING, is_number, to_number
from ._rows import Row
from ._times import TIME_LABEL, YEAR, is_date, is_time

TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|annual)\b.*", re.IGNORECASE)
_MISTYPED_DATE = re.compile(r"\d+[-/.]\d+[-/.]\S*")
_HEADER_WITHIN = 200  # rows from the top
_SAMPLED_ROWS = 25
_PARTS_OF_YEARS = ("day", "month", "quarter")


class Layout(NamedTuple):
    header: list[str]  # as wide as the body; empty strings where the file has no label
    body: list[Row]
    time: int | None  # the column of times

    def texts(self, column: int) -> list[str]:
        return [cell(row, column) for row in self.body]

    def sample(self, column: int) -> list[str]:
        return [cell(row, column) for row in sample_of(self.body)]

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """Each row's place among the column's different texts, and those."""
        codes, texts = pd.factorize(np.array(self.texts(column), dtype=object))
        return codes, list(texts)

    def name(self, column: int) -> str:
        return self.header[column] or str(column + 1)

    def place(self, columns: list[int], text: str) -> str:
        """Of the first cell that has this text, or else starts as it does."""
        cells = ((row, k) for row in self.body for k in columns)
        row, column = min(cells, key=lambda at: _likeness(cell(*at), text))
        label = self.header[column]
        return f"Line {row.line}, column {repr(label) if label else column + 1}"


def _likeness(found: str, text: str) -> int:
    return 0 if found == text else 1 if found.startswith(text[:10]) else 2


def cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _matches(labels: list[str], name: str) -> list[int]:
    """A label matches exactly, or else whatever its case and spacing."""

    def plain(label: str) -> str:
        return re.sub(r"[\s_]+", " ", label).strip().casefold()

    found = [k for k, label in enumerate(labels) if label == name]
    return found or [k for k, label in enumerate(labels) if plain(label) == plain(name)]


def find_column(header: list[str], name: str) -> int:
    """By its label, or else by its number, from 1."""
    found = _matches(header, name)
    if not found and name.isdecimal() and 0 < int(name) <= len(header):
        return int(name) - 1
    if not found and not any(header):
        raise ValueError(
            f"The columns have no names. Give a number up to {len(header)} for {name!r}."
        )
    if len(found) != 1:
        shown = ", ".join(map(repr, header[:12])) + (", ..." if len(header) > 12 else "")
        hint = "" if "".join(header).isascii() else " If they look garbled, set --encoding."
        problem = "Several columns are" if found else "No column is"
        raise ValueError(f"{problem} called {name!r}. The columns are {shown}.{hint}")
    return found[0]


def find_columns(header: list[str], names: Sequence[str]) -> list[int]:
    """A name with commas stands for several, unless it is a label."""
    parts = [[name] if _matches(header, name) else name.split(",") for name in names]
    return [find_column(header, part.strip()) for each in parts for part in each]


def find_layout(rows: list[Row], time: str | None, others: list[str]) -> Layout:
    """`time` and `others` are the names of columns, if the user gave any."""
    typical = int(np.median([filled(row) for row in sample_of(rows)]))
    numbered = time is not None and time.casefold() == "none"
    names = [name for name in (None if numbered else time, *others) if name]
    names = [name for name in names if not name.isdecimal()]
    dates = _first_column(rows, is_date)
    start = _first_data(rows, dates, alone=typical == 1)
    header = _header(rows[:start], names, dates or 0, typical)
    if header is None and dates is None and _starts_with_grid(rows[start:]):
        header = rows[start]
    body = _below(header, rows, start)
    if not body:
        raise ValueError("The file has no rows of data.")

    labels = header.cells if header else []
    labels = labels + [""] * (max(len(row.cells) for row in body) - len(labels))
    if time is not None:
        return Layout(labels, body, None if numbered else find_columns(labels, [time])[0])
    taken = find_columns(labels, others)
    if dates is None or _is_constant(body, dates):  # a date of export, perhaps
        dates = _named_column(labels, body, taken, dates)
    return Layout(labels, body, _counting_column(labels, body, taken) if dates is None else dates)


def filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def sample_of(rows: list[Row]) -> list[Row]:
    """Some rows from the lower half, which is clear of titles."""
    return rows[len(rows) // 2 :: max(len(rows) // (2 * _SAMPLED_ROWS), 1)]


def mostly(rows: list[Row], column: int, test: Callable[[str], bool]) -> bool:
    sample = sample_of(rows)
    return 2 * sum(test(cell(row, column)) for row in sample) >= len(sample)


def _first_column(rows: list[Row], test: Callable[[str], bool]) -> int | None:
    """The first column in which at least half of the cells pass the test."""
    width = max(len(row.cells) for row in sample_of(rows))
    return next((column for column in range(width) if mostly(rows, column, test)), None)


def _first_data(rows: list[Row], dates: int | None, alone: bool) -> int:
    """The first row with a date and a number, or with numbers where the later rows have them."""
    key = (_first_column(rows, is_number) or 0) if dates is None else dates
    for position, row in enumerate(rows[:_HEADER_WITHIN]):
        text, others = cell(row, key), row.cells[:key] + row.cells[key + 1 :]
        if dates is not None:
            found = is_date(text) or bool(_MISTYPED_DATE.fullmatch(text))
        else:  # "year,1,2" above rows such as "1990/91,5,6" differs from them in its corner
            found = is_number(text) and (key == 0 or not names_times(row.cells[0]))
        if found and (alone or any(map(is_number, others)) or (key and dates is None)):
            return position
    raise ValueError("The file has no rows of data: no numbers were found under a header.")


def names_times(text: str) -> bool:
    """As "Day" does, and "Day 1" does not."""
    return bool(TIME_LABEL.search(text)) and not any(map(str.isdigit, text))


def _steps(texts: Sequence[str]) -> np.ndarray:
    """The differences between neighbouring numbers; NaN beside anything else."""
    numbers = [to_number(text.replace(",", "."), ".") for text in texts]
    return np.diff(np.array(numbers, dtype=float))


def _header(above: list[Row], names: list[str], key: int, typical: int) -> Row | None:
    """The likeliest of the rows above the data, which include titles, notes and units."""

    def merit(row: Row) -> tuple[int, ...]:
        grid = len(row.cells) > 2 and bool((_steps(row.cells[1:]) > 0).all())
        return (
            sum(bool(_matches(row.cells, name)) for name in names),
            filled(row) >= typical - 1,
            typical > 1 and names_times(cell(row, key)),
            not any(map(is_time, row.cells)) or grid,
            grid,
            filled(row),
            row.line if typical == 1 else -row.line,
        )

    def is_candidate(row: Row) -> bool:
        words = [text for text in row.cells if text.casefold() not in MISSING]
        fewest = 1 if typical == 1 or not row.cells[0] else 2
        return len(words) >= fewest and not is_date(cell(row, key))

    return max(filter(is_candidate, above), key=merit, default=None)


def _starts_with_grid(rows: list[Row]) -> bool:
    """Whether a first row of numbers alone is a header: it rises as the next rows do not."""

    def is_grid(row: Row) -> bool:
        steps = _steps(row.cells)
        if len(steps) < 2 or not (steps > 0).all():
            return False
        return len(steps) > 6 or bool(np.ptp(steps) < 0.05 * steps[0])

    return is_grid(rows[0]) and not all(map(is_grid, rows[1:4]))


def _below(header: Row | None, rows: list[Row], start: int) -> list[Row]:
    """The body. Under the header only rows of words, such as units, are passed over."""
    if header is None:
        while start and is_date(rows[start - 1].cells[0]):  # periods without values
            start -= 1
        return rows[start:]

    def has_datum(row: Row) -> bool:
        missing = bool(row.cells[0]) and all(text.casefold() in MISSING for text in row.cells)
        return missing or any(is_number(text) or is_date(text) for text in row.cells)

    rows = rows[rows.index(header) + 1 :]
    first = next((k for k, row in enumerate(rows) if has_datum(row)), len(rows))
    return [row for row in rows[first:] if row.cells != header.cells]


def _is_constant(body: list[Row], column: int) -> bool:
    return len(body) > 2 and all(cell(row, column) == cell(body[0], column) for row in body)


def _is_calendar(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d(\d\d){0,4}|1\d{9}(\d{3})?|\d{4}-\S+", text))


def _named_column(
    labels: list[str], body: list[Row], taken: list[int], dates: int | None
) -> int | None:
    """The first that is labelled as times and holds them, in place of constant `dates`."""
    if len(labels) == 1 or is_number(labels[0]):
        return dates
    free = [k for k in range(len(labels)) if k not in taken and mostly(body, k, is_time)]
    years = [k for k in free if YEAR.fullmatch(labels[k]) or labels[k].lower() == "date"]
    named = [k for k in free if names_times(labels[k]) and not _is_constant(body, k)]
    if dates is not None:  # one day's file has a constant date too, beside its hours
        return next((k for k in named if _is_calendar(cell(body[0], k))), dates)
    if 0 in named and labels[0].lower() not in _PARTS_OF_YEARS:
        return 0
    is_open = 0 in taken or 0 not in free or _is_constant(body, 0)
    is_open = is_open and not (mostly(body, 0, is_number) and 0 not in free + taken)
    compact = [k for k in named if _is_calendar(cell(body[0], k)) and len(cell(body[0], k)) > 4]
    return next(iter(years + (named if is_open else compact)), None)


def _counting_column(labels: list[str], body: list[Row], taken: list[int]) -> int | None:
    """The first column, unless it holds values. Whole numbers may be either."""
    if len(labels) == 1 or is_number(labels[0]) or 0 in taken:
        return None
    firsts = [row.cells[0] for row in body if row.cells[0].casefold() not in MISSING]
    if names_times(labels[0]) or not all(map(is_number, firsts)):
        return 0
    if not firsts or not all(re.fullmatch(r"-?\d+([.,]0+)?", text) for text in firsts):
        return None
    steps = _steps(firsts)
    if (steps > 0).any() and (steps < 0).any():
        raise ValueError(
            "The first column has whole numbers out of order. If they are times, name the column "
            "with --time; if they are values, set --time none."
        )
    return 0
