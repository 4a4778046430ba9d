import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from distforecasters.transformers import CLR, LQD, Quantile, SquareRoot

GRID = np.linspace(0, 1, 513)
KNOWN = {
    "bell": stats.beta(14, 12).pdf(GRID),
    "skewed": stats.beta(1, 4).pdf(GRID),
    "gap": stats.beta(4, 4, 0, 0.3).pdf(GRID) / 2 + stats.beta(4, 4, 0.7, 0.3).pdf(GRID) / 2,
}
ALL = [LQD(), LQD(0.1), CLR(), Quantile(), SquareRoot()]


def test_lqd_of_a_truncated_exponential_has_its_closed_form():
    density = stats.truncexpon(2, scale=0.5).pdf(GRID)[None]
    curve = LQD(mixing=0).fit(density, GRID).transform(density)[0]
    mass = 1 - np.exp(-2)
    np.testing.assert_allclose(curve, np.log(mass / 2 / (1 - mass * GRID)), atol=4e-3)


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("transformer", ALL, ids=repr)
def test_round_trip(transformer, name):
    density = KNOWN[name][None]
    transformer = transformer.clone().fit(density, GRID)
    back = transformer.inverse_transform(transformer.transform(density))
    assert np.trapezoid(np.abs(back - density), GRID)[0] < 0.025


def test_quantile_curves_measure_wasserstein_distance():
    pair = stats.norm.pdf(GRID, [[0.4], [0.6]], [[0.05], [0.08]])
    curves = Quantile().fit(pair, GRID).transform(pair)
    distance = np.sqrt(np.mean((curves[0] - curves[1]) ** 2))
    assert distance == pytest.approx(np.hypot(0.2, 0.03), rel=1e-3)


@given(st.sampled_from(ALL), st.integers(0, 1000), st.sampled_from([0, 0.1, 10, 1e4]))
def test_any_curve_maps_to_a_density(transformer, seed, size):
    curves = size * np.random.default_rng(seed).normal(size=(2, len(GRID))).cumsum(axis=1)
    back = transformer.clone().fit(KNOWN["bell"][None], GRID).inverse_transform(curves)
    assert (back >= 0).all()
    np.testing.assert_allclose(np.trapezoid(back, GRID), 1)
