"""Infer a table's structure from a sample of its rows, and read the whole table by that plan.

Only the sample goes through the slow rules that find the header and the roles of the columns. The
rest is parsed in blocks. A line that contradicts the plan raises `Unforeseen`, so that the caller
can add that line to the sample and make a new plan.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from .._numerics.arrays import Array
from .._numerics.checks import check_size
from . import _cells
from ._body import Body, Column, Row
from ._cells import TimeFormat, with_counts, with_numbers
from ._columns import Columns, find_roles
from ._layout import Layout, Outline, find_layout, without_remarks
from ._margins import Trimmed, as_long, crosses, find_sideways, trimmed, without_margin
from ._numbers import UNSTORED, to_number
from ._options import Options
from ._sources.base import Request, Source
from ._times import WHOLE, day_comes_first


class Unforeseen(Exception):
    """Raised for a line that contradicts the plan, and must therefore be added to the sample."""

    def __init__(self, line: int) -> None:
        self.line = line


@dataclass(frozen=True)
class Plan:
    """The margins, header, column roles and formats of a table, as inferred from a sample."""

    source: Source
    margins: Trimmed
    outline: Outline
    sample: Layout
    columns: Columns
    options: Options
    notes: list[str]  # messages for the user, to which later steps append

    @classmethod
    def of(cls, source: Source, rows: list[Row], options: Options) -> "Plan":
        """Make the plan from `rows`, which are the sample of the source."""
        notes, options = list(source.notes), source.declared(options)
        margins = trimmed(_cells.without_words(rows, options.missing), bool(options.id), notes)
        if codes := [code for code in margins.codes if code not in options.missing]:
            options = replace(options, missing=(*options.missing, *codes))
            notes.append(f"{codes[0]} is missing, as stated below the table")
        outline = _outline(margins.rows, options, notes)
        sample = _layout(outline, Body.of(outline.rows, range(len(outline.header))))
        columns = find_roles(sample, options, bool(outline.periods))
        if names := [repr(sample.name(k)) for k in columns.dropped]:
            notes.append(f"dropped {', '.join(names[:8])}{', ...' if names[8:] else ''}")
        options = replace(options, dropped=tuple(map(sample.name, columns.identifiers)))
        if source.is_sampled:
            options = _with_formats(sample, columns, options, source.points_are_decimal)
        return cls(source, margins, outline, sample, columns, options, notes)

    def layouts(self, most: float) -> Iterator[Layout]:
        """Yield the whole table in parts of about `most` lines each."""
        if not self.source.is_sampled:
            check_size(len(self.sample.body.lines) * len(self.sample.header), "cells", "The file")
            yield self.sample
            return
        parts: list[Body] = []
        count = 0
        for body in self._blocks():
            if count >= most:
                yield _layout(self.outline, _join_and_clear(parts))
                count = 0
            parts.append(body)
            count += len(body.lines)
            check_size(count * len(body.columns), "cells", "The file")
        yield _layout(self.outline, _join_and_clear(parts))

    def _blocks(self) -> Iterator[Body]:
        """Yield the source's blocks without repeated headers, and with their plain cells parsed."""
        request, constant, header = self._request(), self._constant(), self.outline.header
        time_format = None
        if request.time is not None and request.time not in request.numbers:
            texts = self.sample.column(request.time).texts
            time_format = TimeFormat.of(texts, self.options.dayfirst)

        def is_label(k: int, column: Column) -> Array:
            number = to_number(header[k], request.decimal or ".") if k in request.numbers else None
            return column.holds(header[k]) | (number is not None and column.parsed == number)

        def parsed(k: int, column: Column) -> Column:
            if column.parsed is None:
                column = _cells.column_without_words(column, self.options.missing)
            if k == request.time and k in request.numbers:
                return with_counts(column)
            if k == request.time and time_format:
                return time_format.read(column)
            return with_numbers(column, request.decimal) if k in request.numbers else column

        for body in self.source.blocks(request):
            body = body.without(body.where_all(is_label)) if any(header) else body
            body = Body(body.lines, {k: parsed(k, column) for k, column in body.columns.items()})
            for k, text in constant.items():
                if not (is_same := body.columns.pop(k).holds(text)).all():
                    raise Unforeseen(int(body.lines[is_same.argmin()]))
            if len(body.lines):
                yield body

    def _constant(self) -> dict[int, str]:
        """Return the text of each unused column that is constant in the sample.

        Such a column may have been ignored only for that reason, so every block must confirm it.
        """
        others = [] if self.options.value else self.sample.body.columns.keys() - self.columns.used
        texts = {k: self.sample.column(k).texts for k in others}
        return {k: each[0] for k, each in texts.items() if len(each) == 1}

    def _request(self) -> Request:
        """Return which lines and columns the source should read, and which it may parse itself."""
        columns, width = self.columns, len(self.outline.header)
        used, time = columns.used | self._constant().keys(), next(iter(columns.time), None)
        numbers = set(_cells.numeric_columns(self.sample, columns)) - set(columns.time)
        if self.outline.periods:
            first = width - len(self.outline.periods)
            used, numbers = ({k for k in each if k < first} for each in (used, numbers))
            cells = set(range(first, width))
            used, numbers, time = used | cells, numbers | cells, None
        elif time in columns.x:
            time = None
        elif time is not None and self.options.decimal != "," and self._has_counts(time):
            numbers.add(time)
        rows, margin, last, _ = self.margins
        first = max(self.outline.first_line, rows[0].line)
        decimal = self.options.decimal
        return Request(
            first, last, margin, width, sorted(used), numbers, time, decimal, self._within
        )

    def _has_counts(self, column: int) -> bool:
        """Whether a column holds whole numbers, too large for years or a spreadsheet's days."""
        texts = self.sample.column(column).texts
        return all(map(WHOLE.fullmatch, texts)) and max(map(float, texts)) > 1e5

    def _within(self, rows: list[Row]) -> list[Row]:
        """Strip the margin and remarks from rows of the file. Raise `Unforeseen` for a misfit."""
        margin, header = self.margins.margin, self.outline.header
        if line := margin and next((row.line for row in rows if crosses(row, margin)), 0):
            raise Unforeseen(line)
        labelled = max((k + 1 for k, label in enumerate(header) if label), default=0)
        rows = without_remarks(without_margin(rows, margin), labelled, self.notes)
        wider = [row for row in rows if len(row.cells) > len(header)]
        if wider and not self.outline.periods:
            raise Unforeseen(max(wider, key=lambda row: len(row.cells)).line)
        return rows


