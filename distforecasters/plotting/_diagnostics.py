"""Plots that evaluate forecasters: autocorrelation, calibration, and loss by horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import binom
from skpro.distributions.base import BaseDistribution

from .._numerics.arrays import Array
from .._numerics.checks import check_count
from .._numerics.densities import Densities
from ..diagnostics._series import Tested, autocorrelation
from ..metrics._samples import apply_to_samples
from ._axes import one_axes, plain, shades, some_axes

_MARKERS = "osD^vPX"  # with ten colours, these tell seventy forecasters apart, in grey too
_WIDEST_LINEAR_RANGE = 10  # losses that span a greater ratio get a logarithmic axis
_LEGEND_WIDTH = 1.8  # inches


def plot_autocorrelation(
    y: Tested, observations: str = "curves", lags: int | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the functional autocorrelation of a series, or of a fitted forecaster's errors.

    At each lag, white noise stays within the grey band with probability 0.95.

    Parameters
    ----------
    y, observations, lags
        As for `distforecasters.diagnostics.autocorrelation`.
    ax : matplotlib Axes, optional
        By default a new figure is made.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters.datasets import load_nino
    >>> ax = plot_autocorrelation(load_nino())
    >>> pyplot.close()
    """
    table, ax = autocorrelation(y, observations, lags), one_axes(ax)
    ax.bar(table.index, table["band"], width=1, color="0.88")
    ax.vlines(table.index, 0, table["autocorrelation"], color=shades(1)[0])
    ax.plot(table.index, table["autocorrelation"], "o", color=shades(1)[0])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="lag", ylabel="autocorrelation", xlim=(0.5, len(table) + 0.5), ylim=(0, None))
    return ax


def _randomised_levels(densities: Densities, outcomes: Array) -> Array:
    """Return the outcomes' cdf values, randomised within point masses so that they are uniform."""
    shares = np.random.default_rng(0).random(outcomes.shape)
    return densities.cdf(outcomes) - shares * densities.pmf(outcomes)


def plot_calibration(
    distribution: BaseDistribution,
    y: pd.DataFrame | pd.Series,
    ax: Axes | None = None,
    bins: int = 10,
) -> Axes:
    """Plot a histogram of the probability integral transform, which is flat if well calibrated.

    The grey strip holds 95% of the bars if the outcomes are independent. Outcomes from the same
    period are usually dependent, and make the bars vary more.

    Parameters
    ----------
    distribution : skpro distribution
        The result of ``predict_proba``.
    y : pandas.DataFrame or Series
        The outcomes in the same periods.
    ax : matplotlib Axes, optional
        By default a new figure is made.
    bins : int, default 10
        The number of bars.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from matplotlib import pyplot
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> y = load_nino()
    >>> distribution = CurveForecaster().fit(y[:-3]).predict_proba(fh=[1, 2, 3])
    >>> ax = plot_calibration(distribution, y[-3:])
    >>> pyplot.close()
    """
    ax, bins = one_axes(ax), check_count("bins", bins)
    levels = apply_to_samples(y, distribution, _randomised_levels, lambda d, values: d.cdf(values))
    levels = levels[~np.isnan(levels)]
    usual_counts = binom.interval(0.95, len(levels), 1 / bins)
    ax.axhspan(*np.multiply(usual_counts, bins / len(levels)), color="0.88")
    ax.hist(levels, bins, range=(0, 1), density=True, alpha=0.7, ec="white", zorder=2)
    ax.axhline(1, color="0.2", lw=1)
    ax.set(xlim=(0, 1), xlabel="forecast probability below the outcome")
    ax.set_ylabel("relative frequency")
    return ax


def plot_losses(
    tables: dict[Any, pd.DataFrame], labels: Sequence[str], axes: Sequence[Axes] | Axes | None
) -> list[Axes]:
    """Plot each table of losses (forecasters by horizons) in its own panel, with one legend."""
    row = some_axes(axes, len(tables))
    if axes is None and len(row) > 1:
        figure: Any = row[0].figure
        figure.set_figwidth(figure.get_figwidth() + _LEGEND_WIDTH)
    for ax, (title, table), label in zip(row, tables.items(), labels, strict=True):
        for rank, (name, losses) in enumerate(table.iterrows()):
            marker = _MARKERS[rank % len(_MARKERS)]
            ax.plot(losses, marker=marker, ms=4, color=f"C{rank}", label=plain(name))
        finite = table.to_numpy()[np.isfinite(table.to_numpy())]
        if len(finite) and 0 < _WIDEST_LINEAR_RANGE * finite.min() < finite.max():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
        if table.shape[1] > 6:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            ax.set_xticks(table.columns)
        ax.set(title=plain(title), xlabel="steps ahead", ylabel=plain(label))
    row[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return row
