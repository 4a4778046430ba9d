"""Gather the forecasts that a panel asks of a pretrained member into one batch.

Each series of a panel has its own forecaster, and is forecast by a call of its own. A call that
reaches a pretrained member is interrupted there. All those requests are then answered together, and
the interrupted calls are made again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

from .._numerics.arrays import Array
from .member import Member

Item = TypeVar("Item")
Result = TypeVar("Result")

# The answers by member: None outside a panel's call, and empty while requests are being gathered.
_ANSWERS: ContextVar[dict[int, list[Any]] | None] = ContextVar("answers", default=None)


class _Request(BaseException):
    """Interrupts one series' call. It is no `Exception`, so that no handler of errors stops it."""

    def __init__(self, member: Member, states: list[Any], steps: Array, X: list[Array]) -> None:
        self.member, self.states, self.steps, self.X = member, states, steps, X


def forecasts_of(member: Member, states: list[Any], steps: Array, X: list[Array]) -> list[Any]:
    """Return `member.forecast_batch`, as part of the panel's batch if there is one."""
    answers = _ANSWERS.get() if member.is_pretrained else None
    if answers == {}:
        raise _Request(member, states, steps, X)
    if answers and answers.get(id(member)):
        return answers[id(member)].pop()
    return member.forecast_batch(states, steps, X)


def map_together(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `work` to each item, with one batch for each pretrained member and set of steps."""
    results: list[Any] = []
    waiting: dict[Any, list[tuple[int, Item, _Request]]] = defaultdict(list)
    token = _ANSWERS.set({})
    try:
        for place, item in enumerate(items):
            try:
                results.append(work(item))
            except _Request as asked:
                key = repr(asked.member.get_params()), type(asked.member), *asked.steps
                waiting[key].append((place, item, asked.with_traceback(None)))
                results.append(None)
        for group in waiting.values():
            answers = _answers([request for _, _, request in group])
            for (place, item, request), answer in zip(group, answers, strict=True):
                _ANSWERS.set({id(request.member): [answer]})
                results[place] = work(item)
    finally:
        _ANSWERS.reset(token)
    return results


def _answers(requests: Sequence[_Request]) -> list[list[Any]]:
    """Let the first request's member, which is like the others, answer all of them."""
    states = [state for each in requests for state in each.states]
    X = [x for each in requests for x in each.X]
    found = iter(requests[0].member.forecast_batch(states, requests[0].steps, X))
    return [[next(found) for _ in each.states] for each in requests]
