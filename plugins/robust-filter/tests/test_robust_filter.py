import numpy as np
import pytest
from distforecasters_robust_filter import RobustFilter

from distforecasters import registry
from distforecasters.dynamics import StateSpace
from distforecasters.testing import check_component


def error_ratio(contamination):
    random = np.random.default_rng(0)
    level = random.normal(0, 0.3, (300, 3)).cumsum(axis=0)
    wild = (random.random(level.shape) < contamination) * random.choice([-15, 15], level.shape)
    scores = level + random.normal(size=level.shape) + wild
    errors = []
    for name in ("robust", "kalman"):
        dynamics = StateSpace("level", filter=name, sp=None).fit(scores[:200])
        errors.append(np.mean((dynamics.track(scores).predicted.mean - level)[200:] ** 2))
    return errors[0] / errors[1]


def test_it_is_registered_and_keeps_the_contract():
    assert registry.get("filter", "robust") is RobustFilter
    check_component(RobustFilter)


def test_it_beats_the_kalman_filter_on_contaminated_data():
    assert error_ratio(0.05) < 0.5


def test_it_loses_little_on_clean_data():
    assert error_ratio(0.0) < 1.1


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="inflation"):
        StateSpace(filter=RobustFilter(inflation=0.5)).fit(np.arange(20.0)[:, None])
