"""Plots of diagnostics."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..diagnostics import autocorrelation
from ._axes import one_axes, shades


def plot_autocorrelation(
    y: Any, observations: str = "curves", lags: int | None = None, ax: Axes | None = None
) -> Axes:
    """The functional autocorrelation of a frame, or of a fitted forecaster's errors.

    White noise stays within the grey band at 95% of the lags.
    """
    table, ax = autocorrelation(y, observations, lags), one_axes(ax)
    ax.bar(table.index, table["band"], width=1, color="0.88")
    ax.vlines(table.index, 0, table["autocorrelation"], color=shades(1)[0])
    ax.plot(table.index, table["autocorrelation"], "o", color=shades(1)[0])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="lag", ylabel="autocorrelation", xlim=(0.5, len(table) + 0.5), ylim=(0, None))
    return ax
