"""What both of our skpro distributions mend in skpro's indexing."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool, is_list_like
from skpro.distributions.base import BaseDistribution


class Indexed(BaseDistribution):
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
