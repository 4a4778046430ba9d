"""What a linear autoregression misses: its errors, as a smooth function of the latest values.

A hot day that follows a sharp rise is likelier to break than one that follows a hot day.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._time.seasons import harmonics
from ._base import Cycles
from ._effects import Effects

DEPTH = 3  # the latest values that it looks at
_FEWEST_ROWS, _CENTRES = 300, 64  # about five rows to each centre, at the least
_EVIDENCE = 2.0  # standard errors, by which it must lower the absolute error


@dataclass(frozen=True, eq=False)
class NonlinearCorrection:
    """Its inputs are held within their training range, so it cannot make a path explode."""

    effects: Effects
    cycles: Cycles
    uses_level: bool
    ends: Array
    size: float

    @classmethod
    def learn(
        cls,
        errors: Array,
        predicted: Array,
        latest: Array,
        start: int,
        cycles: Cycles,
        steady: bool,
    ) -> "NonlinearCorrection | None":
        """None if it does not pay. Only a `steady` series' level counts; others' is a date."""
        seen, times = ~np.isnan(errors), start + np.arange(len(errors))
        if seen.sum() < _FEWEST_ROWS or not (size := errors[seen].std()) > 1e-6:
            return None
        inputs = _inputs(predicted, latest, times, cycles, steady)
        ends = np.quantile(inputs[seen], [0.002, 0.998], axis=0)
        inputs, targets = np.clip(inputs, *ends), np.clip(errors / size, -5, 5)
        effects = Effects.learn(inputs, targets - np.nanmean(targets), start, _CENTRES)
        gains = (np.abs(errors) - np.abs(errors - size * effects(inputs, times)))[seen]
        pays = gains.mean() > _EVIDENCE * gains.std() / np.sqrt(len(gains))
        return cls(effects, cycles, steady, ends, size) if pays else None

    def __call__(self, predicted: Array, latest: Array, times: Array) -> Array:
        """The correction. `latest` has a row for each lag, and `times` may be one for all."""
        inputs = _inputs(predicted, latest, times, self.cycles, self.uses_level)
        times = np.broadcast_to(times, predicted.shape)
        return self.size * self.effects(np.clip(inputs, *self.ends), times)


def _inputs(predicted: Array, latest: Array, times: Array, cycles: Cycles, level: bool) -> Array:
    waves = [wave for period, _ in cycles for wave in harmonics(times, period, 1).T]
    columns = [predicted, latest[0]] if level else [predicted - latest[0]]
    return np.column_stack(np.broadcast_arrays(*columns, *(latest[:-1] - latest[1:]), *waves))
