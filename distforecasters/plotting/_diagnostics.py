"""Plots of diagnostics."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import binom

from .._core.checks import check_count
from .._core.densities import Densities
from ..diagnostics import autocorrelation
from ..metrics._samples import apply_to_samples
from ._axes import (
    one_axes,
    shades,
)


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


def _spread_levels(densities: Densities, outcomes: Any) -> Any:
    """An outcome on a point mass takes a level within that mass, or no histogram could be flat."""
    shares = np.random.default_rng(0).random(outcomes.shape)
    return densities.cdf(outcomes) - shares * densities.pmf(outcomes)


def plot_calibration(distribution: Any, y: Any, ax: Axes | None = None, bins: int = 10) -> Axes:
    """A histogram of the outcomes' quantile levels, which is flat if the forecasts are calibrated.

    `distribution` comes from ``predict_proba``, and `y` holds the same periods. The grey strip
    holds 95% of the bars for independent outcomes; draws from one period vary more.
    """
    ax, bins = one_axes(ax), check_count("bins", bins)
    levels = apply_to_samples(y, distribution, _spread_levels, lambda d, values: d.cdf(values))
    levels = levels[~np.isnan(levels)]
    ax.axhspan(
        *np.multiply(binom.interval(0.95, len(levels), 1 / bins), bins / len(levels)), color="0.88"
    )
    ax.hist(
        levels, np.linspace(0, 1, bins + 1).tolist(), density=True, alpha=0.7, ec="white", zorder=2
    )
    ax.axhline(1, color="0.2", lw=1)
    ax.set(
        xlim=(0, 1), xlabel="forecast probability below the outcome", ylabel="relative frequency"
    )
    return ax
