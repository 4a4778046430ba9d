"""Join the like arguments of several calls into one batch, and split its result.

Arguments are nests of tuples, lists and dataclasses. Their real numbers may differ from call to
call, and get a first axis more. All else, such as counts, masks and flags, must be the same.
"""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np


def _is_real(nest: Any) -> bool:
    return nest.dtype == float if isinstance(nest, np.ndarray) else isinstance(nest, float)


def _parts(nest: Any) -> Collection[Any]:
    """Empty for a leaf."""
    if isinstance(nest, tuple | list):
        return nest
    return vars(nest).values() if hasattr(type(nest), "__dataclass_fields__") else ()


def _like(nest: Any, parts: Sequence[Any]) -> Any:
    """A nest of the same kind, with other parts."""
    if type(nest) is list:
        return list(parts)
    if isinstance(nest, tuple):
        return tuple.__new__(type(nest), parts)
    record = object.__new__(type(nest))
    vars(record).update(zip(vars(nest), parts, strict=True))
    return record


def outline(nest: Any) -> Hashable:
    """What two nests must have in common to be stacked."""
    if isinstance(nest, np.ndarray):
        return nest.shape if nest.dtype == float else (nest.shape, nest.dtype, nest.tobytes())
    if isinstance(nest, float):
        return float
    if (parts := _parts(nest)) or isinstance(nest, list):
        return type(nest), *map(outline, parts)
    return nest


def count_reals(nest: Any) -> int:
    return np.size(nest) if _is_real(nest) else sum(map(count_reals, _parts(nest)))


def stacked(nests: Sequence[Any]) -> Any:
    """One nest from several with the same outline."""
    if _is_real(nests[0]):
        return np.array(nests)
    parts = [stacked(alike) for alike in zip(*map(_parts, nests), strict=True)]
    return _like(nests[0], parts) if parts else nests[0]


def unstacked(nest: Any, count: int) -> list[Any]:
    """Each call's part. It is a copy, so that no model keeps a whole batch alive."""
    if isinstance(nest, np.ndarray) and _is_real(nest):
        return [part.copy() for part in nest]
    parts = [unstacked(part, count) for part in _parts(nest)]
    return [_like(nest, own) for own in zip(*parts, strict=True)] if parts else [nest] * count
