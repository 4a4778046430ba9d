"""Compiled loops. A module loads on first use, so importing the package does not import numba."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import alignment, online, ridge, rows, structural

__all__ = ["alignment", "online", "ridge", "rows", "structural"]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(name)
    return import_module(f"{__name__}.{name}")
