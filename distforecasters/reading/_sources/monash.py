"""The .tsf files of the Monash forecasting archive (Godahewa et al., 2021), as a long table.

A line holds one series: its attributes, and then its values, which have ? where one is missing.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._core.checks import check_size
from .archives import Content
from .decoding import scanned
from .frames import Frames

_STEPS = {"minutely": "min", "half_hourly": "30min", "hourly": "h", "daily": "D", "weekly": "7D"}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


def is_tsf(start: bytes) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?(#.*\n|\s)*+@(relation|attribute)\s", start))


def _times(start: str | None, frequency: str | None, count: int) -> pd.Index:
    if start is None or frequency is None:
        return pd.RangeIndex(count)
    first = pd.to_datetime(start, format="%Y-%m-%d %H-%M-%S").as_unit("s")
    if frequency in _MONTHS:
        months = np.datetime64(first, "M") + _MONTHS[frequency] * np.arange(count)
        return pd.DatetimeIndex(months.astype("datetime64[s]"))
    step = pd.Timedelta(frequency.replace("_", " ")) if frequency[0].isdigit() else None
    if step is None and frequency not in _STEPS:
        raise ValueError(f"The frequency {frequency!r} is unknown.")
    return pd.date_range(first, periods=count, freq=step or _STEPS[frequency], unit="s")


class Monash(Frames):
    def __init__(self, content: Content, encoding: str | None) -> None:
        types: dict[str, str] = {}
        series: list[pd.Series] = []
        frequency, attributes = None, []
        text = scanned(content, encoding, 2**22, "".join)[0]
        for line, entry in enumerate(map(str.strip, text.split("\n")), 1):
            words = entry.split(maxsplit=2) if entry.startswith("@") else [""]
            if words[0] == "@attribute" and len(words) == 3:
                types[words[1]] = words[2]
            elif words[0] == "@frequency" and words[1:]:
                frequency = words[1]
            elif entry and entry[0] not in "#@":
                try:
                    own, values = _series(entry, types, frequency)
                except ValueError as error:
                    raise ValueError(f"Line {line}: {str(error).rstrip('.')}.") from None
                attributes.append(own or {"series": str(len(series) + 1)})
                series.append(values)
        if not series:
            raise ValueError("The file has no rows of data.")
        check_size(3 * sum(map(len, series)), "cells", "The file")
        each = np.repeat(np.arange(len(series)), [len(values) for values in series])
        names = pd.DataFrame(attributes, dtype="category").iloc[each].reset_index(drop=True)
        table = pd.concat([names, pd.concat(series).reset_index()], axis=1)
        self.labels, self.id, self.n_rows = (
            list(table.columns),
            tuple(names.columns[:1]),
            len(table),
        )
        self.table = table.set_axis(range(table.shape[1]), axis=1)

    def batches(self, columns: list[int], rows: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        table = self.table[columns]
        yield table if rows is None else table.iloc[rows[rows < self.n_rows]]


def _series(
    entry: str, types: dict[str, str], frequency: str | None
) -> tuple[dict[str, str], pd.Series]:
    *stated, values = entry.split(":")
    if len(stated) != len(types):
        raise ValueError(f"it has {len(stated)} attributes, but the file declares {len(types)}")
    attributes = dict(zip(types, stated, strict=True))
    start = next((attributes.pop(name) for name in types if types[name] == "date"), None)
    numbers = np.array(values.replace("?", "nan").split(","), dtype=float)
    times = _times(start, frequency, len(numbers))
    return attributes, pd.Series(numbers, times.rename("time"), name="value")
