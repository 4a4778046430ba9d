"""Choose the registration and the phase model by Monte-Carlo cross-validation.

This follows Jiao and Ombao, section 3.4. Each candidate is fitted to a few random blocks of
consecutive curves, and forecasts the curves after each block one step ahead. The forecasts are
judged by their L² error and by their amplitude distance (section 4.3).

The paper cross-validates only the numbers of states, and gives no rule for combining the two
errors. Here the criterion is their weighted geometric mean. The registration is chosen first, under
a phase model of middling size, and then the phase model is chosen. The registration is fitted to
all training curves, since it ignores their order. All else is fitted to each block.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._base.component import fresh
from .._base.member import Context
from .._numerics.arrays import Array, quadrature_weights, scatter_rows
from .._numerics.predictions import Pointwise
from .._numerics.progress import progress_bar
from ..dynamics import VAR
from ..registration import Aligned, IdentityRegistration, Registration
from ..registration._alignment import choose_width, elastic_distances, smooth
from .functional_ar import ScorePipeline, WholeCurves
from .shape_preserving import Fit, ShapeMethod

# The training and the test curves of a split span at most 80% of the series, so that splits can
# start at different periods. The test curves are capped, because each one costs an alignment.
_TRAIN_SHARE, _TEST_SHARE, _MOST_TESTED = 0.6, 0.2, 30
_FEWEST_PERIODS = 20  # with fewer periods, a split would have under four test curves
# Grid points for the amplitude distance: a quarter of the metric's, and enough to rank candidates.
_LATTICE_POINTS = 97
# The share by which a candidate must beat the simplest one, since the best of a dozen candidates
# wins a little by luck.
_MARGIN = 0.03
# If warping has over this multiple of the criterion without it, no other phase model is tried.
_HOPELESS = 1.1

Method = TypeVar("Method", bound=ShapeMethod)
Pair = tuple[Registration, ShapeMethod]
Summary = tuple[str, str, float, float, float, bool]


class Trial(NamedTuple):
    """One candidate and its errors on the test curves."""

    registration: Registration
    shape: ShapeMethod
    l2: float  # the root mean squared L² error
    amplitude: float  # the mean amplitude distance
    criterion: float  # the weighted geometric mean of the two

    def summary(self, chosen: bool) -> Summary:
        """Return the candidate's row in the table of trials."""
        settings = repr(self.registration), repr(self.shape.phase)
        return *settings, self.l2, self.amplitude, self.criterion, chosen


def with_gaps(aligned: Aligned, seen: Array) -> Aligned:
    """Spread the rows over the periods that were `seen`, with NaN in the missing periods."""
    return Aligned(*(scatter_rows(part, seen) for part in aligned))


@dataclass(frozen=True)
class CrossValidation:
    """The settings of the cross-validation, and the search that uses them."""

    n_splits: int
    shape_weight: float  # the weight of the amplitude distance in the criterion, from 0 to 1
    seed: int
    progress: bool

    def choose(
        self,
        registration: Registration,
        shape: Method,
        curves: Array,
        seen: Array,
        X: Array,
        context: Context,
    ) -> tuple[Registration, Method, list[Summary]]:
        """Return the chosen registration (fitted), its model (unfitted), and a row for each trial.

        `curves` has only the observed periods, which `seen` marks among all periods. With too few
        curves, or nothing to choose, the simplest candidate is returned without any trial.
        """
        registrations = registration.alternatives()
        shapes = [replace(shape, phase=phase) for phase in shape.phase.alternatives(len(curves))]
        nothing_to_choose = len(registrations) * len(shapes) == 1 or len(shape.grid) < 3
        if nothing_to_choose or len(curves) < _FEWEST_PERIODS:
            return registrations[0].fit(curves, shape.grid), shapes[0], []

        blocks = _Blocks(self._splits(seen), seen, X, context)
        tested = np.concatenate([test for _, test in blocks.splits])
        actual = scatter_rows(curves, seen)[tested, :: shape.stride]
        n_trials = len(registrations) + len(shapes) - 1
        with progress_bar(self.progress, "Choosing", total=n_trials) as bar:

            def run(pairs: list[Pair]) -> list[Trial]:
                forecasts = []
                for candidate, model in pairs:
                    if not candidate.is_fitted:
                        candidate.fit(curves, shape.grid)
                    forecasts.append(blocks.forecast(candidate, model))
                    bar.update()
                errors = self._errors(np.array(forecasts), actual, shape.grid[:: shape.stride])
                return [Trial(*pair, *row) for pair, row in zip(pairs, errors, strict=True)]

            trials = _search_in_two_stages(run, registrations, shapes)

        plainest, best = trials[0], min(trials, key=lambda trial: trial.criterion)
        chosen = best if best.criterion < (1 - _MARGIN) * plainest.criterion else plainest
        table = [trial.summary(trial is chosen) for trial in trials]
        return chosen.registration, cast(Method, chosen.shape), table

    def prefers(self, first: Pointwise, second: Pointwise, actual: Array, grid: Array) -> bool:
        """Return whether `first` has a lower criterion than `second` on the latest curves."""
        count = min(len(first), len(second), _MOST_TESTED)
        forecasts, actual = [first.mean[-count:], second.mean[-count:]], actual[-count:]
        (*_, one), (*_, other) = self._errors(np.array(forecasts), actual, grid)
        return one < other

    def _errors(self, forecasts: Array, actual: Array, grid: Array) -> list[list[float]]:
        """Return each candidate's L² error, amplitude distance and criterion."""
        l2 = np.sqrt(((forecasts - actual) ** 2 @ quadrature_weights(grid)).mean(axis=1))
        width = choose_width(actual)  # unsmoothed noise would dominate the slopes
        shapes = smooth(actual, width), smooth(forecasts, width)
        amplitude = elastic_distances(*shapes, grid, _LATTICE_POINTS)[0].mean(axis=1)  # section 4.3
        criterion = l2 ** (1 - self.shape_weight) * amplitude**self.shape_weight
        return np.stack([l2, amplitude, criterion], axis=1).tolist()

    def _splits(self, seen: Array) -> list[tuple[slice, Array]]:
        """Return the training blocks, each with the observed periods on which it is tested.

        The possible starts are cut into equal strata and one is drawn from each, so that the blocks
        cover the series.
        """
        rows = np.flatnonzero(seen)
        n_train = int(_TRAIN_SHARE * len(rows))
        n_test = min(int(_TEST_SHARE * len(rows)), _MOST_TESTED)
        draws = np.arange(self.n_splits) + np.random.default_rng(self.seed).random(self.n_splits)
        starts = (draws / self.n_splits * (len(rows) - n_train - n_test + 1)).astype(int)
        return [
            (slice(rows[start], rows[start + n_train - 1] + 1), rows[start + n_train :][:n_test])
            for start in np.unique(starts)
        ]


