"""Find the header and the body of a table among titles, notes and totals."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._numerics.arrays import Array
from ._body import Body, Column, Row, cell
from ._no_year import may_lack_year
from ._numbers import MISSING, is_number, to_number
from ._times import DAY, MONTH, TIME_LABEL, YEAR, is_date, is_time

TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|annual)\b.*", re.IGNORECASE)
_MISTYPED_DATE = re.compile(r"\d+[-/.]\d+[-/.]\S*")
_WORD = re.compile(r"\W?[^\W\d]{2}")
_STAMP = re.compile(r"ts|epoch|\w+_at", re.IGNORECASE)  # as logs call a Unix time
_HEADER_WITHIN = 200  # rows from the top
_SAMPLED_ROWS = 25
_PARTS_OF_YEARS = ("day", "month", "quarter")

Sampled = TypeVar("Sampled", list[Row], Array)


class Layout(NamedTuple):
    """The header and the body of a table, with the position of its column of times."""

    header: list[str]  # as wide as the body; empty strings where the file has no label
    body: Body
    time: int | None  # the column of times

    def column(self, column: int) -> Column:
        return self.body.columns[column]

    def sample(self, column: int) -> list[str]:
        """Return the texts of some cells from the lower half of a column."""
        return [self.column(column).texts[k] for k in sample_of(self.column(column).codes)]

    def name(self, column: int) -> str:
        """Return a column's label, or its number from 1 if it has no label."""
        return self.header[column] or str(column + 1)

    def place(self, columns: list[int], text: str) -> str:
        """Describe where the first cell with this text is, or else one that starts like it."""
        texts = [each for k in columns for each in self.column(k).texts]
        if text not in texts:
            text = next((each for each in texts if each.startswith(text[:10])), text)
        marked = np.column_stack([self.column(k).holds(text) for k in columns])
        return self.place_of(columns, marked)

    def place_of(self, columns: list[int], marked: Array) -> str:
        """Describe where the first marked cell of these columns is."""
        return place_of(self.body.lines, [self.header[k] or k + 1 for k in columns], marked)


def place_of(lines: Array, labels: Sequence[Hashable], marked: Array) -> str:
    """Return the line and column of the first marked cell, as the start of a message."""
    row, column = divmod(int(marked.argmax()), len(labels))
    return f"Line {lines[row]}, column {labels[column]!r}"


class Outline(NamedTuple):
    """The header, the body and the column of times, as found in a sample of the rows."""

    header: list[str]
    rows: list[Row]  # the sampled rows of the body
    first_line: int  # the first line below the header and any row of units
    time: int | None
    periods: list[str] = []  # the times of the last columns, if the periods are columns


def _matches(labels: list[str], name: str) -> list[int]:
    """Return the positions of the labels equal to `name`, or failing that, equal but for case.

    The looser match also ignores differences in spaces and underscores.
    """

    def plain(label: str) -> str:
        return re.sub(r"[\s_]+", " ", label).strip().casefold()

    found = [k for k, label in enumerate(labels) if label == name]
    return found or [k for k, label in enumerate(labels) if plain(label) == plain(name)]


def find_column(header: list[str], name: str) -> int:
    """Return the position of a column that is named by its label, or else by its number from 1."""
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
    """Return the positions of the named columns. Commas separate names, unless in a label."""
    parts = [[name] if _matches(header, name) else name.split(",") for name in names]
    return [find_column(header, part.strip()) for each in parts for part in each]


def find_layout(rows: list[Row], time: str | None, others: list[str], notes: list[str]) -> Outline:
    """Find the header, the body and the column of times in a table whose periods are rows.

    `time` and `others` are the names that the user gave for the time and for other columns.
    """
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
    first_line = max((row.line for row in rows if row.line < body[0].line), default=0) + 1
    body = without_remarks(body, len(labels), notes)
    labels = labels + [""] * (max(len(row.cells) for row in body) - len(labels))
    if time is not None:
        column = None if numbered else find_columns(labels, [time])[0]
        return Outline(labels, body, first_line, column)
    taken = find_columns(labels, others)
    if dates is None or _is_constant(body, dates):  # a constant may be the date of export
        dates = _named_column(labels, body, taken, dates)
    column = _counting_column(labels, body, taken) if dates is None else dates
    return Outline(labels, body, first_line, column)


def without_remarks(rows: list[Row], n_labels: int, notes: list[str]) -> list[Row]:
    """Remove remarks in words that follow the last labelled column. Extra data are kept."""

    def trimmed(row: Row) -> Row:
        extra = [text for text in row.cells[n_labels:] if text.casefold() not in MISSING]
        are_data = [is_number(text) or is_time(text) for text in extra]
        if not extra or are_data[0] or (any(are_data) and not _WORD.match(extra[0])):
            return row
        notes.append("the remarks after the last column are left out")
        return Row(row.line, row.cells[:n_labels])

    return [trimmed(row) if len(row.cells) > n_labels > 0 else row for row in rows]


