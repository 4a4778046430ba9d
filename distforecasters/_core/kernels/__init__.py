"""Compiled loops. A module loads on first use, so importing the package does not import numba."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import (
        alignment,
        holt_winters,
        linear,
        online,
        profiles,
        ridge,
        rows,
        seasons,
        structural,
        terms,
    )

__all__ = [
    "alignment",
    "holt_winters",
    "linear",
    "online",
    "profiles",
    "ridge",
    "rows",
    "seasons",
    "structural",
    "terms",
]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
