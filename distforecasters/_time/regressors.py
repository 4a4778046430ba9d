"""Turn `X` into numbers."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._core.arrays import Array
from .._core.cells import refuse_cells
from .._core.checks import check_size
from .._core.interpolation import stretched

_MOST_CODES = 24  # text that spells more different numbers than this is no set of labels
_TIMES = {"date", "datetime", "datetime64", "period", "timedelta", "timedelta64"}


def _numbers(column: pd.Series) -> Array:
    """NaN where a cell is no number and no time."""
    kind = infer_dtype(column)
    if kind not in _TIMES:
        return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if kind == "period":
        column = pd.Series(pd.PeriodIndex(column).start_time)
    if not kind.startswith("timedelta"):
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return (pd.to_timedelta(column) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)


def _is_quantity(column: pd.Series) -> bool:
    if column.dtype.kind in "fiub" or isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.kind in "fiub"
    given = column.dropna()
    is_text = infer_dtype(given) == "string" and given.nunique() <= _MOST_CODES
    return len(given) > 0 and not is_text and not np.isnan(_numbers(given)).any()


class Novelty(NamedTuple):
    position: int
    column: Any
    category: Any


@dataclass(frozen=True, eq=False)
class Regressors:
    """The columns of `X`. Dates count in days; other columns become an indicator per category."""

    categories: dict[Any, list[Any] | None]

    @classmethod
    def of(cls, X: pd.DataFrame | None) -> "Regressors":
        columns = {} if X is None else dict(X.items())
        return cls(
            {
                name: None if _is_quantity(column) else list(column.dropna().unique())
                for name, column in columns.items()
            }
        )

    @property
    def _encoded(self) -> list[tuple[Any, Any]]:
        """For each encoded column, the column of `X` that it comes from, and a label."""
        return [
            (name, label)
            for name, kinds in self.categories.items()
            for label in ([name] if kinds is None else [f"{name}={kind}" for kind in kinds])
        ]

    @property
    def sources(self) -> list[Any]:
        return [source for source, _ in self._encoded]

    @property
    def labels(self) -> list[Any]:
        return [label for _, label in self._encoded]

    @property
    def drivers(self) -> list[Any]:
        """For each encoded column, the name by which the user knows it."""
        return [name[0] if self._is_cell(name) else name for name in self.sources]

    def _is_cell(self, source: Any) -> bool:
        return isinstance(source, tuple) and self.categories[source] is None

    @property
    def curves(self) -> dict[Any, list[int]]:
        """Each driver's encoded columns. Numeric ones that share an outer label are one curve."""
        drivers: dict[Any, list[int]] = {}
        for position, (source, label) in enumerate(self._encoded):
            drivers.setdefault(source[0] if self._is_cell(source) else label, []).append(position)
        return drivers

    def as_curves(self, rows: Array, n_points: int) -> Array:
        """(periods, drivers, points) from encoded rows. A driver is stretched over the period."""
        curves = np.empty((len(rows), len(self.curves), n_points))
        for driver, columns in enumerate(self.curves.values()):
            cells = rows[:, columns]
            curves[:, driver] = stretched(cells, n_points) if len(columns) > 1 else cells
        return curves

    def novelties(self, X: pd.DataFrame, positions: Array) -> list[Novelty]:
        """The cells that hold a category which `fit` did not see."""
        return [
            Novelty(int(positions[row]), name, X[name].iloc[row])
            for name, kinds in self.categories.items()
            if kinds is not None
            for row in np.flatnonzero(X[name].notna() & ~X[name].isin(kinds))
        ]

    def encode(self, X: pd.DataFrame) -> Array:
        """Missing cells, and categories that `fit` did not see, become NaN."""
        if absent := [name for name in self.categories if name not in X.columns]:
            raise ValueError(f"X lacks the columns {absent}, which it had in fit.")
        check_size(len(X) * len(self.sources), "cells", "X, with a column per category")
        blocks = []
        for name, kinds in self.categories.items():
            if kinds is None:
                numbers = _numbers(X[name])
                bad = ~np.isfinite(numbers) & X[name].notna().to_numpy()
                refuse_cells(X[[name]], bad[:, None], "this column takes finite numbers", "X")
                blocks.append(numbers[:, None])
            else:
                codes = pd.Index(kinds).get_indexer(X[name])[:, None]
                blocks.append(np.where(codes < 0, np.nan, codes == np.arange(len(kinds))))
        return np.hstack(blocks)
