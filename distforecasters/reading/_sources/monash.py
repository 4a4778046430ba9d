"""Read a .tsf file of the Monash forecasting archive (Godahewa and others 2021) as a long table."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._numerics.checks import check_size
from .._options import Options
from .archives import Content, scanned
from .records import Records

# The frequencies of .tsf files, as pandas frequencies or as numbers of months.
_STEPS = {"minutely": "min", "half_hourly": "30min", "hourly": "h", "daily": "D", "weekly": "7D"}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


def is_tsf(start: bytes) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?(#.*\n|\s)*+@(relation|attribute)\s", start))


def _times(start: str | None, frequency: str | None, count: int) -> pd.Index:
    """Return the times of a .tsf series, or row numbers if it has no start or frequency."""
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


class Monash(Records):
    """A .tsf file, as a long table with the attributes of the series, the time and the value.

    A line of the file holds one series: its attributes, and then its values, with ? for a missing
    one.
    """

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
        names = pd.DataFrame(attributes, dtype="category")
        # The series are named by as few of the first attributes as tell them apart.
        self.id = tuple(names.columns[:1])
        while len(self.id) < names.shape[1] and names.duplicated(list(self.id)).any():
            self.id = tuple(names.columns[: len(self.id) + 1])
        table = names.iloc[each].reset_index(drop=True)
        super().__init__([pd.concat([table, pd.concat(series).reset_index()], axis=1)], Options())

    def declared(self, options: Options) -> Options:
        return replace(options, id=options.id or self.id, value=options.value or "value")


def _series(
    entry: str, types: dict[str, str], frequency: str | None
) -> tuple[dict[str, str], pd.Series]:
    """Parse one line of a .tsf file into its attributes, other than the start, and its values."""
    *stated, values = entry.split(":")
    if len(stated) != len(types):
        raise ValueError(f"it has {len(stated)} attributes, but the file declares {len(types)}")
    attributes = dict(zip(types, stated, strict=True))
    start = next((attributes.pop(name) for name in types if types[name] == "date"), None)
    numbers = np.array(values.replace("?", "nan").split(","), dtype=float)
    times = _times(start, frequency, len(numbers))
    return attributes, pd.Series(numbers, times.rename("time"), name="value")
