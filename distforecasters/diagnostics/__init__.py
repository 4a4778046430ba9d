"""Judge a series, a fitted model, or two backtests.

The tests of a series take a frame, or a fitted forecaster and then test its one-step errors.
"""

from ._comparison import diebold_mariano_test
from ._dependence import autocorrelation, white_noise_test
from ._result import Verdict
from ._stationarity import stationarity_test
from ._surprise import surprise

__all__ = [
    "Verdict",
    "autocorrelation",
    "diebold_mariano_test",
    "stationarity_test",
    "surprise",
    "white_noise_test",
]
