"""Find the header and the body of a table among titles, notes and totals."""

import re
from typing import NamedTuple

from ._numbers import MISSING, is_number
from ._rows import Row
from ._times import is_time

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean)\b.*", re.IGNORECASE)
_HEADER_WITHIN = 200  # rows from the top


class Layout(NamedTuple):
    header: list[str]  # as wide as the body; empty strings where the file has no label
    body: list[Row]
    time: int | None  # the column of times


def find_column(header: list[str], name: str) -> int:
    """A label matches exactly, or else whatever its case and spacing."""

    def plain(label: str) -> str:
        return re.sub(r"[\s_]+", " ", label).strip().casefold()

    found = [k for k, label in enumerate(header) if label == name]
    found = found or [k for k, label in enumerate(header) if plain(label) == plain(name)]
    if len(found) != 1:
        shown = ", ".join(map(repr, header[:12])) + (", ..." if len(header) > 12 else "")
        hint = "" if "".join(header).isascii() else " If they look garbled, set --encoding."
        problem = "Several columns are" if found else "No column is"
        raise ValueError(f"{problem} called {name!r}. The columns are {shown}.{hint}")
    return found[0]


def cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_data(row: Row, fewest: int) -> bool:
    """A row of data has a time or a number before anything else, or else has both."""
    cells = [text for text in row.cells if text]
    if len(cells) < fewest:
        return False
    if is_time(cells[0]) or is_number(cells[0]):
        # A header such as ",1,2,3" has numbers too, but its corner is empty.
        return bool(row.cells[0])
    return any(is_time(text) and not is_number(text) for text in cells) and any(
        map(is_number, cells)
    )


def find_layout(rows: list[Row], time: str | None) -> Layout:
    """`time` names the column of times; by default it is the first, if that holds times."""
    if not rows:
        raise ValueError("The file is empty.")
    typical = sorted(map(_filled, rows))[len(rows) // 2]
    lower = rows[len(rows) // 2 :]
    margin = min(next(k for k, text in enumerate(row.cells) if text) for row in lower)
    rows = [Row(row.line, row.cells[margin:]) for row in rows if row.cells[margin:]]
    named = time is not None and time.casefold() != "none"
    start = _body_start(rows, min(typical, 2), time if named else None)

    above = [row for row in rows[:start] if _filled(row) >= min(typical - 1, 2)]
    header = max(
        above, key=lambda row: (_filled(row), row.line * (typical == 1)), default=Row(0, [])
    )
    body = [row for row in rows[start:] if row.cells != header.cells or _is_data(row, 1)]
    while body and _is_footer(body[-1], typical):
        body.pop()
    if not body:
        raise ValueError("The file has no rows of data.")
    width = max(len(header.cells), *(len(row.cells) for row in body))
    labels = header.cells + [""] * (width - len(header.cells))
    if time is not None:
        return Layout(labels, body, find_column(labels, time) if named else None)
    firsts = [row.cells[0] for row in body]
    timed = width > 1 and not all(is_number(text) for text in firsts if not is_time(text) and text)
    return Layout(
        labels,
        body,
        0 if timed or (width > 1 and all(map(is_time, filter(None, firsts)))) else None,
    )


def _body_start(rows: list[Row], fewest: int, time: str | None) -> int:
    top = rows[:_HEADER_WITHIN]
    if time is not None:
        for position, row in enumerate(top):
            if _filled(row) >= fewest and time.casefold() in map(str.casefold, row.cells):
                column = list(map(str.casefold, row.cells)).index(time.casefold())
                later = range(position + 1, min(position + 3, len(rows)))  # past a row of units
                return next((k for k in later if is_time(cell(rows[k], column))), position + 1)
    for position, row in enumerate(top):
        # A line such as "Exported,2024-05-31,12" above the header is not followed by data.
        following = rows[position + 1 : position + 2]
        if _is_data(row, fewest) and all(_is_data(other, 1) for other in following):
            while position > 1 and is_time(rows[position - 1].cells[0]):  # periods without values
                position -= 1
            return position
    raise ValueError("No row starts with a date or a number. Name the column of times with --time.")


def _is_footer(row: Row, typical: int) -> bool:
    first = next(text for text in row.cells if text)
    note = _filled(row) == 1 and not (
        is_time(first) or is_number(first) or first.casefold() in MISSING
    )
    return bool(_TOTAL.fullmatch(first)) or (note and typical > 1)
