"""The joint density of release 0.2, whose simulated paths are unbounded until a refit."""

from typing import Any

from .._auto.joint.far_ahead import Paths
from .._auto.joint.member import JointDensity, JointState
from .._numerics.arrays import UNBOUNDED, Array, Bounds


class _FreePaths(Paths):
    """Simulated paths that have no limits, and whose errors are fed back unchanged."""

    def _fed_back(self, errors: Array) -> Array:
        return errors

    def _limits(self, values: Array) -> Bounds:
        return UNBOUNDED


class SecondJointEngine(JointDensity):
    def _paths(self, state: JointState, horizon: int, seed: Any = 0) -> Paths:
        return _FreePaths(self.surface, state.learnt, state.volatility, UNBOUNDED, horizon, seed)
