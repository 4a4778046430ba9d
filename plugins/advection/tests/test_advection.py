import numpy as np
import pandas as pd
import pytest
from distforecasters_advection import Advection

from distforecasters import CurveForecaster, registry
from distforecasters.members import Pointwise
from distforecasters.testing import ComponentError, check_component


def travelling(n_periods, shift=3, persistence=0.9):
    rows = np.random.default_rng(0).normal(size=(n_periods, 48))
    for t in range(1, n_periods):
        rows[t] += persistence * np.roll(rows[t - 1], shift)
    return pd.DataFrame(rows)


def test_it_is_registered_and_keeps_the_contract():
    assert registry.get("member", "advection") is Advection
    check_component(Advection)


def test_it_wins_where_patterns_travel_and_gets_honest_bands():
    y = travelling(300)
    fitted = CurveForecaster(partner=[True, "advection"]).fit(y[:100])
    assert fitted.members_.weight["Advection"] > 0.9
    assert fitted.partner_.shift_ == 3
    fitted.update(y[100:], update_params=False)
    fh, actual = range(-199, 1), y[100:].to_numpy()
    assert np.std(fitted.predict(fh).to_numpy() - actual) < 1.05  # the shocks have 1
    bands = fitted.predict_interval(fh, coverage=0.9).to_numpy()
    inside = (bands[:, ::2] <= actual) & (actual <= bands[:, 1::2])
    assert inside.mean() == pytest.approx(0.9, abs=0.03)


def test_it_loses_where_nothing_travels():
    days = np.arange(120)[:, None]
    y = travelling(120, persistence=0) + 5 * (days % 7 == 0) * np.linspace(0, 2, 48)
    assert CurveForecaster(partner=[True, "advection"]).fit(y).members_.weight["Advection"] < 0.05


def test_bad_parameters_are_named():
    with pytest.warns(UserWarning, match="max_shift"):
        CurveForecaster(partner=Advection(-1)).fit(travelling(30))


class Deviations(Advection):
    def forecast(self, state, steps, X):
        forecast = super().forecast(state, steps, X)
        return Pointwise(forecast.mean, np.sqrt(forecast.variance))


class FlatVariance(Advection):
    def forecast(self, state, steps, X):
        mean = super().forecast(state, steps, X).mean
        return Pointwise(mean, np.full_like(mean, self.variance_))


class AlwaysOneStep(Advection):
    def forecast(self, state, steps, X):
        return super().forecast(state, np.ones_like(steps), X)


class CountsSteps(Advection):
    def forecast(self, state, steps, X):
        return super().forecast(state, np.arange(1, len(steps) + 1), X)


class SharedState(Advection):
    latest = None

    def observe(self, rows, X, state=None):
        SharedState.latest = super().observe(rows, X, state)
        return SharedState.latest

    def forecast(self, state, steps, X):
        return super().forecast(SharedState.latest, steps, X)


class ForgetsState(Advection):
    def observe(self, rows, X, state=None):
        return super().observe(rows, X)


class LooksAhead(Advection):
    def track(self, rows, X, state=None):
        state, forecasts = super().track(rows, X, state)
        return state, forecasts[np.minimum(np.arange(len(rows)) + 1, len(rows) - 1)]


@pytest.mark.parametrize(
    ("broken", "advice"),
    [
        (Deviations, "standard deviations in place of variances"),
        (FlatVariance, "errors grow .* as much as the variances"),
        (AlwaysOneStep, "follow the horizon"),
        (CountsSteps, "the horizons in steps"),
        (SharedState, "not in the class"),
        (ForgetsState, "two parts"),
        (LooksAhead, "from the rows before it"),
    ],
)
def test_the_kit_names_typical_faults(broken, advice):
    with pytest.raises(ComponentError, match=advice):
        check_component(broken)
