import pytest
from sktime.utils import check_estimator

from distforecasters import registry

FORECASTERS = [e.cls for e in registry.entries("forecaster") if e.package == "distforecasters"]


@pytest.mark.parametrize("cls", FORECASTERS, ids=lambda cls: cls.__name__)
def test_check_estimator_with_nothing_excluded(cls):
    results = check_estimator(cls, raise_exceptions=True, verbose=False)
    assert len(results) > 700 and set(results.values()) == {"PASSED"}
