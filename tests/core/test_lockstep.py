"""Series that run side by side, and share their array steps."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest

from distforecasters._core.derived import derived, forgetting
from distforecasters._core.lockstep import batched, in_lockstep


class Pair(NamedTuple):
    total: np.ndarray
    count: int


def test_like_calls_are_served_at_once_and_unlike_ones_apart():
    shapes = []

    @batched
    def total(values, seen):
        shapes.append(values.shape)
        return Pair(values[..., seen].sum(axis=-1), int(seen.sum()))

    every, some = np.ones(3, dtype=bool), np.array([True, False, True])
    items = [(np.arange(3.0) + k, every) for k in range(3)]
    items += [(np.arange(3.0), some), (np.arange(2.0), every[:2])]
    found = in_lockstep(lambda item: total(*item), items)
    assert found == [(3, 3), (6, 3), (9, 3), (2, 2), (1, 2)]
    assert sorted(shapes) == [(2,), (3,), (3, 3)]


def test_series_may_take_different_turns():
    halve = batched(lambda value: np.divide(value, 2))

    def halvings(value):
        return 0 if value < 1 else 1 + halvings(halve(value))

    assert in_lockstep(halvings, [8.0, 0.5, 2.0, 100.0]) == [4, 0, 2, 7]


def test_an_error_in_a_batch_reaches_only_the_series_that_causes_it():
    root = batched(np.linalg.cholesky)

    def attempt(value):
        try:
            return root(np.array([[value]])).item()
        except np.linalg.LinAlgError:
            return None

    assert in_lockstep(attempt, [4.0, -1.0, 9.0]) == [2, None, 3]


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_an_error_that_escapes_winds_up_the_other_series(kind):
    ended, step = [], batched(np.negative)

    def work(value):
        try:
            if step(value) == -2:
                raise kind
            step(value)
        finally:
            ended.append(value)

    with pytest.raises(kind):
        in_lockstep(work, [1.0, 2.0, 3.0])
    assert sorted(ended) == [1, 2, 3]


def test_each_series_keeps_the_callers_handling_of_floats():
    with warnings.catch_warnings(action="error"), np.errstate(divide="ignore"):
        assert in_lockstep(np.log, [0.0, 1.0]) == [-np.inf, 0]


def test_what_is_derived_lasts_unless_it_is_forgotten():
    class Counter:
        calls = 0

        @derived
        def value(self):
            self.calls += 1
            return self.calls

    counter = Counter()
    with forgetting():
        assert counter.value == counter.value == 1
    assert counter.value == counter.value == 2
