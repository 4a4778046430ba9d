"""The built-in linear models of one score, fitted by maximum likelihood.

They are structural time series models (Harvey 1989).
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .._core import kernels
from .._core.arrays import Array, varying_columns
from ..filters import Gaussian, System
from ..filters._system import LinearMap


class Structure(NamedTuple):
    free: tuple[bool, bool, bool]  # level noise, companion noise, damping
    slope: bool
    starts: tuple[tuple[float, ...], ...]


STRUCTURES = {
    "constant": Structure((False, False, False), False, ((0,), (0,), (0,))),
    "level": Structure((True, False, False), False, ((-12, -8, -5, -2, 1, 6), (0,), (0,))),
    "ar": Structure((False, True, True), False, ((0,), (-4, -1, 3), (-0.6, 0.3, 1, 2.2))),
    "trend": Structure((True, True, True), True, ((-6, -1, 3), (-9, -5, -1, 3), (0,))),
    "level+ar": Structure((True, True, True), False, ((-6, -2, 1), (0, 4), (0.3, 0.9))),
}
_ROUNDS = 6  # of turns between the regression and the variances


class Estimate(NamedTuple):
    """A fitted model of one score."""

    model: str
    variances: Array  # of the observation, the level and the companion
    damping: float
    coefficients: Array
    aicc: float


def estimate(model: str, series: Array, design: Array, used: Array) -> Estimate:
    """Fit one structure, with the regressors that `used` marks."""
    kernel, structure = kernels.structural, STRUCTURES[model]
    shape = np.array(structure.free), structure.slope
    starts = np.array(list(product(*structure.starts)), dtype=float)
    missing = np.isnan(series)
    columns = np.where(missing, np.nan, np.vstack([series, design.T[used]]))
    white, slopes = np.empty_like(columns), np.zeros(used.sum())
    parameters, deviance = starts[len(starts) // 2], np.inf
    for _ in range(_ROUNDS if used.any() else 1):
        if used.any():  # generalised least squares at the current variances
            for column, out in zip(columns, white, strict=True):
                kernel.whiten(column, parameters, *shape, out)
            slopes = np.linalg.lstsq(white[1:].T, white[0], rcond=1e-8)[0]
        rest = columns[0] - slopes @ columns[1:]
        parameters = kernel.optimise(rest, starts, *shape)
        previous, deviance = deviance, kernel.whiten(rest, parameters, *shape, white[0])
        starts = parameters[None]
        if previous - deviance < 1e-3:
            break

    count = int((~missing).sum()) - 1
    scale = max(white[0] @ white[0] / count, 1e-24) if count > 0 else 1.0
    *shares, damping = kernel.unpack(parameters, *shape)
    coefficients = np.zeros(len(used))
    coefficients[used] = slopes
    size = 1 + sum(structure.free) + used.sum()
    aicc = deviance + 2 * size * count / (count - size - 1) if count > size + 1 else np.inf
    return Estimate(model, scale * np.array(shares), damping, coefficients, aicc)


def select(models: list[str], series: Array, design: Array, optional: list[Array]) -> Estimate:
    """The structure with the least AICc, less the optional regressors that it can spare."""
    used = varying_columns(design)
    best = min((estimate(model, series, design, used) for model in models), key=lambda e: e.aicc)
    for block in (block for block in optional if (used & block).any()):
        plainer = estimate(best.model, series, design, used & ~block)
        if plainer.aicc <= best.aicc:
            best, used = plainer, used & ~block
    return best


def build_system(models: list[str], variances: Array, damping: Array) -> System:
    """The batch of models with these variances, of shape (batch, 3), and dampings."""
    slope = np.array([STRUCTURES[model].slope for model in models], dtype=float)
    zero, one = np.zeros_like(slope), np.ones_like(slope)
    vague = kernels.structural.VAGUE * variances.sum(axis=1)
    prior = np.stack([vague, variances[:, 2] / (1 - damping**2)], axis=1)
    return System(
        initial=Gaussian(np.zeros((len(slope), 2)), prior[:, None] * np.eye(2)),
        transition=LinearMap(np.array([[one, slope], [zero, damping]]).transpose(2, 0, 1)),
        observation=LinearMap(np.array([[one, 1 - slope]]).transpose(2, 0, 1)),
        state_noise=variances[:, None, 1:] * np.eye(2),
        observation_noise=variances[:, 0],
    )
