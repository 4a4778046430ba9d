"""Exponential smoothing along the cells of consecutive curves, for many variants at once."""

from ..arrays import Array
from .jit import jit


@jit()
def smooth(
    adjusted: Array,
    rates: Array,
    levels: Array,
    trends: Array,
    out_levels: Array,
    out_trends: Array,
) -> None:
    """Run each variant's level and damped trend over its row of values, in place.

    `rates` has those of the level and of the trend, and the damping. The outputs get the state
    before each value.
    """
    for variant in range(len(rates)):
        alpha, beta, damping = rates[variant]
        level, trend = levels[variant], trends[variant]
        for cell in range(adjusted.shape[1]):
            out_levels[variant, cell], out_trends[variant, cell] = level, trend
            trend *= damping
            error = adjusted[variant, cell] - level - trend
            level += trend + alpha * error
            trend += alpha * beta * error
        levels[variant], trends[variant] = level, trend
