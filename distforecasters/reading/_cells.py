"""From the texts of cells to numbers and drivers."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.checks import check_size
from ._body import Column, Row
from ._columns import Columns
from ._layout import Layout, place_of
from ._numbers import (
    MISSING,
    NINES,
    UNSTORED,
    find_decimal,
    is_missing,
    is_number,
    to_number,
    unflagged,
)
from ._options import Options

UNSTORED_ADVICE = "a formula has no stored value. Open the workbook in a spreadsheet, and save it."
_FEWEST_OTHERS = 5  # different values, beside which one can stand out
_OVERFLOWS = (32767, 32768, 65535, 1e20, 1e30, 1e36)


def _words(codes: tuple[str, ...]) -> set[str]:
    return {code.casefold() for code in codes if not is_number(code) or unflagged(code) != code}


def without_words(rows: list[Row], codes: tuple[str, ...]) -> list[Row]:
    """The rows with NA for each code that is no number."""
    if not (words := _words(codes)):
        return rows
    return [Row(r.line, ["NA" if c.casefold() in words else c for c in r.cells]) for r in rows]


def column_without_words(column: Column, codes: tuple[str, ...]) -> Column:
    words = _words(codes) - {""}
    return column.mapped(lambda t: "NA" if t.casefold() in words else t) if words else column


def holds_numbers(layout: Layout, column: int) -> bool:
    _, texts, parsed = layout.column(column)
    if parsed is not None and not pd.isna(parsed).all():
        return parsed.dtype.kind == "f"
    texts = [text for text in texts if not is_missing(text)]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def with_decimal(layout: Layout, columns: Columns, options: Options, is_point: bool) -> Options:
    """The options with the decimal mark that the numbers show, if they have any."""
    if options.decimal:
        return options
    numeric = numeric_columns(layout, columns)
    texts = dict.fromkeys(text for k in numeric for text in layout.column(k).texts)
    if not any("." in text or "," in text for text in texts):
        return options
    return replace(options, decimal=find_decimal(texts, is_point, partial(layout.place, numeric)))


def numeric_columns(layout: Layout, columns: Columns) -> list[int]:
    others = [k for k in [*columns.x, columns.weight] if k is not None]
    return columns.values + [k for k in others if holds_numbers(layout, k)]


def read_numbers(layout: Layout, columns: list[int], options: Options, notes: list[str]) -> Array:
    check_size(len(layout.body.lines) * len(columns), "cells", "The table")
    decimal = options.decimal or "."
    texts = dict.fromkeys(text for k in columns for text in layout.column(k).texts)
    if UNSTORED in texts:
        raise ValueError(f"{layout.place(columns, UNSTORED)}: {UNSTORED_ADVICE}")
    numbers = {text: to_number(text, decimal) for text in texts}
    if None in numbers.values():
        _refuse_text(layout, columns, numbers, decimal)
    if any(unflagged(text) != text for text in texts):
        notes.append("the flags beside values are left out")
    values = np.empty((len(columns), len(layout.body.lines)))
    for own, (codes, spelt, parsed) in zip(values, map(layout.column, columns), strict=True):
        own[:] = np.array([numbers[text] for text in spelt], dtype=float)[codes]
        if parsed is not None:
            np.copyto(own, parsed, where=~np.isnan(parsed))
    for code in set(options.missing) - _words(options.missing):
        values[values == to_number(code, "," if "," in code else ".")] = np.nan
    return values.T


def _refuse_text(layout: Layout, columns: list[int], numbers: dict[str, Any], decimal: str) -> None:
    own = list(map(layout.column, columns))
    wrong = np.column_stack([np.array([numbers[t] is None for t in c.texts])[c.codes] for c in own])
    row, k = divmod(int(wrong.argmax()), len(columns))
    text = own[k].texts[own[k].codes[row]]
    advice = ". If it stands for a missing value, give it to --missing"
    if is_number(text):
        advice = f" with {decimal!r} as the decimal mark"
    elif any(map(str.isdigit, text)) and not text.startswith("#"):  # which says something
        advice = ". Write it as a plain number, in the unit of the others"
    raise ValueError(f"{layout.place_of(columns, wrong)}: {text!r} is not a number{advice}.")


def warn_of_codes(values: Array, lines: Array, labels: list[Any]) -> None:
    for code in likely_codes(values):
        found = values == code
        warnings.warn(
            f"{place_of(lines, labels, found)}: {code:.10g} looks like a code for missing values, "
            f"but its {found.sum()} cells are read as data. If it is one, use "
            f"--missing={code:.10g}.",
            stacklevel=4,
        )


def likely_codes(values: Array) -> list[float]:
    """Extremes that stand apart, and are spelt as codes are or recur as no measurement would."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_spelt = np.isin(np.abs(distinct), _OVERFLOWS)
    for end in {0, 1, len(distinct) - 2, len(distinct) - 1} & set(range(len(distinct))):
        is_spelt[end] |= bool(NINES.fullmatch(f"{distinct[end]:.6f}"))
    is_suspect = is_spelt.copy()
    is_suspect[:1] |= (counts[:1] > 1) & (distinct[:1] < 0) & (distinct[:1] % 1 == 0)
    others = distinct[~is_suspect]
    if len(others) < _FEWEST_OTHERS:
        return []
    width, gaps = np.ptp(others), np.maximum(others[0] - distinct, distinct - others[-1])
    is_lone_negative = (distinct < -1) & (others[0] >= 0) & (gaps > 10 * np.median(np.diff(others)))
    return distinct[is_suspect & ((gaps > width) | is_lone_negative)].tolist()


def read_drivers(
    layout: Layout, columns: list[int], options: Options, notes: list[str]
) -> pd.DataFrame:
    """A column of words holds categories."""
    drivers: dict[str, object] = {}
    for k in columns:
        if holds_numbers(layout, k):
            drivers[layout.name(k)] = read_numbers(layout, [k], options, notes)[:, 0]
        else:
            codes, texts, _ = layout.column(k)
            words = [None if text.casefold() in MISSING else text for text in texts]
            if len(set(words) - {None}) == 1:  # a flag, which is blank when it is off
                words = [word or "" for word in words]
            drivers[layout.name(k)] = pd.Series(np.array(words, dtype=object)[codes], dtype=object)
    return pd.DataFrame(drivers, pd.RangeIndex(len(layout.body.lines)), copy=False)
