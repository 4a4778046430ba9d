import numpy as np
import pandas as pd
import pytest
from scipy import stats
from skpro.distributions import Normal

from distforecasters import metrics
from distforecasters.distributions import GriddedDistribution

X = np.linspace(-9, 10, 1901)
FIRST, SECOND = (pd.DataFrame([stats.norm(mean).pdf(X)], columns=X) for mean in (0, 1))
MIDDLE = (FIRST.iloc[0] + SECOND.iloc[0]) / 2


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        (metrics.Wasserstein1, 1),
        (metrics.Wasserstein2, 1),
        (metrics.KullbackLeibler, 0.5),
        (metrics.Hellinger, np.sqrt(1 - np.exp(-1 / 8))),
        (metrics.DensityL1, 2 * (2 * stats.norm.cdf(0.5) - 1)),
        (metrics.DensityL2, np.sqrt((1 - np.exp(-1 / 4)) / np.sqrt(np.pi))),
        (metrics.Cramer, stats.foldnorm(0.5**0.5, scale=2**0.5).mean() - 2 / np.sqrt(np.pi)),
        (metrics.JensenShannon, stats.entropy(FIRST.iloc[0], MIDDLE)),
    ],
)
def test_density_metrics_on_two_normals(metric, expected):
    assert metric()(FIRST, 5 * SECOND) == pytest.approx(expected, rel=1e-3)
    assert metric()(FIRST, FIRST) == pytest.approx(0, abs=1e-9)


def test_uneven_bins_compare_counts_with_heights():
    bins = pd.IntervalIndex.from_breaks([0, 1, 4])
    counts, heights = pd.DataFrame([[10, 30]], columns=bins), pd.DataFrame([[0.25] * 2], None, bins)
    assert metrics.Cramer()(counts, heights) == pytest.approx(0, abs=1e-12)


def test_different_grids_are_refused():
    with pytest.raises(ValueError, match="same grid"):
        metrics.Cramer()(FIRST, SECOND.set_axis(X + 1, axis=1))


@pytest.mark.parametrize("gridded", [True, False])
def test_sample_scores_mask_the_padding(gridded):
    y = pd.DataFrame([[0.3, -1.0, np.nan], [2.0, np.nan, np.nan], [np.nan] * 3])
    forecast = Normal(0, 1, y.index, y.columns)
    if gridded:
        forecast = GriddedDistribution(X, np.tile(stats.norm.pdf(X), (3, 1)), y.index, y.columns)
    crps = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    assert metrics.SampleCRPS()(y, forecast) == pytest.approx(crps.mean(axis=1).mean(), rel=1e-4)
    logs = -pd.DataFrame(stats.norm.logpdf(y)).mean(axis=1)
    np.testing.assert_allclose(metrics.SampleLogScore(by_index=True)(y, forecast), logs, rtol=1e-4)


def test_curve_metrics_separate_shape_from_timing():
    t = np.linspace(0, 1, 201)
    warp = np.expm1(t) / np.expm1(1)
    curve, later, other = (
        pd.DataFrame([np.sin(2 * np.pi * x)], columns=t) for x in (t, warp, 2 * t)
    )
    angle = np.arccos(np.trapezoid(np.sqrt(np.exp(t) / np.expm1(1)), t))
    assert metrics.AmplitudeDistance()(curve, 3 * later + 5) < 0.04
    assert metrics.AmplitudeDistance()(curve, other) > 0.5
    assert metrics.PhaseDistance()(curve, later) == pytest.approx(angle, abs=0.015)
    assert metrics.PhaseDistance()(curve, curve) == pytest.approx(0, abs=1e-9)
    assert metrics.FunctionalL2()(curve, 0 * curve) == pytest.approx(0.5**0.5)
