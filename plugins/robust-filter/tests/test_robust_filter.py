import numpy as np
import pytest
from distforecasters_robust_filter import RobustFilter

from distforecasters import registry
from distforecasters.dynamics import StateSpace
from distforecasters.testing import ComponentError, check_component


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


def test_other_settings_keep_the_contract():
    check_component(RobustFilter(contamination=0.1, inflation=25))


class Unweighted(RobustFilter):
    """Leaves the prior probability of an ordinary observation out of the density."""

    def update_step(self, system, belief, observation, time):
        belief, density = super().update_step(system, belief, observation, time)
        return belief, density - np.log1p(-self.contamination)


class KeepsVariance(RobustFilter):
    def update_step(self, system, belief, observation, time):
        updated, density = super().update_step(system, belief, observation, time)
        return updated._replace(covariance=belief.covariance), density


class NoiseTwice(RobustFilter):
    def predict_step(self, system, belief, time):
        belief = super().predict_step(system, belief, time)
        return belief._replace(covariance=belief.covariance + system.state_noise)


class Late(RobustFilter):
    def update_step(self, system, belief, observation, time):
        return super().update_step(system, belief, observation, time - 1)


class OneDensity(RobustFilter):
    def update_step(self, system, belief, observation, time):
        belief, density = super().update_step(system, belief, observation, time)
        return belief, np.full_like(density, density.sum())


class OnlyFilters(RobustFilter):
    def smooth(self, system, observations):
        return self.filter(system, observations)


@pytest.mark.parametrize(
    ("broken", "advice"),
    [
        (Unweighted, "integrate to 1, not 1.05"),
        (KeepsVariance, "filtered variances .* too large"),
        (NoiseTwice, "state noise exactly once"),
        (Late, "time off by one"),
        (OneDensity, "Each model in the batch"),
        (OnlyFilters, "later observations"),
    ],
)
def test_the_kit_names_typical_faults(broken, advice):
    with pytest.raises(ComponentError, match=advice):
        check_component(broken)
