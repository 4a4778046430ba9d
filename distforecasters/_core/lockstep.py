"""Run one piece of work for many series side by side, so that their array steps are taken at once.

A small model's time goes to calling NumPy, not to arithmetic. So each series runs its ordinary
code, with its own choices and errors, in a coroutine. When it reaches a `batched` function it
waits for the others, and all whose arguments are alike are served by a single call.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextvars import copy_context
from functools import partial, wraps
from itertools import chain
from traceback import walk_stack
from types import FrameType
from typing import Any, NamedTuple, TypeVar, cast

from greenlet import getcurrent, greenlet

from .batches import count_reals, outline, stacked, unstacked

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_REALS = 200_000  # in one call; a larger batch would spill out of the processor's cache


class _Series(greenlet):
    """The coroutine of one series."""


class _Call(NamedTuple):
    series: _Series
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def batched(function: Function) -> Function:
    """Mark a pure function whose real arguments may all have a first axis more, of series.

    Every real array in its result then has that axis too. It takes its arguments by position.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        series: Any = getcurrent()
        if type(series) is _Series:
            return cast(greenlet, series.parent).switch(_Call(series, function, arguments))
        return function(*arguments)

    return cast(Function, call)


def in_lockstep(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """``[work(item) for item in items]``."""
    if len(items) == 1:
        return [work(items[0])]
    everyone, results = [_Series(work) for _ in items], {}
    for series in everyone:
        series.gr_context = copy_context()
    turns = [(one, partial(one.switch, item)) for one, item in zip(everyone, items, strict=True)]
    try:
        while turns:
            waiting: dict[tuple[Any, Hashable], list[_Call]] = defaultdict(list)
            for series, resume in turns:
                outcome = resume()
                if series.dead:
                    results[series] = outcome
                else:
                    waiting[outcome.function, outline(outcome.arguments)].append(outcome)
            batches = chain.from_iterable(map(_batches, waiting.values()))
            turns = [turn for calls in batches for turn in _serve(calls)]
    finally:
        for series in filter(None, everyone):  # those that an error has left waiting
            series.throw()
    return [results[series] for series in everyone]


def _batches(calls: list[_Call]) -> list[list[_Call]]:
    size = max(_MOST_REALS // max(count_reals(calls[0].arguments), 1), 1)
    return [calls[start : start + size] for start in range(0, len(calls), size)]


def _serve(calls: list[_Call]) -> list[tuple[_Series, Any]]:
    """Each series, and how it is to go on. An error reaches only the series that causes it."""
    series, function, arguments = calls[0]
    try:
        if len(calls) == 1:
            return [(series, partial(series.switch, function(*arguments)))]
        results = unstacked(function(*stacked([call.arguments for call in calls])), len(calls))
    except (ValueError, ArithmeticError) as error:
        if len(calls) == 1:
            return [(series, partial(series.throw, error))]
        return [turn for call in calls for turn in _serve([call])]
    pairs = zip(calls, results, strict=True)
    return [(call.series, partial(call.series.switch, result)) for call, result in pairs]


def is_in_lockstep() -> bool:
    return type(getcurrent()) is _Series


def calling_frames() -> Iterator[FrameType]:
    """The stack from here up, beyond the start of a series' coroutine too."""
    series: Any = getcurrent()
    for start in [None, series.parent.gr_frame] if is_in_lockstep() else [None]:
        yield from (frame for frame, _ in walk_stack(start))
