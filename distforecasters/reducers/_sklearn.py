"""Any scikit-learn transformer as a reducer."""

from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._core.component import fresh
from ._base import Reducer


class SklearnReducer(Reducer):
    """Passes curves to a scikit-learn transformer, which knows nothing of the grid."""

    is_supervised = False

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer
        super().__init__()

    def fit(self, curves: Array, grid: Array) -> Self:
        self.wrapped_ = fresh(self.transformer).fit(curves)
        return self

    def transform(self, curves: Array) -> Array:
        return np.asarray(self.wrapped_.transform(curves), dtype=float)

    def inverse_transform(self, scores: Array) -> Array:
        return np.asarray(self.wrapped_.inverse_transform(scores), dtype=float)


def as_reducer(candidate: Any) -> Reducer:
    """The object itself if it is a `Reducer`, or else wrapped as one."""
    if isinstance(candidate, Reducer):
        return candidate
    lacking = [m for m in ("fit", "transform", "inverse_transform") if not hasattr(candidate, m)]
    if lacking:
        raise TypeError(f"{candidate!r} cannot be a reducer: it has no {' or '.join(lacking)}.")
    return SklearnReducer(candidate)
