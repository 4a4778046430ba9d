"""How to read a table, and what reading it gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`. Saved with a model, they also hold what its file settled."""

    kind: str | None = None
    time: str | None = None
    value: str | None = None
    period: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    grid: str | None = None
    id: tuple[str, ...] = ()
    x: tuple[str, ...] = ()
    weight: str | None = None
    missing: tuple[str, ...] = ()
    stamps: str | None = None
    counters: bool = False
    absent: str | None = None
    local_clock: bool = False  # whether offsets from UTC are dropped, as they are with a period
    # A single day's file cannot show these.
    dropped: tuple[str, ...] = ()  # the labels of columns that only identify the table
    numbering: tuple[int, int] | None = None  # a day's first period, and how many it has
    latest: tuple[int, int] | None = None  # the year and month reached by dates that have no year
    edges: tuple[float, ...] | None = None  # of the bins into which events are counted

    @property
    def roles(self) -> list[str]:
        """The columns that are named as something other than the time."""
        return [name for name in (self.value, self.grid, self.weight, *self.id, *self.x) if name]


class Reading(NamedTuple):
    y: Any
    X: pd.DataFrame | None
    options: Options
    notes: list[str]  # what was done that the user did not ask for
    last_lines: dict[Any, Any]  # of each series
