"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import Any

import numba


def jit(
    fastmath: bool = False, inline: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that compiles a function with numba, to run without the GIL.

    The machine code is cached if numba finds a writable folder.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
        options["inline"] = "always" if inline else "never"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the install folder nor the user's cache is writable
            return numba.njit(**options)(function)

    return decorate
