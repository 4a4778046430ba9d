"""All of sktime's checks, on every forecaster."""

import numpy as np
import pytest
from sktime.utils._testing import series
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from distforecasters import registry

FORECASTERS = [e.cls for e in registry.entries("forecaster") if e.package == "distforecasters"]
# Each forecaster's checks run in one process, where they can share fits.
CHECKS = [
    pytest.param(cls, check, marks=pytest.mark.xdist_group(cls.__name__))
    for cls, check in parametrize_with_checks(FORECASTERS).args[1]
]
# These ask for labels and shapes. Any check of determinism, side effects or saving fits for itself.
SHARING = (
    *("test_predict_", "test_update_", "test_hierarchical_", "test_unequal_length_"),
    *("test_cutoff", "test_fh_", "test_score", "test__y_", "test_cur_y_"),
)


def seeded(seed):
    return np.random.RandomState(0 if seed is None else seed)


@pytest.mark.parametrize(("cls", "check"), CHECKS)
def test_each_check(cls, check, request, monkeypatch):
    if check.startswith(SHARING):  # with a seed, each of their many horizons gets the same values
        monkeypatch.setattr(series, "check_random_state", seeded)
        request.getfixturevalue("shared_fits")
    results = check_estimator(cls, raise_exceptions=True, tests_to_run=check, verbose=False)
    assert set(results.values()) <= {"PASSED"}
    assert results or check not in ("test_predict_time_index", "test_fit_idempotent")