def filled(row: Row) -> int:
    """Count the cells of a row that are not empty."""
    return sum(map(bool, row.cells))


def sample_of(rows: Sampled) -> Sampled:
    """Select evenly spaced rows from the lower half of a table, which has no titles."""
    return rows[len(rows) // 2 :: max(len(rows) // (2 * _SAMPLED_ROWS), 1)]


def mostly(rows: list[Row], column: int, test: Callable[[str], bool]) -> bool:
    """Whether at least half of the sampled cells of a column pass the test."""
    sample = sample_of(rows)
    return 2 * sum(test(cell(row, column)) for row in sample) >= len(sample)


def _first_column(rows: list[Row], test: Callable[[str], bool]) -> int | None:
    """Return the first column in which half or more of the sampled cells pass the test."""
    width = max(len(row.cells) for row in sample_of(rows))
    return next((column for column in range(width) if mostly(rows, column, test)), None)


def _first_data(rows: list[Row], dates: int | None, alone: bool) -> int:
    """Return the position of the first row of data.

    That row has a date and a number, or in a table without dates, a number where later rows have
    one. `dates` is the column of dates, and `alone` says that the table has a single column.
    """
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
    """Whether a label names a column of times, as "Day" does and "Day 1" does not."""
    return bool(TIME_LABEL.search(text)) and not any(map(str.isdigit, text))


def _steps(texts: Sequence[str]) -> np.ndarray:
    """Return the differences between consecutive numbers, with NaN next to any other text."""
    numbers = [to_number(text.replace(",", "."), ".") for text in texts]
    return np.diff(np.array(numbers, dtype=float))


def _header(above: list[Row], names: list[str], key: int, typical: int) -> Row | None:
    """Choose the likeliest header among the rows above the data, such as titles, notes and units.

    `names` are the columns that the user named, `key` is the column of dates or else the first, and
    `typical` is the usual number of filled cells in a row.
    """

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
    """Whether a first row of numbers is a header: it rises like a grid, unlike the next rows."""

    def is_grid(row: Row) -> bool:
        steps = _steps(row.cells)
        if len(steps) < 2 or not (steps > 0).all():
            return False
        return len(steps) > 6 or bool(np.ptp(steps) < 0.05 * steps[0])

    return is_grid(rows[0]) and not all(map(is_grid, rows[1:4]))


def _below(header: Row | None, rows: list[Row], start: int) -> list[Row]:
    """Return the body. Repeats of the header are dropped, as are rows of words just under it."""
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
    """Whether a text looks like a year, a compact date, a Unix time or an ISO date."""
    return bool(re.fullmatch(r"(19|20)\d\d(\d\d){0,4}|1\d{9}(\d{3}|\.\d+)?|\d{4}-\S+", text))


def _named_column(
    labels: list[str], body: list[Row], taken: list[int], dates: int | None
) -> int | None:
    """Choose the column of times by its label, if the table has no column of varying dates.

    `dates` is a column of constant dates, or None, and is returned if no better column is found.
    `taken` lists the columns that have other roles.
    """
    if len(labels) == 1 or is_number(labels[0]):
        return dates

    def holds_times(k: int) -> bool:
        is_day = DAY.fullmatch(labels[k]) or labels[k].lower() == "date"
        return mostly(body, k, is_time) or bool(is_day and mostly(body, k, may_lack_year))

    free = [k for k in range(len(labels)) if k not in taken and holds_times(k)]
    years = [k for k in free if YEAR.fullmatch(labels[k]) or labels[k].lower() == "date"]
    if dates is None and not years and any(map(DAY.fullmatch, labels)):
        years = [k for k, label in enumerate(labels) if MONTH.fullmatch(label) and k not in taken]
    stamps = [k for k in free if _STAMP.fullmatch(labels[k]) and _is_calendar(cell(body[0], k))]
    named = [k for k in free if names_times(labels[k]) or k in stamps]
    named = [k for k in named if not _is_constant(body, k)]
    if dates is not None:  # one day's file has a constant date too, beside its hours
        return next((k for k in named if _is_calendar(cell(body[0], k))), dates)
    if 0 in named and labels[0].lower() not in _PARTS_OF_YEARS:
        return 0
    is_open = 0 in taken or 0 not in free or _is_constant(body, 0)
    is_open = is_open and not (mostly(body, 0, is_number) and 0 not in free + taken)
    compact = [k for k in named if _is_calendar(cell(body[0], k)) and len(cell(body[0], k)) > 4]
    return next(iter(years + (named if is_open else compact)), None)


def _counting_column(labels: list[str], body: list[Row], taken: list[int]) -> int | None:
    """Return 0 if the first column holds times, or None if it holds values.

    Whole numbers are times if they are in order. Otherwise they are ambiguous, and raise an error.
    """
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
