import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from distforecasters.estimators import KernelDensity


def estimate(samples, bounds=(-np.inf, np.inf), **parameters):
    samples = np.atleast_2d(samples)
    return KernelDensity(**parameters).fit(samples, bounds).transform(samples)


def test_it_matches_scipy_also_across_a_gap(random):
    samples = np.r_[random.normal(size=200), random.normal(500, 1, 100)]
    x = np.r_[np.linspace(-4, 4, 50), 250, np.linspace(496, 504, 50)]
    exact = stats.gaussian_kde(samples, 0.4 / samples.std(ddof=1))(x)
    np.testing.assert_allclose(estimate(samples, bandwidth=0.4).pdf(x)[0], exact, atol=1e-3)


def test_a_bound_reflects(random):
    samples, x = random.exponential(size=500), np.linspace(0, 4, 41)
    exact = stats.norm.pdf(x[:, None], np.r_[samples, -samples], 0.2).mean(axis=1) * 2
    density = estimate(samples, (0, np.inf), bandwidth=0.2)
    np.testing.assert_allclose(density.pdf(x)[0], exact, atol=3e-3)
    assert density.cdf([0])[0, 0] == 0


@pytest.mark.parametrize("outlier", [1e9, -1e9])
def test_an_outlier_costs_the_bulk_nothing(random, outlier):
    samples, x = random.normal(size=300), np.linspace(-3, 3, 31)
    clean, spoilt = (estimate(s, bandwidth=0.3).pdf(x) for s in (samples, np.r_[samples, outlier]))
    np.testing.assert_allclose(spoilt, clean, atol=3e-3)


def test_ties_give_a_narrow_peak(random):
    samples = random.normal(size=(5, 50))
    samples[0], samples[1, 1:], samples[2, 5:] = 2.0, np.nan, 1.0
    spreads = np.diff(estimate(samples).ppf([0.25, 0.75]))[:, 0]
    assert (spreads[:3] > 0).all() and (spreads[:3] < 0.2 * spreads[3]).all()


def test_the_automatic_bandwidth_keeps_separate_peaks(random):
    samples = random.normal(random.choice([0, 10, 20], (20, 300)), 0.3)
    auto, rule = (
        np.diff(estimate(samples, bandwidth=b).cdf([3, 7])) for b in ("auto", "silverman")
    )
    assert auto.mean() < 0.002 and rule.mean() > 0.03


@given(st.lists(st.floats(-1e6, 1e6).map(lambda x: round(x, 3)), min_size=1, max_size=30))
def test_any_samples_give_a_density_around_them(samples):
    density = estimate(samples)
    assert np.trapezoid(density.heights, density.grid)[0] == pytest.approx(1)
    assert (density.heights >= 0).all() and (np.diff(density.grid) >= 0).all()
    assert density.grid.min() < min(samples) and max(samples) < density.grid.max()
