"""What must hold on any series, however it is shaped."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

LEVELS = np.r_[1e-4, np.arange(0.005, 1, 0.01), 1 - 1e-4]
STEPS = [1, 12]
GRID = np.linspace(0, 1, 12)


def skewed(random, shape):
    return random.lognormal(random.normal(0, 0.5, (shape[0], 1)), random.uniform(0.5, 2), shape)


def zero_heavy(random, shape):
    return random.gamma(1, 5, shape) * (random.random(shape) < random.uniform(0.15, 0.5))


def spiky(random, shape):
    spikes = random.random(shape) < random.uniform(1, 8) / np.prod(shape)
    return random.gamma(50, 1, shape) * np.where(spikes, 10 ** random.uniform(1, 4, shape), 1)


def cumulative(random, shape):
    wave = stats.norm.pdf(np.linspace(0, 1, shape[0]), random.uniform(0.4, 1.3), 0.15)
    return random.gamma(3, wave[:, None] + 1e-3, shape).cumsum(axis=0)


def stepped(random, shape):
    is_late = np.arange(shape[0])[:, None] >= shape[0] - random.integers(1, 20)
    return random.gamma(200, 1, shape) * np.where(is_late, 10 ** random.uniform(-2, 2), 1)


def timetabled(random, shape):
    return np.resize(random.gamma(3, 5, (7, shape[1])), shape)


def repriced(random, shape):
    is_late = np.arange(shape[0])[:, None] >= shape[0] - random.integers(8, 20)
    return random.gamma(50, 1, shape[1]) * np.where(is_late, random.uniform(1.1, 2), 1)


def reset(random, shape):
    totals, start = random.gamma(50, 1, shape).cumsum(axis=0), shape[0] - random.integers(8, 20)
    return np.vstack([totals[:start], totals[start:] - totals[start - 1]])


SHAPES = [skewed, zero_heavy, spiky, cumulative, stepped, timetabled, repriced, reset]


def like(example, model, shape, random):
    """Data of that shape, in the form that the forecaster takes."""
    if example.ndim == 1:
        return pd.Series(shape(random, (random.integers(30, 90), 1))[:, 0])
    size = random.integers(25, 50), len(GRID)
    if getattr(model, "observations", None) != "densities":
        return pd.DataFrame(shape(random, size), columns=GRID)
    draws = np.arcsinh(shape(random, (size[0], 100)))
    edges = np.unique(np.quantile(draws, GRID))
    counts = [np.histogram(row, edges)[0] for row in draws]
    return pd.DataFrame(counts, columns=pd.IntervalIndex.from_breaks(edges))


def in_other_unit(y, unit):
    if not isinstance(bins := getattr(y, "columns", None), pd.IntervalIndex):
        return y * unit
    return y.set_axis(pd.IntervalIndex.from_arrays(bins.left * unit, bins.right * unit), axis=1)


def forecast(model, y):
    """Quantiles (steps, cells, levels) and means, with the last rows taken in by an update."""
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", "The model's forecast lies far outside")
        model = model.clone().fit(y[:-3]).update(y[-3:], update_params=False)
        is_density = getattr(model, "observations", None) == "densities"
        distribution = (model.predict_distribution if is_density else model.predict_proba)(STEPS)
        means = distribution.mean() if is_density else model.predict(STEPS)
    quantiles = distribution.quantile(list(LEVELS)).to_numpy()
    return quantiles.reshape(len(STEPS), -1, len(LEVELS)), means.to_numpy().reshape(2, -1)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=2, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 2**32))
def test_forecasts_are_sane_and_do_not_depend_on_the_unit(case, shape, seed):
    model, example = case
    y = like(example, model, shape, np.random.default_rng(seed))
    quantiles, means = forecast(model, y)
    assert np.isfinite(quantiles).all() and (np.diff(quantiles) >= 0).all()
    assert quantiles.min() >= 0
    # A mean lies between the sums of the quantiles at the left and at the right of each step.
    least, most = quantiles[..., :-1] @ np.diff(LEVELS), quantiles[..., 1:] @ np.diff(LEVELS)
    slack = 0.02 * most + 1e-3 * most.max()
    assert (least - slack <= means).all() and (means <= most + slack).all()

    # Hypothesis begins with the seed 0, so the shapes take turns at the extreme units.
    unit = [1e-15, 3.6, 1e15][(seed + SHAPES.index(shape)) % 3]
    others = forecast(model, in_other_unit(y, unit))[0] / unit
    central = quantiles[..., 5:-5]
    np.testing.assert_allclose(others[..., 5:-5], central, rtol=0.02, atol=0.02 * np.ptp(central))
