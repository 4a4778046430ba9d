"""Checks of the components that change how one period is represented.

These are density estimators, transformers, reducers, registrations and bases.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.stats import beta

from .._numerics.arrays import Array, interpolate_rows
from .._numerics.densities import Densities
from ..bases import Basis
from ..estimators import Estimator
from ..reducers import Reducer
from ..registration import Registration
from ..transformers import Transformer
from ._probe import ComponentError, call, close, finite, require

_GRID = np.linspace(0, 1, 257)
_ALONE = "transform must treat each row alone. Learn anything that rows share in fit."


def check_density_estimator(estimator: Estimator) -> None:
    samples = np.random.default_rng(0).beta(2, 5, (6, 400))
    samples[1, 200:], samples[4], samples[5, 1:] = np.nan, 0.5, np.nan
    call(estimator, "fit", samples, (0.0, 1.0))
    densities = call(estimator, "transform", samples)
    require(estimator, isinstance(densities, Densities), "transform must return a Densities.")
    what = "The heights, for tied and single samples too,"
    heights = finite(estimator, what, densities.heights, (6, None))
    require(estimator, (heights >= 0).all(), "heights must not be negative.")
    require(estimator, (np.diff(densities.grid) >= 0).all(), "each grid must rise.")
    cdf = densities.cdf(_GRID)
    require(estimator, close(cdf[:, -1] - cdf[:, 0], np.ones(6)), "keep all mass within bounds_.")
    near = np.abs(cdf[:4] - beta(2, 5).cdf(_GRID)).max() < 0.15
    advice = "the densities are far from the distribution that the samples came from."
    require(estimator, near, advice)
    require(estimator, close(call(estimator, "transform", samples[:1]).cdf(_GRID), cdf[:1]), _ALONE)


def check_transformer(transformer: Transformer) -> None:
    _check_on_grid(transformer, _GRID)
    try:
        _check_on_grid(transformer, np.linspace(0, 1, 400))
    except ComponentError as error:
        advice = "This is on 400 points, and 257 worked. Take the size and the step from grid_."
        raise ComponentError(f"{error} {advice}") from error


def _check_on_grid(transformer: Transformer, grid: Array) -> None:
    smooth = beta.pdf(grid, np.arange(2, 8)[:, None], 4)
    gapped = np.maximum(np.sin(4 * np.pi * grid), 0)
    densities = Densities(grid, np.vstack([smooth, np.ones_like(grid), gapped])).heights
    call(transformer, "fit", densities, grid)
    has_grid = hasattr(transformer, "grid_")
    require(transformer, has_grid, "fit must set grid_: call super().fit(densities, grid).")
    what = "transform's result, for densities with zeros too,"
    curves = finite(transformer, what, call(transformer, "transform", densities), (8, None))
    require(transformer, close(call(transformer, "transform", densities[:1]), curves[:1]), _ALONE)

    def invert(curves: Array, what: str = "inverse_transform's result") -> Array:
        result = call(transformer, "inverse_transform", curves)
        result = finite(transformer, what, result, (len(curves), len(grid)))
        masses = np.trapezoid(result, grid)
        valid = (result >= 0).all() and close(masses, np.ones(len(curves)), 1e-6)
        advice = "inverse_transform must give densities for any curve: end it with self.normalise."
        require(transformer, valid, advice)
        return result

    rebuilt = invert(curves)
    require(transformer, close(invert(curves[:1]), rebuilt[:1], 1e-6), f"inverse_{_ALONE}")
    advice = (
        "inverse_transform must undo transform, but {}. Is a Jacobian or a cell width missing, or "
        "is a mixture with the uniform density not undone?"
    )
    error = np.trapezoid(np.abs(rebuilt - densities), grid).max()
    require(transformer, error < 0.1, advice.format(f"the L1 error is {error:.2g}"))
    # Smoothing and binning hardly move a smooth cdf, so a bias shows there. The limit is what a
    # shift by one of 256 cells would do, since the smooth densities peak near 2.5.
    bias = np.abs(cumulative_trapezoid(rebuilt - densities, grid)[: len(smooth)]).max()
    require(transformer, bias < 0.01, advice.format(f"a cdf is biased by {bias:.2g}"))
    noise = np.random.default_rng(0).standard_normal(curves.shape)
    invert(curves + 3 * curves.std() * noise)
    with np.errstate(all="ignore"):
        invert(1000 * noise, "inverse_transform's result, for curves that overflow exp too,")


def check_reducer(reducer: Reducer) -> None:
    grid = np.linspace(0, 1, 40) ** 1.5
    curves = 3 + np.outer(np.random.default_rng(0).standard_normal(30), np.sin(np.pi * grid))
    for rows in (np.ones_like(curves), curves):  # identical curves must work too
        call(reducer, "fit", rows, grid)
        scores = finite(reducer, "transform's result", call(reducer, "transform", rows), (30, None))
        require(reducer, scores.shape[1] > 0, "transform must give at least one score.")
        require(reducer, close(call(reducer, "transform", rows[:1]), scores[:1]), _ALONE)
        rebuilt = call(reducer, "inverse_transform", scores)
        rebuilt = finite(reducer, "inverse_transform's result", rebuilt, rows.shape)
        advice = "inverse_transform must about undo transform for smooth curves of one mode."
        require(reducer, np.sqrt(np.mean((rebuilt - rows) ** 2)) < 0.2, advice)


def check_registration(registration: Registration) -> None:
    grid = np.linspace(0, 1, 61)
    curves = np.exp(-(((grid - np.linspace(0.4, 0.6, 6)[:, None]) / 0.15) ** 2))
    call(registration, "fit", curves, grid)
    raw = call(registration, "find_warps", curves)
    finite(registration, "find_warps's result", raw, curves.shape)
    valid = (np.diff(raw) >= -1e-9).all() and close(raw[:, [0, -1]], np.tile([0, 1], (6, 1)), 1e-6)
    require(registration, valid, "warps must rise from 0 to 1.")
    advice = "find_warps must give a training curve the warp that learn gave it."
    again = call(registration, "transform", curves[:1]).warps
    require(registration, close(again, registration.warps_[:1], 1e-6), advice)
    rebuilt = interpolate_rows(registration.warps_, grid, registration.amplitudes_)
    error = np.abs(rebuilt - curves).max()
    require(registration, error < 0.15, "amplitude(warp(t)) must be the curve.")
    tighter = registration.amplitudes_.var(axis=0).sum() <= 1.001 * curves.var(axis=0).sum()
    require(registration, tighter, "the warps pull the curves apart. Are they inverted?")


def check_basis(basis: Basis) -> None:
    basis, points = call(basis, "alternatives", [12])[0], np.linspace(0, 1, 4001)
    shape = (len(points), basis.size)
    values = finite(basis, "evaluate's result", call(basis, "evaluate", points), shape)
    integrals = finite(basis, "integrate's result", call(basis, "integrate", points), shape)
    numerical = cumulative_trapezoid(values, points, axis=0, initial=0)
    advice = "integrate must be evaluate's integral from 0."
    require(basis, close(integrals, numerical, 2e-3), advice)
    first, local = call(basis, "local", points)
    inside = first.min() >= 0 and first.max() + local.shape[1] <= basis.size
    require(basis, inside, "local must stay within the functions, at 0 and 1 too.")
    taken = np.take_along_axis(values, first[:, None] + np.arange(local.shape[1]), axis=1)
    agrees = close(taken, local) and close(np.abs(local).sum(axis=1), np.abs(values).sum(axis=1))
    require(basis, agrees, "local must give all the values of evaluate that are not zero.")
    kernel = values[1000:3001] @ integrals[-1]
    advice = "the kernel's integral varies with the point. Make the functions orthonormal."
    require(basis, kernel.min() > 0.5 * kernel.max() > 0, advice)
