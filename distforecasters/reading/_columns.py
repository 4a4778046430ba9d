"""Decide the role of each column: time, values, series name, driver, grid, weight or none."""

import re
from typing import NamedTuple

import numpy as np

from ._labels import are_bins, is_grid_label, summaries
from ._layout import Layout, find_column, find_columns
from ._numbers import MISSING, UNSTORED, is_number, to_number
from ._options import Options
from ._stamps import holds_clocks, time_columns
from ._times import is_date

_IDENTIFIER = re.compile(
    r"(?<![a-z])(id|code|no|nr|site|station|meter|sensor|zone|lat\w*|lon\w*)(?![a-z])",
    re.IGNORECASE,
)
_FEWEST_ROWS = 3  # with fewer, any column may be constant


class Columns(NamedTuple):
    """The positions of the columns that have each role."""

    time: list[int]
    values: list[int]
    id: list[int]
    x: list[int]
    grid: int | None
    weight: int | None
    identifiers: list[int]  # constant columns that only identify the table
    dropped: list[int]

    @property
    def used(self) -> set[int]:
        single = [k for k in (self.grid, self.weight) if k is not None]
        return {*self.time, *self.values, *self.id, *self.x, *single}


def find_roles(layout: Layout, options: Options, is_sideways: bool) -> Columns:
    """Give the named columns their roles, and find the times and values among the others."""
    header = layout.header
    ids, x = find_columns(header, options.id), find_columns(header, options.x)
    value, grid, weight = (
        None if name is None else find_column(header, name)
        for name in (options.value, options.grid, options.weight)
    )
    if is_sideways and value is None:
        value = len(header) - 1
    taken = [k for k in (*ids, *x, value, grid, weight) if k is not None]
    time = time_columns(layout, options, taken)
    if twice := [k for k in taken if taken.count(k) > 1 or (k in time and k not in x)]:
        raise ValueError(f"Column {layout.name(twice[0])!r} cannot serve two purposes.")
    rest = [k for k in range(len(header)) if k not in taken + time]
    rest = [k for k in rest if header[k] or any(layout.column(k).texts)]
    if is_sideways and grid is None and options.kind not in ("series", "samples"):
        varying = [k for k in rest if len(layout.column(k).texts) > 1]
        binned = [k for k in varying if are_bins(layout.column(k).texts)]
        varying = binned or varying
        firsts = [layout.column(k).texts[0] for k in varying]
        if len(varying) == 1 and (options.kind or binned or is_grid_label(firsts[0])):
            rest.remove(grid := varying[0])
    is_long = options.kind == "series" or any((options.period, options.grid, options.weight))
    if is_long or value is not None or options.kind not in ("samples", None):
        _check_widths(layout)
    identifiers = [] if value is not None else _identifiers(layout, rest, options.dropped)
    others = [k for k in rest if k not in identifiers]
    values = [value] if value is not None else _value_columns(layout, others, is_long, options.kind)
    # Of the columns without a label, those before the time only number the rows.
    unlabelled = [k for k in rest if k > (layout.time or 0) and len(layout.column(k).texts) > 1]
    dropped = [k for k in rest if k not in values and (header[k] or k in unlabelled)]
    return Columns(time, values, ids, x, grid, weight, identifiers, dropped)


def _check_widths(layout: Layout) -> None:
    """Raise ValueError for a line that has cells beyond the header's last label."""
    header = layout.header
    labelled = max((k + 1 for k, label in enumerate(header) if label), default=len(header))
    beyond = [~layout.column(k).holds("") for k in range(labelled, len(header))]
    if np.any(beyond):
        row = np.any(beyond, axis=0).argmax()
        count = labelled + 1 + np.flatnonzero(np.array(beyond)[:, row])[-1]
        line = layout.body.lines[row]
        raise ValueError(f"Line {line} has {count} cells; the header has {labelled}.")


def _identifiers(layout: Layout, columns: list[int], known: tuple[str, ...]) -> list[int]:
    """Return the constant columns that only identify the table, such as a station's number.

    Other constant columns are values, like the night hours of a solar plant. `known` has the labels
    of the identifiers in an earlier file.
    """
    header = layout.header
    constant = [k for k in columns if len(layout.column(k).texts) == 1]
    varying = [k for k in columns if k not in constant]
    found = [k for k in columns if layout.name(k) in known]
    if len(layout.body.lines) < _FEWEST_ROWS or not varying:
        return found
    on_grid = 2 * sum(is_grid_label(header[k]) for k in varying) > len(varying)
    sizes = [abs(_size(text)) for k in varying for text in layout.sample(k)]

    def identifies(column: int) -> bool:
        text, label = layout.column(column).texts[0], header[column]
        if text.casefold() in MISSING or is_grid_label(label):
            return False
        is_apart = column < min(varying) and abs(_size(text)) > 3 * max(sizes)
        is_named = bool(label) and (on_grid or bool(_IDENTIFIER.search(label)))
        return column < (layout.time or 0) or not is_number(text) or is_named or is_apart

    return found + [k for k in constant if k not in found and identifies(k)]


def _size(text: str) -> float:
    return 0.0 if text.casefold() in MISSING else to_number(text.replace(",", "."), ".") or 0.0


def _value_columns(
    layout: Layout, columns: list[int], is_long: bool, kind: str | None
) -> list[int]:
    """Choose the columns of values among `columns`. A long table must have exactly one."""
    header = layout.header
    if any(header):  # pandas and R write row numbers without a label
        columns = [k for k in columns if header[k] or k > (layout.time or -1)]
    # A further column of times is taken for the end of each period, and is not read.
    ends = [k for k in columns if holds_clocks(layout, k) or all(map(is_date, layout.sample(k)))]
    columns = [k for k in columns if k not in ends] or columns
    numeric = [
        k for k in columns if any(is_number(t) or t == UNSTORED for t in layout.column(k).texts)
    ]
    is_long |= kind is None and len(numeric) == 1
    if is_long:
        columns = numeric or columns
    else:
        are_totals = summaries([header[k] for k in columns])
        columns = [k for k, is_total in zip(columns, are_totals, strict=True) if not is_total]
    for k in [] if is_long else sorted(set(columns) - set(numeric)):
        if any(text.casefold() not in MISSING for text in layout.column(k).texts):
            raise ValueError(
                f"Column {header[k] or k + 1!r} holds text, not numbers. If it names series, use "
                "--id; for a long table name the column of values with --value."
            )
    if not columns:
        raise ValueError("The table has no column of values.")
    if is_long and len(columns) > 1:
        names = [header[k] or k + 1 for k in columns[:12]]
        raise ValueError(f"Choose one of the columns {names} with --value.")
    return columns
