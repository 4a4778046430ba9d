"""Scenarios for the scores: a smoothed bootstrap (Silverman and Young 1987) of past errors.

A density depends on all its scores at once, so this keeps their skew and how they err together.
"""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, correlation, matrix_root, observed_rows


def _standardise(errors: Array) -> Array:
    errors = errors - errors.mean(axis=0)
    return errors / np.maximum(errors.std(axis=0), 1e-9)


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
        # A kernel's width, a little narrower than the usual n^(−1/5), so that skew survives.
        errors, blur = _standardise(errors), len(errors) ** -0.3
        reused = errors[::-1][np.arange(count) % len(errors)]
        noise = noise @ matrix_root(correlation(errors))
        return cls(_standardise(np.sqrt(1 - blur**2) * reused + blur * noise))

    def thinned(self, count: int) -> "Shocks":
        """A few shocks, spread evenly over the first score's range."""
        places = ((np.arange(count) + 0.5) / count * len(self.rows)).astype(int)
        return Shocks(_standardise(self.rows[np.argsort(self.rows[:, 0])[places]]))
