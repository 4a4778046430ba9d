"""What our skpro distributions mend in skpro's: masks as indexes, and many points at once."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool, is_list_like
from skpro.distributions.base import BaseDistribution

from .arrays import Array

_AT_MANY = ("_cdf", "_surv", "_ppf", "_pdf", "_log_pdf", "_pmf")


class Indexed(BaseDistribution):
    def _at_many(self, method: str, points: Array) -> Array:
        """(rows, columns, points): each cell's value at each point."""
        each = [getattr(self, method)(np.full(self.shape, point)) for point in points]
        return np.stack(each, axis=-1).reshape(*(self.shape or (1, 1)), -1)

    def _table(self, method: str, points: Any) -> pd.DataFrame:
        values = self._at_many(method, np.asarray(points, dtype=float))
        names = self.columns if self.ndim else [type(self).__name__]
        columns = pd.MultiIndex.from_product([names, points])
        return pd.DataFrame(values.reshape(len(values), -1), self.index, columns)

    def quantile(self, alpha: Any) -> pd.DataFrame:
        """The quantiles at one level or many, with a column for each variable and level."""
        return self._table("_ppf", np.ravel(alpha).tolist())

    def _boilerplate(self, method: str, columns: Any = None, **kwargs: Any) -> Any:
        """A list of points that is not one for each column is read in every cell, as levels are."""
        x: Any = next(iter(kwargs.values()), None)
        if method in _AT_MANY and np.ndim(x) == 1 and np.size(x) not in (1, *self.shape[1:]):
            table = self._table(method, np.ravel(x).tolist())
            return table if self.ndim else table.to_numpy()[0]
        return super()._boilerplate(method, columns, **kwargs)

    def _surv(self, x: Any) -> Array:
        return 1 - self._cdf(x)

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> Any:
        """skpro would read a mask as the positions 0 and 1."""
        return super()._iloc(_positions(rowidx, self.index), _positions(colidx, self.columns))

    def _loc(self, rowidx: Any = None, colidx: Any = None) -> Any:
        """It would look a mask's True and False up as labels."""
        return super()._loc(_labels(rowidx, self.index), _labels(colidx, self.columns))


def _is_mask(chosen: Any) -> bool:
    return is_list_like(chosen) and len(chosen) > 0 and all(map(is_bool, chosen))


def _positions(chosen: Any, labels: pd.Index) -> Any:
    return np.arange(len(labels))[np.asarray(chosen, bool)] if _is_mask(chosen) else chosen


def _labels(chosen: Any, labels: pd.Index) -> Any:
    if not _is_mask(chosen):
        return chosen
    return labels[np.asarray(chosen.loc[labels] if isinstance(chosen, pd.Series) else chosen, bool)]
