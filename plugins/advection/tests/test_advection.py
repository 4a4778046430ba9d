import numpy as np
import pandas as pd
import pytest
from distforecasters_advection import Advection

from distforecasters import CurveForecaster, registry
from distforecasters.testing import check_component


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
