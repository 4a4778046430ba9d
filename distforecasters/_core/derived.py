"""Large attributes that can be computed again, so that a huge panel need not keep them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
_fleeting: ContextVar[list[tuple[Any, str]] | None] = ContextVar("fleeting", default=None)


class derived(Generic[Value]):
    """As ``functools.cached_property``, but what is computed under `forgetting` does not last."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        if (value := vars(owner).get(self._compute.__name__)) is None:
            self.__set__(owner, value := self._compute(owner))
        return value

    def __set__(self, owner: Any, value: Value) -> None:
        vars(owner)[self._compute.__name__] = value
        if (fleeting := _fleeting.get()) is not None:
            fleeting.append((owner, self._compute.__name__))


@contextmanager
def forgetting() -> Iterator[None]:
    fleeting: list[tuple[Any, str]] = []
    token = _fleeting.set(fleeting)
    try:
        yield
    finally:
        _fleeting.reset(token)
        for owner, name in fleeting:
            vars(owner).pop(name, None)
