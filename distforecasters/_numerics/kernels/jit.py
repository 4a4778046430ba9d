"""The compiler settings that all kernels share, and the notice that compiling has begun."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _Notice(event.Listener):
    """Explains the wait, once in a process, when a kernel is not in numba's cache."""

    is_given = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.is_given and str(module).startswith("distforecasters."):
            self.is_given = True
            logging.getLogger("distforecasters").warning(
                "distforecasters: compiling the routines that this job needs; later runs reuse them"
            )

    def on_end(self, compilation: event.Event) -> None:
        """Do nothing: the end needs no notice."""


event.register("numba:compile", _Notice())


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
