"""A stage that is used alone takes any grid, or says what is wrong with it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from distforecasters import registry
from distforecasters.estimators import KernelDensity
from distforecasters.registration import ElasticRegistration

EVEN = np.linspace(0, 1, 121)
AXES = [(15, 34), (3, 1e-6), (-1e9, 1e9)]  # the origin and the width


def built_in(kind):
    return [entry.cls for entry in registry.entries(kind) if entry.package == "distforecasters"]


def bells(unit):
    return stats.beta.pdf(unit, np.linspace(3, 6, 8)[:, None], 4)


@pytest.mark.parametrize("unit", [EVEN, EVEN**1.5], ids=["even", "uneven"])
@pytest.mark.parametrize(("origin", "width"), AXES)
@pytest.mark.parametrize("cls", built_in("transformer"))
def test_a_transformer_recovers_densities_from_counts(cls, origin, width, unit):
    grid, counts = origin + width * unit, bells(unit) * np.arange(1, 9)[:, None]
    transformer = cls().fit(pd.DataFrame(counts), pd.Series(grid))
    curves = transformer.transform(counts.tolist())
    np.testing.assert_allclose(curves, cls().fit(counts, unit).transform(bells(unit)), atol=1e-4)
    back = transformer.inverse_transform(pd.DataFrame(curves))
    assert np.trapezoid(np.abs(back - bells(unit) / width), grid).max() < 0.03


@pytest.mark.parametrize(("origin", "width"), [*AXES, (4000, -3600)])
@pytest.mark.parametrize("cls", built_in("reducer"))
def test_a_reducer_ignores_the_units_of_the_grid(cls, origin, width):
    unit = EVEN**1.5
    plain = cls().fit(bells(unit), unit)
    reducer = cls().fit(pd.DataFrame(bells(unit)), list(origin + width * unit))
    rebuilt = reducer.inverse_transform(reducer.transform(bells(unit).tolist()).tolist())
    expected = plain.inverse_transform(plain.transform(bells(unit)))
    np.testing.assert_allclose(rebuilt, expected, atol=1e-6)


@pytest.mark.parametrize(("origin", "width"), AXES)
def test_a_registration_keeps_the_given_grid_and_warps_the_unit_interval(origin, width):
    unit = EVEN**1.5
    grid = origin + width * unit
    registration = ElasticRegistration().fit(pd.DataFrame(bells(unit)), list(grid))
    np.testing.assert_array_equal(registration.given_grid_, grid)
    expected = ElasticRegistration().fit(bells(unit), unit).warps_
    np.testing.assert_allclose(registration.warps_, expected, atol=1e-4)


@pytest.mark.parametrize(
    "cls", [*built_in("transformer"), *built_in("reducer"), *built_in("registration")]
)
def test_a_grid_that_does_not_suit_is_refused(cls):
    with pytest.raises(ValueError, match="120"):
        cls().fit(bells(EVEN), EVEN[1:])
    for wrong in EVEN[6], np.nan:
        with pytest.raises(ValueError, match=r"strictly rising.* at position 7"):
            cls().fit(bells(EVEN), np.r_[EVEN[:7], wrong, EVEN[8:]])


@pytest.mark.parametrize("cls", [*built_in("transformer"), *built_in("reducer")])
def test_rows_of_another_length_are_refused(cls):
    stage = cls().fit(bells(EVEN), EVEN)
    for method in stage.transform, stage.inverse_transform:
        with pytest.raises(ValueError, match=r"got shape \(2, 50\)"):
            method(np.ones((2, 50)))


@pytest.mark.parametrize("cls", built_in("transformer"))
def test_a_transformer_refuses_what_is_no_density(cls):
    with pytest.raises(ValueError, match="strictly rising"):
        cls().fit(bells(EVEN), EVEN[::-1])
    for row in 0 * EVEN, EVEN - 0.1, np.nan * EVEN:
        with pytest.raises(ValueError, match="in row 8"):
            cls().fit(np.vstack([bells(EVEN), row]), EVEN)


@pytest.mark.parametrize(("origin", "width"), AXES)
def test_a_kernel_estimate_moves_with_its_samples(random, origin, width):
    draws, bounds = random.beta(2, 5, (3, 200)), [origin, origin + width]
    samples = pd.DataFrame(origin + width * draws)
    estimator = KernelDensity().fit(samples, bounds)
    expected = KernelDensity().fit(draws, (0, 1)).transform(draws).cdf(EVEN)
    found = estimator.transform(samples).cdf(origin + width * EVEN)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    with pytest.raises(ValueError, match="outside the bounds"):
        estimator.transform(samples + width)
    with pytest.raises(ValueError, match="empty or infinite in row 1"):
        estimator.transform([[origin], [np.nan]])
    with pytest.raises(ValueError, match="low < high"):
        KernelDensity().fit(samples, bounds[::-1])


@pytest.mark.parametrize("method", ["evaluate", "integrate"])
@pytest.mark.parametrize("cls", built_in("basis"))
def test_a_basis_takes_any_points_of_the_unit_interval_and_no_others(cls, method):
    function = getattr(cls(size=9), method)
    np.testing.assert_allclose(function(list(EVEN[::-1])), function(EVEN)[::-1], atol=1e-12)
    with pytest.raises(ValueError, match=r"in \[0, 1\].* got 15"):
        function(pd.Series([15, 49]))
    with pytest.raises(ValueError, match="size must be"):
        getattr(cls(), method)(EVEN)
