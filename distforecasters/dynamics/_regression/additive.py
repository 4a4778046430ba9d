"""The additive part of `KernelRegression`, with its choice of drivers and of scale.

Each cell is a sum of linear splines (Hastie and Tibshirani 1990). Both choices are made by
cross-validation.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.validation import Folds
from .features import DriverTerms, Terms, own_terms
from .moving_scale import Frame, MovingScale, Recent, Window
from .varying_coefficients import COARSE, FINE, VaryingCoefficients, cross_validated_loss
from .windowed import Cases

_MOST_TERMS = 250  # from drivers: six curves, or sixty flags
_TRIAL_ROWS = 364  # the latest, on which the two scales are compared: a year shows every season
_ASINH_LEAD = 0.02  # a calm year does not show what the next spike would cost without the transform


@dataclass(frozen=True, eq=False)
class Additive:
    scale: MovingScale
    drivers: list[DriverTerms]
    regression: VaryingCoefficients
    trained: range  # the times of the training cases
    folds: Folds

    @classmethod
    def fit(cls, cases: Cases, window: Window) -> tuple["Additive", Recent, Array]:
        """The model, what its scale reads from the cases, and their out-of-fold forecasts on it."""
        options = MovingScale.learn(cases.rows, window)
        owns = [own_terms(recent, cases.times, window) for _, recent in options]
        goals = [scale.forward(cases.targets, recent.frame) for scale, recent in options]
        drivers, driver_terms = _useful_drivers(cases, window, owns[0], goals[0])
        with_asinh, without = (
            _trial_error(cases, scale, recent.frame, own + driver_terms, goal)
            for (scale, recent), own, goal in zip(options, owns, goals, strict=True)
        )
        best = int(without < (1 - _ASINH_LEAD) * with_asinh)
        (scale, recent), terms = options[best], owns[best] + driver_terms
        folds, trained = cases.folds.of(cases.times), range(cases.times[0], cases.times[-1] + 1)
        regression = VaryingCoefficients.fit(terms, goals[best], cases.weights, folds, FINE)
        model = cls(scale, drivers, regression, trained, cases.folds)
        return model, recent, regression.predict(terms, folds)

    def predict(self, recent: Recent, drivers: Array, times: Array) -> Array:
        """On the cases' own scales."""
        terms = own_terms(recent, times, self.scale.window)
        for driver in self.drivers:
            terms += driver.terms(drivers, self.scale.window)
        trained = (self.trained.start <= times) & (times < self.trained.stop)
        return self.regression.predict(terms, np.where(trained, self.folds.of(times), -1))


def _useful_drivers(
    cases: Cases, window: Window, own: Terms, goal: Array
) -> tuple[list[DriverTerms], Terms]:
    """Those that improve on the series' own past, the best first; and all their terms."""
    if not cases.drivers.shape[1]:
        return [], []
    given = goal, cases.weights, cases.folds.of(cases.times)
    alone, useful = cross_validated_loss(own, *given), []
    for column in range(cases.drivers.shape[1]):
        driver = DriverTerms.of(cases.drivers, column)
        terms = driver.terms(cases.drivers, window)
        if (with_it := cross_validated_loss(own + terms, *given)) < alone:
            useful.append((with_it, driver, terms))
        useful.sort(key=lambda entry: entry[0])
        while sum(len(terms) for _, _, terms in useful) > _MOST_TERMS:
            useful.pop()
    return [driver for _, driver, _ in useful], [term for _, _, terms in useful for term in terms]


def _trial_error(
    cases: Cases, scale: MovingScale, frame: Frame, terms: Terms, goal: Array
) -> float:
    """The absolute error on the latest cases, in the units of the data."""
    late = slice(-_TRIAL_ROWS, None)
    terms, folds = [block[:, late] for block in terms], cases.folds.of(cases.times[late])
    regression = VaryingCoefficients.fit(terms, goal[late], cases.weights[late], folds, COARSE)
    forecasts = scale.back(regression.predict(terms, folds), Frame(*(part[late] for part in frame)))
    return float((cases.weights[late] @ np.abs(forecasts - cases.targets[late])).sum())
