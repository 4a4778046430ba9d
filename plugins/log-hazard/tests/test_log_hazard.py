import numpy as np
import pandas as pd
import pytest
from distforecasters_log_hazard import LogHazard
from scipy.integrate import cumulative_trapezoid
from scipy.stats import weibull_min

from distforecasters import DensityForecaster, registry
from distforecasters.testing import ComponentError, check_component

GRID = np.linspace(0, 1, 501)


def test_it_is_registered_and_keeps_the_contract():
    assert registry.get("transformer", "log-hazard") is LogHazard
    check_component(LogHazard)


def test_closed_form_for_a_linear_density():
    density = 2 * GRID[None]
    curve = LogHazard(mixing=0.5).fit(density, GRID).transform(density)[0]
    x = GRID[: len(curve)]
    np.testing.assert_allclose(curve, np.log((x + 0.5) / (1 - x**2 / 2 - x / 2)), atol=1e-9)


def test_it_works_alone_on_a_grid_of_ages():
    ages, counts = 15 + 34 * GRID, 100 * (1 + GRID[None])
    hazard = LogHazard().fit(counts, ages)
    back = hazard.inverse_transform(hazard.transform(counts))
    np.testing.assert_allclose(back, counts / np.trapezoid(counts, ages), rtol=0.02)


def test_it_forecasts_waiting_times():
    law = weibull_min(1.5, scale=4)
    y = pd.DataFrame(law.rvs((60, 300), random_state=0))
    forecaster = DensityForecaster("samples", transformer="log-hazard", bounds=(0, None)).fit(y)
    levels = [0.1, 0.5, 0.9]
    quantiles = forecaster.predict_quantiles(1, alpha=levels).iloc[0, :3]
    np.testing.assert_allclose(quantiles, law.ppf(levels), atol=0.2)


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="delta"):
        LogHazard(delta=0).fit(np.ones((1, 501)), GRID).transform(np.ones((1, 501)))


class NoJacobian(LogHazard):
    """Takes the survival function for the density, without the factor h."""

    def inverse_transform(self, curves):
        hazard = np.exp(np.minimum(curves, 50))
        hazard = np.pad(hazard, [(0, 0), (0, len(self.grid_) - curves.shape[1])], "edge")
        return self.normalise(np.exp(-cumulative_trapezoid(hazard, self.grid_, initial=0)))


class NoCellWidth(LogHazard):
    def transform(self, densities):
        return super().transform(densities) - np.log(self.grid_[1])


class FixedGrid(LogHazard):
    def fit(self, densities, grid):
        return super().fit(densities, np.linspace(0, 1, 257))


class FixedStep(LogHazard):
    def normalise(self, heights):
        heights = super().normalise(heights)
        return heights / np.trapezoid(heights, dx=1 / 256)[:, None]


class StaysMixed(LogHazard):
    def inverse_transform(self, curves):
        return 0.95 * super().inverse_transform(curves) + 0.05


class Shifted(LogHazard):
    def inverse_transform(self, curves):
        return self.normalise(np.roll(super().inverse_transform(curves), 2, axis=1))


class Overflows(LogHazard):
    def inverse_transform(self, curves):
        peak = np.exp(curves).max(axis=1, keepdims=True)
        return super().inverse_transform(curves) * peak / peak


@pytest.mark.parametrize(
    ("broken", "advice"),
    [
        (NoJacobian, "Jacobian"),
        (NoCellWidth, "cell width"),
        (FixedGrid, "257 worked"),
        (FixedStep, "257 worked"),
        (StaysMixed, "cdf is biased"),
        (Shifted, "cdf is biased"),
        (Overflows, "overflow exp"),
    ],
)
def test_the_kit_names_typical_faults(broken, advice):
    with pytest.raises(ComponentError, match=advice):
        check_component(broken)
