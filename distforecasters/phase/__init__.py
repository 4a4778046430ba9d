"""Phase models forecast the warps."""

from ._base import Phase, WarpForecast
from ._markov import MarkovWarping

__all__ = ["MarkovWarping", "Phase", "WarpForecast"]
