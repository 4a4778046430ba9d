import numpy as np
import pandas as pd
import pytest
from distforecasters_log_hazard import LogHazard
from scipy.stats import weibull_min

from distforecasters import DensityForecaster, registry
from distforecasters.testing import check_component

GRID = np.linspace(0, 1, 501)


def test_it_is_registered_and_keeps_the_contract():
    assert registry.get("transformer", "log-hazard") is LogHazard
    check_component(LogHazard)


def test_closed_form_for_a_linear_density():
    density = 2 * GRID[None]
    curve = LogHazard(mixing=0.5).fit(density, GRID).transform(density)[0]
    x = GRID[: len(curve)]
    np.testing.assert_allclose(curve, np.log((x + 0.5) / (1 - x**2 / 2 - x / 2)), atol=1e-9)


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
