"""The built-in predictor of `JointDensityForecaster`."""

from ._autoregression import AdaptiveAutoregression

__all__ = ["AdaptiveAutoregression"]
