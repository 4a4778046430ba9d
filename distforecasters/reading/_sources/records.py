"""Hold a table of typed columns in memory, and lay out the records and lists within its cells."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from numbers import Number

import numpy as np
import pandas as pd

from ..._numerics.checks import check_size
from .._options import Options
from .base import Frames

_POSITION = "position"  # the label of the column that numbers the items of each list
_LISTS = list, np.ndarray


def of_records(records: list[dict]) -> pd.DataFrame:
    """Make a table with a row for each record. The field b within a becomes the column "a.b"."""
    labels = list(dict.fromkeys(chain.from_iterable(records)))
    check_size(len(labels), "grid points", "The keys of the records")
    check_size(len(labels) * len(records), "cells of text", "The records")
    parts = [pd.DataFrame(index=range(len(records)))]
    for label in labels:
        cells = [record.get(label) for record in records]
        if dict in set(map(type, cells)):
            inner = [c if isinstance(c, dict) else {} if c is None else {"": c} for c in cells]
            parts.append(of_records(inner).add_prefix(f"{label}."))
        else:
            parts.append(pd.Series(cells, name=label))
    return pd.concat(parts, axis=1)


class Records(Frames):
    """A table in memory, in parts that are indexed by the positions of their rows.

    A row whose values are lists becomes a row for each of their items.
    """

    def __init__(self, parts: Iterable[pd.DataFrame], options: Options) -> None:
        self.parts, self.notes, self.has_positions = [], [], False
        n_added = n_cells = n_texts = 0
        for part in parts:
            part = self._without_lists(part, options)
            part.index += n_added + (added := part.index.duplicated().cumsum())
            n_added += added[-1] if len(part) else 0
            check_size(n_cells := n_cells + part.size, "cells", "The file")
            n_texts += len(part) * (part.dtypes == "object").sum()
            check_size(n_texts, "cells of text", "The file, which has no such limit as CSV")
            self.parts += [part] if len(part) else []
        if not self.parts:
            raise ValueError("The file has no rows of data.")
        self.labels = list(dict.fromkeys(chain.from_iterable(self.parts)))
        check_size(len(self.labels), "grid points", "The keys of the records")
        self.n_rows = int(self.parts[-1].index[-1]) + 1
        types = self.parts[0].dtypes.items()
        self.zones = {label: kind.tz for label, kind in types if hasattr(kind, "tz")}

    def _without_lists(self, table: pd.DataFrame, options: Options) -> pd.DataFrame:
        """Give a row to each item of the lists of values, and of the lists that are as long.

        The values are the column `options.value`, or else the first lists that hold numbers.
        """
        lengths = {
            label: [len(cell) if isinstance(cell, _LISTS) else 0 for cell in cells]
            for label, cells in table.select_dtypes("object").items()
            if not set(_LISTS).isdisjoint(map(type, cells))
        }
        if not lengths:
            return table
        leading = [k for k in lengths if is_chosen(k, options) and _has_numbers(table[k])]
        alike = [k for k in lengths if leading and lengths[k] == lengths[leading[0]]]
        left_out = [label for label in lengths if label not in alike]
        self.notes = [*self.notes, *(f"dropped the lists in {label!r}" for label in left_out)]
        table = table.drop(columns=left_out)
        if not alike:
            return table
        check_size(sum(lengths[alike[0]]) * table.shape[1], "cells of text", "The lists")
        table = table.explode(alike).infer_objects()
        is_gridded = options.kind in ("curves", "densities") and not options.period
        if is_gridded and options.grid in (None, _POSITION) and _POSITION not in table:
            table[_POSITION], self.has_positions = table.groupby(level=0).cumcount(), True
        return table.map(lambda cell: str(cell) if isinstance(cell, (dict, *_LISTS)) else cell)

    def declared(self, options: Options) -> Options:
        return replace(options, grid=_POSITION) if self.has_positions else options

    def batches(self, columns: list[int], rows: np.ndarray | None = None) -> Iterator[pd.DataFrame]:
        for part in self.parts:
            part = part if rows is None else part[part.index.isin(rows)]
            yield part.reindex(columns=[self.labels[k] for k in columns]).set_axis(columns, axis=1)


def is_chosen(label: str, options: Options) -> bool:
    """Whether a column may be that of the values, because no other one is named."""
    return options.value is None or options.value.casefold() == label.casefold()


def _has_numbers(cells: pd.Series) -> bool:
    items = chain.from_iterable(cell for cell in cells if isinstance(cell, _LISTS))
    return isinstance(next((item for item in items if item is not None), None), Number)
