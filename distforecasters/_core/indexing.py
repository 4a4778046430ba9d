"""What both of our skpro distributions mend in skpro's indexing."""

from typing import Any

import numpy as np
from skpro.distributions.base import BaseDistribution


class Indexed(BaseDistribution):
    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> Any:
        """skpro would read a mask as the positions 0 and 1."""
        return super()._iloc(_positions(rowidx, self.index), _positions(colidx, self.columns))


def _positions(chosen: Any, labels: Any) -> Any:
    if chosen is None or np.ndim(chosen) == 0 or np.asarray(chosen).dtype != bool:
        return chosen
    return np.arange(len(labels))[np.asarray(chosen)]
