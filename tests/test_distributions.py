import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from skpro.utils import check_estimator
from sktime.performance_metrics.forecasting.probabilistic import CRPS

from distforecasters.distributions import GriddedDistribution, MixedDistribution


@pytest.mark.parametrize("cls", [GriddedDistribution, MixedDistribution])
def test_skpro_checks(cls):
    results = check_estimator(cls, raise_exceptions=True, verbose=False)
    assert set(results.values()) == {"PASSED"}


def test_a_triangle_matches_scipy():
    ours, law = GriddedDistribution([1, 2, 5], [0, 7, 0]), stats.triang(0.25, 1, 4)
    for x in (0.5, 1.3, 2.0, 4.1, 6.0):
        assert ours.pdf(x) == pytest.approx(law.pdf(x))
        assert ours.cdf(x) == pytest.approx(law.cdf(x))
        distance = integrate.quad(lambda z, x=x: abs(z - x) * law.pdf(z), 1, 5, points=[2, x])[0]
        assert ours.energy(x) == pytest.approx(distance)
    for p in (0.0, 0.1, 0.25, 0.9):
        assert ours.ppf(p) == pytest.approx(law.ppf(p))
    assert (ours.mean(), ours.var()) == pytest.approx((law.mean(), law.var()))
    np.random.seed(0)  # noqa: NPY002
    assert stats.kstest(ours.sample(2000)[0], law.cdf).pvalue > 0.01


def test_the_energy_of_a_uniform_is_a_third():
    assert GriddedDistribution([0, 1], [1, 1]).energy() == pytest.approx(1 / 3)


def test_crps_in_sktime_slices_rows_and_not_the_grid():
    two = GriddedDistribution([[0, 1], [0, 2]], [[1, 1], [1, 1]])
    assert CRPS()(pd.DataFrame([0.0, 0.0]), two) == pytest.approx((1 / 3 + 2 / 3) / 2)
    assert two.iloc[[1]].mean().iloc[0, 0] == pytest.approx(1)


@given(
    st.lists(st.tuples(st.floats(0.01, 5), st.floats(0, 9)), min_size=2, max_size=12),
    st.floats(0.001, 0.999),
)
def test_the_cdf_undoes_the_quantile(points, level):
    steps, heights = np.array(points).T
    heights[0] += 0.1
    distribution = GriddedDistribution(np.cumsum(steps), heights)
    assert distribution.cdf(distribution.ppf(level)) == pytest.approx(level, abs=1e-9)


@pytest.mark.parametrize(
    ("grid", "density"), [([1, 0], [1, 1]), ([0, 1], [0, 0]), ([0, 1], [2, -1]), ([0], [1])]
)
def test_invalid_input_is_refused(grid, density):
    with pytest.raises(ValueError, match=r"grid|density"):
        GriddedDistribution(grid, density)


@given(
    st.lists(st.floats(0, 1), min_size=4, max_size=4),
    st.lists(st.sampled_from([0.0, 0.1, 2.0]), min_size=4, max_size=4).filter(any),
    st.sampled_from([-1.0, 0.0, 0.4, 1.0, 2.5, 3.0, 4.0, 6.0]),
)
def test_any_mix_of_masses_and_a_density_agrees_with_brute_force(heights, masses, x):
    grid = np.array([0.0, 1, 3, 4])
    law = MixedDistribution(grid, heights, masses)
    cells = np.arange(0.0005, 4, 0.001)
    points = np.r_[cells, grid]
    weights = np.r_[np.interp(cells, grid, heights) * 0.001, masses]
    weights /= weights.sum()
    mean = weights @ points
    assert (law.mean(), law.var()) == pytest.approx(
        (mean, weights @ (points - mean) ** 2), abs=1e-4
    )
    assert law.cdf(x) == pytest.approx(weights[points <= x].sum(), abs=1e-6)
    assert law.pmf(x) == pytest.approx(weights[points == x].sum(), abs=1e-9)
    assert law.energy(x) == pytest.approx(weights @ np.abs(points - x), abs=1e-4)
    order = np.argsort(points)
    below = np.cumsum(weights[order])[:-1]
    assert law.energy() == pytest.approx(
        2 * np.diff(points[order]) @ (below * (1 - below)), abs=1e-3
    )
    for level in (0.013, 0.37, 0.91):
        quantile = law.ppf(level)
        assert law.cdf(quantile) - law.pmf(quantile) - 1e-9 <= level <= law.cdf(quantile) + 1e-9
    np.random.seed(0)  # noqa: NPY002
    assert (law.sample(1000)[0] <= x).mean() == pytest.approx(law.cdf(x), abs=0.06)


def test_a_mask_selects_its_rows():
    three = GriddedDistribution([[0, 1], [0, 2], [0, 4]], np.ones((3, 2)))
    np.testing.assert_allclose(three.loc[np.array([True, False, True])].mean(), [[0.5], [2]])
