"""Gains set how much weight each new observation gets in a joint density."""

from ._base import Gain
from ._forgetting import ForgettingGain
from ._kalman import KalmanGain

__all__ = ["ForgettingGain", "Gain", "KalmanGain"]
