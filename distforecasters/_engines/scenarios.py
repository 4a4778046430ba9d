"""Scenarios for the scores, made from the model's own past errors.

Reusing errors keeps their skew and the way the scores err together. Calm and wild spells come in
runs, so the errors are rescaled by a moving average of their recent squares, the volatility.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from .._arrays import Array, correlation, matrix_root, observed_rows
from ..filters import Gaussian

_DECAY = 0.5 ** (1 / 15)  # the volatility has a half-life of 15 periods
_TRUST = 0.8  # its weight beside the model's own variance
_LARGEST_SQUARE = 16.0  # one wild period counts as four deviations at most


def _variances(predicted: Gaussian) -> Array:
    return np.maximum(np.diagonal(predicted.covariance, axis1=1, axis2=2), 1e-300)


def _standardise(errors: Array) -> Array:
    errors = errors - errors.mean(axis=0)
    return errors / np.maximum(errors.std(axis=0), 1e-9)


def track_volatility(scores: Array, predicted: Gaussian, start: Array | float = 1.0) -> Array:
    """The volatility before each row, and after the last. It is 1 where the model is right."""
    squares = np.minimum((scores - predicted.mean) ** 2 / _variances(predicted), _LARGEST_SQUARE)
    first = np.ones((1, scores.shape[1])) * start
    squares = np.where(np.isnan(squares), 1.0, squares)
    later = lfilter([1 - _DECAY], [1, -_DECAY], squares, axis=0, zi=_DECAY * first)[0]
    return np.vstack([first, later])


def fade(volatility: Array, horizon: int) -> Array:
    """The volatility to expect in each of the next periods."""
    return 1 + (volatility - 1) * _DECAY ** np.arange(horizon)[:, None]


def deviations(predicted: Gaussian, volatility: Array) -> Array:
    """The standard deviation of each score."""
    return np.sqrt(_variances(predicted) * (1 - _TRUST + _TRUST * volatility))


@dataclass(frozen=True, eq=False)
class Shocks:
    """Equally likely errors, with mean 0 and variance 1 in every score."""

    rows: Array

    @classmethod
    def learn(cls, errors: Array, count: int) -> "Shocks":
        """The latest standardised errors, blurred the more the fewer they are."""
        errors = errors[observed_rows(errors)][1:][-count:]
        noise = np.random.default_rng(0).standard_normal((count, errors.shape[1]))
        if len(errors) < 3:
            return cls(_standardise(noise) * min(len(errors), 1))  # one period shows no spread
        errors, blur = _standardise(errors), len(errors) ** -0.3
        reused = errors[::-1][np.arange(count) % len(errors)]
        noise = noise @ matrix_root(correlation(errors))
        return cls(_standardise(np.sqrt(1 - blur**2) * reused + blur * noise))

    def thinned(self, count: int) -> "Shocks":
        """A few shocks, spread evenly over the first score's range."""
        places = ((np.arange(count) + 0.5) / count * len(self.rows)).astype(int)
        return Shocks(_standardise(self.rows[np.argsort(self.rows[:, 0])[places]]))
