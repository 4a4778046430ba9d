"""Helpers that call a component's methods, detect side effects, and report failed checks."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from typing import Any, TypeVar

import joblib
import numpy as np
from numpy.typing import ArrayLike

from .._base.component import Component, fresh
from .._numerics.arrays import Array

Result = TypeVar("Result")

IN_PARTS = "observing rows in two parts must equal observing them at once. Keep all in the state."
SEEDED = "{} gives different results for the same arguments. Seed each draw from a parameter."


class ComponentError(AssertionError):
    """The error that `check_component` raises if a component breaks its contract.

    Examples
    --------
    >>> from distforecasters.testing import ComponentError, check_component
    >>> try:
    ...     check_component(dict)
    ... except ComponentError as error:
    ...     print(str(error)[:28])
    dict must derive from one of
    """


def require(component: Component, condition: object, advice: str) -> None:
    """Raise a `ComponentError` with this advice unless the condition holds."""
    if not condition:
        raise ComponentError(f"{type(component).__name__}: {advice}")


def attempt(what: str, function: Callable[..., Result], *arguments: object) -> Result:
    """Call a function, and turn any exception into a `ComponentError` that names `what` failed."""
    try:
        return function(*arguments)
    except Exception as error:
        raise ComponentError(f"{what} raised {type(error).__name__}: {error}") from error


def close(first: ArrayLike, second: ArrayLike, tolerance: float = 1e-8) -> bool:
    """Return whether two arrays have the same shape and nearly the same values."""
    return np.shape(first) == np.shape(second) and np.allclose(first, second, tolerance, tolerance)


def check_parameters(component: Component) -> None:
    """Check that the component can be cloned and pickled."""
    name = type(component).__name__
    advice = "(does __init__ store each argument under its own name, then call super().__init__()?)"
    attempt(f"Cloning {name} {advice}", fresh, component)
    attempt(f"Pickling {name} (worker processes need that)", pickle.dumps, component)


def call(component: Component, method: str, *arguments: object, gives_state: bool = False) -> Any:
    """Call a method, and check that it changes neither its arguments nor the component.

    Only `fit` may change the component. It must return the component, unless `gives_state` says
    that it returns a state, as a member's `fit` does.
    """
    copies = deepcopy(arguments)
    before = joblib.hash(copies), joblib.hash(vars(component))
    result = attempt(f"{type(component).__name__}.{method}", getattr(component, method), *copies)
    are_intact = joblib.hash(copies) == before[0]
    require(component, are_intact, f"{method} changes its arguments. Copy them.")
    if method == "fit":
        require(component, gives_state or result is component, "fit must return self.")
        attempt(f"Pickling the fitted {type(component).__name__}", pickle.dumps, component)
    else:
        unchanged = joblib.hash(vars(component)) == before[1]
        require(component, unchanged, f"{method} changes the object. Only fit may set attributes.")
    return result


def finite(component: Component, what: str, result: Any, shape: tuple[int | None, ...]) -> Array:
    """Check that `result` is a finite array of this shape, in which None allows any length."""
    fits = isinstance(result, np.ndarray) and result.ndim == len(shape)
    fits = fits and all(want in (None, got) for want, got in zip(shape, result.shape, strict=True))
    wanted, got = str(shape).replace("None", "any"), getattr(result, "shape", type(result).__name__)
    require(component, fits, f"{what} must be an array of shape {wanted}; got {got}.")
    is_finite = np.isfinite(result).all()
    require(component, is_finite, f"{what} must be finite, but has NaN or infinity.")
    return result