def _join_and_clear(parts: list[Body]) -> Body:
    """Concatenate the parts and empty their list, so that the data are not held in memory twice."""
    body = Body.joined(parts)
    parts.clear()
    return body


def _outline(rows: list[Row], options: Options, notes: list[str]) -> Outline:
    """Find the header and the body, whether the periods are rows or columns."""
    if sideways := find_sideways(rows, options.time, options.roles):
        notes.append("the periods are columns")
        return sideways
    try:
        outline = find_layout(rows, options.time, options.roles, notes)
    except ValueError:
        if line := next((row.line for row in rows if UNSTORED in row.cells), None):
            raise ValueError(f"Line {line}: {_cells.UNSTORED_ADVICE}") from None
        raise
    if UNSTORED in outline.header:
        raise ValueError(f"In the header, {_cells.UNSTORED_ADVICE}")
    return outline


def _layout(outline: Outline, body: Body) -> Layout:
    return as_long(outline, body) if outline.periods else Layout(outline.header, body, outline.time)


def _with_formats(sample: Layout, columns: Columns, options: Options, is_point: bool) -> Options:
    """Add the decimal mark and the order of day and month to the options, if the sample shows them.

    An ambiguous sample raises no error, because the whole table may resolve the ambiguity.
    """
    with suppress(ValueError):
        options = _cells.with_decimal(sample, columns, options, is_point)
    if columns.time and options.dayfirst is None:
        with suppress(ValueError):
            dayfirst = day_comes_first(sample.column(columns.time[0]).texts, str)
            options = replace(options, dayfirst=dayfirst)
    return options
