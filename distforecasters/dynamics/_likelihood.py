"""Maximum likelihood with any filter.

The scores' models are independent, so one filter run evaluates them all, each at its current
parameters and at a step to either side of every parameter.

The likelihood is the prediction error decomposition (Harvey 1989).
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from .._core.arrays import Array, observed_rows
from ..filters import Filter, ParticleFilter, System, UnscentedFilter

_MOST_RUNS = 150  # a handful of scores mostly need under 60
_DERIVATIVE_STEP = 1e-4  # well above the rounding error of a likelihood with a vague prior
_PARTICLE_STEPS = (0.2, 0.1, 0.05)  # halving, and large enough to show through the sampling noise


def total_log_likelihood(terms: Array, scores: Array) -> Array:
    """Sum over the periods after the first observed one, which only sets the level."""
    return terms[observed_rows(scores).argmax() + 1 :].sum(axis=0)


def maximise(
    build: Callable[[Array], System], start: Array, limits: Array, scores: Array, filter: Filter
) -> Array:
    """The best parameters, of the shape (n_scores, n_parameters) that `start` has.

    `build` takes several such arrays stacked, and `limits` stacks the lowest and highest values.
    """
    size = start.shape[1]
    if size == 0:
        return start
    moves = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])[:, None]
    unit = np.maximum(np.abs(start), 0.1).clip(max=np.diff(limits, axis=0)[0] / 8)

    def probe(parameters: Array, step: float, filter: Filter) -> tuple[Array, Array]:
        points = np.clip(parameters + step * unit * moves, *limits)
        with np.errstate(all="ignore"):
            run = filter.run(build(points.reshape(-1, size)), np.tile(scores, len(moves)))
        values = total_log_likelihood(run.log_likelihood, scores).reshape(len(moves), -1)
        return points, np.where(np.isfinite(values), values, -1e12)

    # A particle likelihood is too rough for derivatives: climb a smooth one, then compare points.
    rough = isinstance(filter, ParticleFilter)
    smooth = UnscentedFilter() if rough else filter

    def objective(flat: Array) -> tuple[float, Array]:
        points, values = probe(flat.reshape(start.shape) * unit, _DERIVATIVE_STEP, smooth)
        spans = (points[1 : size + 1] - points[size + 1 :]).sum(axis=2)
        gradient = ((values[1 : size + 1] - values[size + 1 :]) / spans).T * unit
        return -values[0].sum() / len(scores), -gradient.ravel() / len(scores)

    result = minimize(
        objective,
        (start / unit).ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=(limits / unit).reshape(2, -1).T,
        options={"maxfun": _MOST_RUNS, "ftol": 1e-7},
    )
    if result.status == 1:
        warnings.warn(
            f"The likelihood was still rising after {_MOST_RUNS} runs of the filter. Give the "
            "parameters better starting values or bounds, fix some, or keep fewer components.",
            ConvergenceWarning,
            stacklevel=2,
        )
    best = unit * result.x.reshape(start.shape)
    for step in _PARTICLE_STEPS if rough else ():
        points, values = probe(best, step, filter)
        best = points[values.argmax(axis=0), np.arange(len(best))]
    return best
