"""The additive part of `KernelRegression`, with its choice of drivers and of scale."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._core.lockstep import batched
from ._cellwise import Cellwise, folds_of, trial_loss
from ._recent import Recent, Scale, Window
from ._terms import DriverTerms, own_terms, season_terms
from ._windowed import Cases

_MOST_TERMS = 250  # from drivers: six curves, or sixty flags
_TRIAL_ROWS = 364  # the latest, on which the two scales are compared
_TAMING_LEAD = 0.02  # a calm year does not show what the next spike would cost without taming


@dataclass(frozen=True, eq=False)
class Additive:
    scale: Scale
    drivers: list[DriverTerms]
    cellwise: Cellwise
    trained: range  # the times of the training cases

    @classmethod
    def fit(cls, cases: Cases, window: Window) -> tuple["Additive", Recent, Array]:
        """The model, what its scale reads from the cases, and their out-of-fold forecasts on it."""
        tamed, plain = Scale.learn(cases.rows, cases.targets, window)
        drivers, driver_terms = _useful_drivers(cases, *tamed)
        errors = [_trial_error(cases, *option, driver_terms) for option in (tamed, plain)]
        scale, recent = plain if errors[1] < (1 - _TAMING_LEAD) * errors[0] else tamed
        cellwise, forecasts = _fit_cells(cases, scale, recent, driver_terms)
        model = cls(scale, drivers, cellwise, range(cases.times[0], cases.times[-1] + 1))
        return model, recent, forecasts

    def predict(self, recent: Recent, drivers: Array, times: Array) -> Array:
        """On the cases' own scales."""
        terms = _own(recent, times, self.scale.window)
        for driver in self.drivers:
            terms += driver.terms(drivers, self.scale.window)
        trained = (self.trained.start <= times) & (times < self.trained.stop)
        return self.cellwise.predict(terms, np.where(trained, folds_of(times), -1))


def _own(recent: Recent, times: Array, window: Window) -> list[Array]:
    return own_terms(recent, season_terms(times, window.period))


def _useful_drivers(
    cases: Cases, scale: Scale, recent: Recent
) -> tuple[list[DriverTerms], list[Array]]:
    """Those that improve on the series' own past, the best first; and all their terms."""
    if not cases.drivers.shape[1]:
        return [], []
    own, goal = _own(recent, cases.times, scale.window), scale.forward(cases.targets, recent.frame)

    alone, useful = trial_loss(own, goal, cases.weights, cases.times), []
    for column in range(cases.drivers.shape[1]):
        driver = DriverTerms.of(cases.drivers, column)
        terms = driver.terms(cases.drivers, scale.window)
        if (with_it := trial_loss(own + terms, goal, cases.weights, cases.times)) < alone:
            useful.append((with_it, driver, terms))
        useful.sort(key=lambda entry: entry[0])
        while sum(len(terms) for _, _, terms in useful) > _MOST_TERMS:
            useful.pop()
    return [driver for _, driver, _ in useful], [term for _, _, terms in useful for term in terms]


@batched
def _fit_cells(
    cases: Cases, scale: Scale, recent: Recent, driver_terms: list[Array]
) -> tuple[Cellwise, Array]:
    terms = _own(recent, cases.times, scale.window) + driver_terms
    goal = scale.forward(cases.targets, recent.frame)
    cellwise = Cellwise.fit(terms, goal, cases.weights, cases.times)
    return cellwise, cellwise.predict(terms, folds_of(cases.times))


@batched
def _trial_error(cases: Cases, scale: Scale, recent: Recent, driver_terms: list[Array]) -> Array:
    """The absolute error on the latest cases, in the units of the data."""
    rows = slice(-_TRIAL_ROWS, None)
    recent, times, weights = recent.of_cases(rows), cases.times[rows], cases.weights[..., rows]
    terms = _own(recent, times, scale.window) + [term[..., rows, :] for term in driver_terms]
    targets = cases.targets[..., rows, :]
    fit = Cellwise.fit(terms, scale.forward(targets, recent.frame), weights, times, coarse=True)
    forecasts = scale.back(fit.predict(terms, folds_of(times)), recent.frame)
    return np.vecdot(weights, np.abs(forecasts - targets).mean(axis=-1))
