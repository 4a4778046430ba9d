"""Nonlinear regressions for the default predictor, with cross-validated fitted values.

`Effects` is a ridge regression on the inputs, on hinge functions of each input, and on Nyström
features (Williams and Seeger 2001) of a Matérn kernel, which supply interactions. Smaller pilot
fits set the kernel's metric: an input counts as much as those fits respond to it. The rows are cut
into blocks of time, and a training row's value comes from the fit to the other blocks.

`NonlinearCorrection` applies that regression to the residuals of a linear autoregression. `Trees`
corrects such a regression on the drivers with a forest, by stacking (Wolpert 1992).
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from .._base.seasons import harmonics
from .._numerics.arrays import Array, batch_slices, column_means, column_scales
from .._numerics.regression import Folds, Forest
from ._base import Cycles

_BLOCKS = 6  # each fit then has most rows, and few of those are next to its held-out block
_ROWS_PER_CENTRE = 4  # with fewer, the kernel features would interpolate
_KNOTS = (0.1, 0.35, 0.65, 0.9)  # quantile levels; the outer ones leave rows to fit the end slopes
_PENALTIES = (4.0**-4, 4.0**7)  # the range of the ridge penalty
# Scales of the features, where the kernel's is 1. Linear terms are thus hardly penalised.
_HINGE_SIZE, _LINE_SIZE = 0.2, 3.0
_REACH = 2.0  # the kernel's length scale, in root-mean-square distances from the mean
# The power applied to relevances. It is under 1, so that an input which a pilot fit overlooks keeps
# some weight.
_SHARPNESS = 0.75
_MOST_HINGED = 30  # only this many of the most relevant inputs get hinge functions
_TRIAL_ROWS, _TRIAL_CENTRES = 4000, (64, 64)  # rows and kernel centres of the two pilot fits
_BATCH = 256  # rows whose kernel fits the processor's cache


@dataclass(frozen=True, eq=False)
class Features:
    """The basis of `Effects`: a constant, linear terms, hinge functions and kernel features."""

    mean: Array
    scale: Array
    hinged: Array  # the index of each hinge function's input
    knots: Array
    metric: Array  # each standardised input's factor in the kernel's distance
    centres: Array

    @classmethod
    def of(cls, inputs: Array, relevance: Array, n_centres: int) -> Self:
        """Place the knots at quantiles of the inputs, and the kernel's centres at random rows."""
        mean, scale = column_means(inputs), column_scales(inputs)
        standard = np.nan_to_num((inputs - mean) / scale)
        most_relevant = np.argsort(-relevance, kind="stable")[:_MOST_HINGED]
        relevant = standard[:, most_relevant]
        knots = np.quantile(relevant, _KNOTS, axis=0, method="nearest")
        inside = (relevant.min(axis=0) < knots) & (knots < relevant.max(axis=0))
        metric = relevance / (_REACH * np.linalg.norm(relevance))
        count = min(n_centres, len(inputs) // _ROWS_PER_CENTRE)
        centres = metric * np.random.default_rng(0).choice(standard, count, replace=False)
        hinged = np.broadcast_to(most_relevant, knots.shape)[inside]
        return cls(mean, scale, hinged, knots[inside], metric, centres)

    @property
    def norm(self) -> Array:
        """The matrix of the ridge penalty."""
        kernel = _matern(self.centres, self.centres) + 1e-4 * np.eye(len(self.centres))
        return block_diag(np.eye(1 + len(self.mean) + len(self.knots)), kernel)

    def __call__(self, inputs: Array) -> Array:
        """Return the design matrix. A missing input is replaced by its mean."""
        standard = np.nan_to_num((inputs - self.mean) / self.scale)
        beyond = (standard[:, self.hinged] - self.knots) * np.where(self.knots < 0, -1, 1)
        kernel = _matern(self.metric * standard, self.centres)
        lines = _LINE_SIZE * np.column_stack([np.ones(len(inputs)), standard])
        return np.hstack([lines, _HINGE_SIZE * np.maximum(beyond, 0), kernel])


def _matern(first: Array, second: Array) -> Array:
    """Return the Matérn 3/2 kernel between the rows of two matrices."""
    squares = np.vecdot(first, first)[:, None] + np.vecdot(second, second) - 2 * first @ second.T
    distances = np.sqrt(3 * np.maximum(squares, 0))
    return (1 + distances) * np.exp(-distances)


def _solve(matrix: Array, target: Array) -> Array:
    return cho_solve(cho_factor(matrix, check_finite=False), target, check_finite=False)


@dataclass(frozen=True, eq=False)
class Effects:
    """A smooth function of many inputs, which gives out-of-fold values for its training rows."""

    features: Features
    coefficients: Array  # a row for each held-out block, and a last row fitted to all blocks
    borders: Array  # the times at which the blocks start, and the end of the last one

    @classmethod
    def learn(
        cls, inputs: Array, y: Array, start: int, n_centres: int, persistence: float = 0.0
    ) -> Self:
        """Fit to consecutive rows from time `start` on. `y` is standardised, and may hold NaN.

        A nonzero `persistence` treats the errors as an AR(1) process with that coefficient.
        """
        late = slice(np.flatnonzero(~np.isnan(y))[-_TRIAL_ROWS:][0], None)
        relevance = np.ones(inputs.shape[1])
        for size in _TRIAL_CENTRES:
            features = Features.of(inputs[late], relevance, size)
            relevance = cls._fit(features, inputs[late], y[late], persistence)._relevance(inputs)
        features = Features.of(inputs, relevance, n_centres)
        final = cls._fit(features, inputs, y, persistence)
        return replace(final, borders=start + final.borders)

    @classmethod
    def _fit(cls, features: Features, inputs: Array, y: Array, persistence: float) -> Self:
        """Fit without each block and with all, at a penalty chosen by blocked cross-validation."""
        table = np.empty((len(y), len(features.norm) + 1))
        table[:, -1] = y
        for rows in batch_slices(len(y), _BATCH):
            table[rows, :-1] = features(inputs[rows])
        mean_features = ~np.isnan(y) @ table[:, :-1] / (~np.isnan(y)).sum()
        if persistence:
            table[1:] -= persistence * table[:-1]
            table[0] = np.nan
        seen = ~np.isnan(table[:, -1])
        table[~seen] = 0
        shares = np.linspace(0, seen.sum(), _BLOCKS + 1)[1:-1]
        borders = np.r_[0, np.searchsorted(np.cumsum(seen), shares), len(y)]
        blocks = np.array([table[a:b].T @ table[a:b] for a, b in pairwise(borders)])
        others = blocks.sum(axis=0) - np.concatenate([blocks, 0 * blocks[:1]])

        norm = features.norm

        def fits(penalty: float, grams: Array) -> Array:
            return np.array([_solve(g[:-1, :-1] + penalty * norm, g[:-1, -1]) for g in grams])

        @cache
        def error(penalty: float) -> float:
            signed = np.column_stack([fits(penalty, others[:-1]), -np.ones(_BLOCKS)])
            return np.vecdot(np.matvec(blocks, signed), signed).sum()

        penalty, previous = 1.0, 0.0
        while penalty != previous:
            nearby = np.clip(penalty * np.array([1, 0.25, 4]), *_PENALTIES)
            previous, penalty = penalty, min(nearby, key=error)
        coefficients = fits(penalty, others)
        # The mean of the other blocks would leak a held-out block's mean, so all fits share a mean.
        coefficients[:, 0] += (np.nanmean(y) - coefficients @ mean_features) / mean_features[0]
        return cls(features, coefficients, borders)

    def _relevance(self, inputs: Array) -> Array:
        """Return each input's permutation importance, raised to the power `_SHARPNESS`."""
        sample = inputs[:: 1 + len(inputs) // 300]
        shuffled = np.random.default_rng(0).permutation(sample)
        outside_blocks = np.full(len(sample), -1)
        unshuffled = self(sample, outside_blocks)
        moved = [
            np.std(self(np.where(column, shuffled, sample), outside_blocks) - unshuffled)
            for column in np.eye(inputs.shape[1], dtype=bool)
        ]
        return np.array(moved) ** _SHARPNESS + 1e-9

    def __call__(self, inputs: Array, times: Array) -> Array:
        blocks = np.searchsorted(self.borders, times, "right") - 1  # other times get the last row
        values = np.empty(len(inputs))
        for rows in batch_slices(len(inputs), _BATCH):
            values[rows] = np.vecdot(self.features(inputs[rows]), self.coefficients[blocks[rows]])
        return values


DEPTH = 3  # the number of lags that the nonlinear correction uses
_FEWEST_ROWS, _CENTRES = 300, 64  # at least about five rows for each kernel centre
_EVIDENCE = 2.0  # the correction must lower the mean absolute error by this many standard errors


@dataclass(frozen=True, eq=False)
class NonlinearCorrection:
    """The residual of a linear autoregression, as a smooth function of the latest values.

    For example, a hot day after a sharp rise is likelier to be followed by a fall than a hot day
    after another. The inputs are clipped to their training range, so the correction cannot make a
    simulated path explode.
    """

    effects: Effects
    cycles: Cycles
    uses_level: bool
    ends: Array  # the lower and the upper limit of each input
    size: float  # the standard deviation of the residuals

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
        """Fit the correction, or return None unless it significantly lowers the absolute error.

        The level is an input only if the series is `steady` (stationary). Otherwise the level would
        merely identify the date.
        """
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
        """Return the correction. `latest` has a row for each lag. `times` may be a single time."""
        inputs = _inputs(predicted, latest, times, self.cycles, self.uses_level)
        times = np.broadcast_to(times, predicted.shape)
        return self.size * self.effects(np.clip(inputs, *self.ends), times)


def _inputs(predicted: Array, latest: Array, times: Array, cycles: Cycles, level: bool) -> Array:
    waves = [wave for period, _ in cycles for wave in harmonics(times, period, 1).T]
    columns = [predicted, latest[0]] if level else [predicted - latest[0]]
    return np.column_stack(np.broadcast_arrays(*columns, *(latest[:-1] - latest[1:]), *waves))


_LEAF = 8  # the fewest training values in a leaf
_RUNS = 100  # the rows are cut into about this many runs, which are dealt into folds
_LEAST_SHARE = 0.15  # a forest with no more stacking weight than this is dropped


@dataclass(frozen=True, eq=False)
class Trees:
    """A forest stacked on a smooth function, whose out-of-fold value is the last input."""

    forest: Forest
    folds: Folds
    end: int  # the time just after the training rows
    share: float  # the forest's weight in the average with the smooth function

    @classmethod
    def learn(cls, inputs: Array, y: Array, times: Array) -> "Trees | None":
        """Grow the forest and estimate its least-squares weight. Return None if that is small."""
        folds = Folds(len(times) // _RUNS)
        forest = Forest.learn(inputs, y, folds.of(times), _LEAF)
        errors, moves = y - inputs[:, -1], forest.means(inputs, folds.of(times)) - inputs[:, -1]
        share = float(np.clip(errors @ moves / (moves @ moves or np.inf), 0, 1))
        return cls(forest, folds, int(times[-1]) + 1, share) if share > _LEAST_SHARE else None

    def __call__(self, inputs: Array, times: Array) -> Array:
        means = self.forest.means(inputs, self._folds(times))
        return inputs[:, -1] + self.share * (means - inputs[:, -1])

    def draws(self, inputs: Array, times: Array) -> Array:
        return self.forest.draws(inputs, self._folds(times))

    def _folds(self, times: Array) -> Array:
        return np.where(times < self.end, self.folds.of(times), -1)
