"""From the texts of cells to numbers and drivers."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.checks import check_size
from ._layout import Layout, cell
from ._numbers import MISSING, NINES, UNSTORED, find_decimal, is_number, to_number
from ._options import Options
from ._rows import Row

UNSTORED_ADVICE = "a formula has no stored value. Open the workbook in a spreadsheet, and save it."
_FEWEST_OTHERS = 5  # different values, beside which one can stand out
_OVERFLOWS = (32767, 32768, 65535, 1e20, 1e30, 1e36)


def without_words(rows: list[Row], codes: tuple[str, ...]) -> list[Row]:
    """The rows with NA for each code that is no number."""
    words = {code.casefold() for code in codes if not is_number(code)}
    if not words:
        return rows
    return [Row(r.line, ["NA" if c.casefold() in words else c for c in r.cells]) for r in rows]


def holds_numbers(layout: Layout, column: int) -> bool:
    texts = [text for text in layout.distinct(column)[1] if text.casefold() not in MISSING]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def with_decimal(layout: Layout, columns: list[int], options: Options, is_point: bool) -> Options:
    """The options with the decimal mark that these columns show, if they have any."""
    texts = dict.fromkeys(cell(row, k) for row in layout.body for k in columns)
    if options.decimal or not any("." in text or "," in text for text in texts):
        return options
    return replace(options, decimal=find_decimal(texts, is_point, partial(layout.place, columns)))


def read_numbers(layout: Layout, columns: list[int], options: Options) -> Array:
    check_size(len(layout.body) * len(columns), "cells", "The table")
    texts = np.array([cell(row, k) for row in layout.body for k in columns], dtype=object)
    (places, distinct), decimal = pd.factorize(texts), options.decimal or "."
    if UNSTORED in distinct:
        raise ValueError(f"{layout.place(columns, UNSTORED)}: {UNSTORED_ADVICE}")
    found = [to_number(text, decimal) for text in distinct]
    if None in found:
        text = distinct[found.index(None)]
        advice = ". If it stands for a missing value, give it to --missing"
        advice = f" with {decimal!r} as the decimal mark" if is_number(text) else advice
        raise ValueError(f"{layout.place(columns, text)}: {text!r} is not a number{advice}.")
    codes = [to_number(code, "." if "," not in code else ",") for code in options.missing]
    numbers = np.array(found, dtype=float)
    numbers[np.isin(numbers, [code for code in codes if code is not None])] = np.nan
    values = numbers[places]
    for code in likely_codes(values):
        count, place = (values == code).sum(), layout.place(columns, distinct[numbers == code][0])
        warnings.warn(
            f"{place}: {code:.10g} looks like a code for missing values, but its {count} cells are "
            f"read as data. If it is one, use --missing={code:.10g}.",
            stacklevel=4,
        )
    return values.reshape(-1, len(columns))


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


def read_drivers(layout: Layout, columns: list[int], options: Options) -> pd.DataFrame:
    """A column of words holds categories."""
    drivers: dict[str, object] = {}
    for k in columns:
        if holds_numbers(layout, k):
            drivers[layout.name(k)] = read_numbers(layout, [k], options)[:, 0]
        else:
            words = [None if text.casefold() in MISSING else text for text in layout.texts(k)]
            if len(set(words) - {None}) == 1:  # a flag, which is blank when it is off
                words = [word or "" for word in words]
            drivers[layout.name(k)] = pd.Series(words, dtype=object)
    return pd.DataFrame(drivers)