def _does_warp(registration: Registration) -> bool:
    return not isinstance(registration, IdentityRegistration)


def _search_in_two_stages(
    run: Callable[[list[Pair]], list[Trial]],
    registrations: list[Registration],
    shapes: Sequence[ShapeMethod],
) -> list[Trial]:
    """Try every registration with one phase model, then the other phase models.

    The second stage uses the best registration that warps. Both lists have the simplest first.
    """
    plainest, middling = shapes[0], shapes[min(2, len(shapes) - 1)]
    trials = run([(each, middling if _does_warp(each) else plainest) for each in registrations])
    warped = [trial for trial in trials if _does_warp(trial.registration)]
    if not warped or len(shapes) == 1:
        return trials
    leader = min(warped, key=lambda trial: trial.criterion)
    if not leader.criterion <= _HOPELESS * trials[0].criterion:
        return trials
    return trials + run([(leader.registration, other) for other in shapes if other is not middling])


class _Blocks:
    """Forecasts the test curves of every split, and caches the fits that candidates share."""

    def __init__(
        self, splits: list[tuple[slice, Array]], seen: Array, X: Array, context: Context
    ) -> None:
        self.splits, self.seen, self.X, self.context = splits, seen, X, context
        self.fitted: dict[tuple[int, int], list[Fit]] = defaultdict(list)
        self.settled: dict[int, ScorePipeline | WholeCurves] = {}

    def forecast(self, registration: Registration, shape: ShapeMethod) -> Array:
        """Fit a candidate to each training block, and stack its one-step test forecasts."""
        aligned = with_gaps(Aligned(registration.amplitudes_, registration.warps_), self.seen)
        key, forecasts = id(registration), []
        for train, test in self.splits:
            shape = replace(shape, amplitude=self.settled.get(key, shape.amplitude))
            known = Aligned(*(part[train] for part in aligned))
            earlier = self.fitted[key, train.start]
            earlier.append(shape.fit(known, self.X[train], self.context, earlier))
            model, state, _ = earlier[-1]
            if key not in self.settled:
                self.settled[key] = _with_fixed_orders(model.amplitude)
            span, rows = slice(train.stop, test[-1] + 1), test - train.stop
            parts = model.track(Aligned(*(part[span] for part in aligned)), self.X[span], state)[1]
            forecasts.append(model.curves(parts)[rows])
        return np.vstack(forecasts)


def _with_fixed_orders(model: ScorePipeline | WholeCurves) -> ScorePipeline | WholeCurves:
    """Fix the order, dimension and season that a VAR chose, so that later blocks reuse them."""
    var = model.dynamics
    if not isinstance(var, VAR):
        return model
    chosen = {"order": var.order_, "dimension": var.dimension_, "sp": var.sp_}
    return replace(model, dynamics=fresh(var).set_params(**chosen))
