import numpy as np
import pytest

from distforecasters.bases import BSplineBasis, CosineBasis, WaveletBasis
from distforecasters.gains import ForgettingGain, KalmanGain
from distforecasters.testing import check_component

POINTS = np.linspace(0, 1, 20001)


@pytest.mark.parametrize(
    "basis",
    [BSplineBasis(9, clamped=True), BSplineBasis(6, degree=1), WaveletBasis(8, wavelet="haar")],
    ids=repr,
)
def test_variants_keep_the_contract(basis):
    assert check_component(basis) is None


@pytest.mark.parametrize("basis", [CosineBasis(8), WaveletBasis(20)], ids=repr)
def test_orthonormal_bases_reproduce_a_constant(basis):
    kernel = basis.evaluate(np.array([0.5]))[0] @ basis.integrate(np.ones(1))[0]
    assert kernel == pytest.approx(1, abs=2e-3)


def test_splines_sum_to_one_and_have_equal_inner_areas():
    basis = BSplineBasis(13)
    np.testing.assert_allclose(basis.evaluate(POINTS).sum(axis=1), 1)
    areas = basis.integrate(np.ones(1))[0]
    np.testing.assert_allclose(areas[:5], np.array([1 / 24, 1 / 2, 23 / 24, 1, 1]) / 10)


def test_the_kalman_gain_settles_where_theory_says():
    gains = KalmanGain(0.01).weights(np.ones(300, dtype=bool), 0, None)[0]
    assert gains[-1] == pytest.approx((np.sqrt(0.01**2 + 4 * 0.01) - 0.01) / 2)


def test_nu_can_vary_and_a_gap_ages_the_estimate():
    observed, ratios = np.array([True, True, False, True]), np.array([9, 1, 2, 3.0])
    gains = KalmanGain(ratios.take).weights(observed, 0, None)[0]
    np.testing.assert_allclose(gains, [1, 2 / 3, 0, (17 / 3) / (20 / 3)])


def test_forgetting_gives_geometric_weights():
    gains = ForgettingGain(0.2).weights(np.ones(5, dtype=bool), 0, None)[0]
    weights = [gains[k] * np.prod(1 - gains[k + 1 :]) for k in range(5)]
    np.testing.assert_allclose(weights, 0.8 ** np.arange(5)[::-1] / (0.8 ** np.arange(5)).sum())
