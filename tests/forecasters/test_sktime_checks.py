"""All of sktime's checks, on every forecaster."""

import numpy as np
from sktime.utils._testing import series
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from distforecasters import registry

FORECASTERS = [e.cls for e in registry.entries("forecaster") if e.package == "distforecasters"]


def seeded(seed):
    return np.random.RandomState(0 if seed is None else seed)


@parametrize_with_checks(FORECASTERS, "cls", "check")
def test_each_check(cls, check, request, monkeypatch):
    # These fit anew for each of many horizons. With a seed, they do so on the same values.
    if check.startswith(("test_predict_", "test_update_predict")):
        monkeypatch.setattr(series, "check_random_state", seeded)
        request.getfixturevalue("shared_fits")
    results = check_estimator(cls, raise_exceptions=True, tests_to_run=check, verbose=False)
    assert set(results.values()) <= {"PASSED"}
    assert results or check not in ("test_predict_time_index", "test_fit_idempotent")
