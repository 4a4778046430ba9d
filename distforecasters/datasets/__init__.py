"""Real series to try the forecasters on, and simulations whose truth is known."""

from ._real import load_flight_delays, load_nino, load_seattle_weather
from ._simulated import make_beta_samples, make_life_settlements, make_meters, make_warped_curves

__all__ = [
    "load_flight_delays",
    "load_nino",
    "load_seattle_weather",
    "make_beta_samples",
    "make_life_settlements",
    "make_meters",
    "make_warped_curves",
]
