import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline
from statsmodels.stats.sandwich_covariance import S_hac_simple

from distforecasters.reducers import FPCA, PLS, DynamicFPCA, RecencyFPCA, RobustFPCA, SplineReducer

GRID = np.linspace(0, 1, 200) ** 2
MODES = np.sqrt(2) * np.sin(np.pi * np.outer([1, 2, 3], GRID))


@pytest.mark.parametrize("n_curves", [100, 4000])
def test_fpca_finds_known_modes_on_an_uneven_grid(random, n_curves):
    scores = np.linalg.qr(np.c_[np.ones(n_curves), random.normal(size=(n_curves, 3))]).Q[:, 1:]
    curves = 5 + (np.sqrt(n_curves) * scores * [3, 2, 1]) @ MODES
    fpca = FPCA(10).fit(curves, 7 + 4 * GRID)
    np.testing.assert_allclose(fpca.explained_variance_, [9, 4, 1], rtol=2e-3)
    np.testing.assert_allclose(np.abs(fpca.components_), np.abs(MODES), atol=5e-3)
    np.testing.assert_allclose(fpca.inverse_transform(fpca.transform(curves)), curves)
    assert [len(FPCA(s).fit(curves, GRID).components_) for s in (0.6, 0.9, 0.95)] == [1, 2, 3]


def test_recency_follows_a_change_of_mode(random):
    curves = np.vstack(
        [np.outer(random.normal(0, s, 100), m) for s, m in zip([2, 1], MODES, strict=False)]
    )
    assert abs(np.corrcoef(FPCA(1).fit(curves, GRID).components_, MODES[0])[0, 1]) > 0.99
    recent = RecencyFPCA(1, half_life=10).fit(curves, GRID)
    assert abs(np.corrcoef(recent.components_, MODES[1])[0, 1]) > 0.99


def test_outliers_do_not_capture_robust_fpca(random):
    curves = np.outer(random.normal(size=100), MODES[0])
    curves[:5] = 40 * MODES[2]
    assert abs(np.corrcoef(FPCA(1).fit(curves, GRID).components_, MODES[2])[0, 1]) > 0.99
    assert abs(np.corrcoef(RobustFPCA(1).fit(curves, GRID).components_, MODES[0])[0, 1]) > 0.99


def test_splines_give_scipys_least_squares_fit(random):
    curve = random.normal(size=200)
    reducer = SplineReducer(7).fit(np.array([curve, -curve]), GRID)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 5), 1, 1, 1]
    exact = make_lsq_spline(GRID, curve, knots, w=np.sqrt(reducer.weights_))(GRID)
    np.testing.assert_allclose(reducer.inverse_transform(reducer.transform(curve[None]))[0], exact)


def test_dynamic_components_are_those_of_the_long_run_covariance(random):
    curves, grid = random.normal(size=(60, 5)).cumsum(axis=0), np.linspace(0, 1, 5)
    fitted = DynamicFPCA(3, bandwidth=4).fit(curves, grid)
    expected = S_hac_simple((curves - curves.mean(axis=0)) * np.sqrt(fitted.weights_), nlags=3) / 60
    np.testing.assert_allclose(fitted.explained_variance_, np.linalg.eigvalsh(expected)[:1:-1])


def test_pls_keeps_a_small_cause_and_its_effect_where_fpca_keeps_noise(random):
    curves, grid = random.normal(0, [1, 1.5, 1.5, 1.5, 0.1], (2000, 5)), np.linspace(0, 1, 5)
    curves[1:, 4] += curves[:-1, 0]
    for reducer, kept in [(PLS(2), 1), (FPCA(2), 0)]:
        rebuilt = reducer.fit(curves, grid).inverse_transform(reducer.transform(curves))
        np.testing.assert_allclose(rebuilt[:, [0, 4]].var(axis=0), kept, atol=0.15)
