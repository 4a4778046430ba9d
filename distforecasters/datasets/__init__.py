"""Example data: real series (``load_*``), and simulations from known models (``make_*``)."""

from ._real import (
    load_ages_at_death,
    load_flight_delays,
    load_nino,
    load_population_by_age,
    load_rodent_weights,
    load_seattle_weather,
    load_state_incomes,
)
from ._simulated import make_beta_samples, make_life_settlements, make_meters, make_warped_curves

__all__ = [
    "load_ages_at_death",
    "load_flight_delays",
    "load_nino",
    "load_population_by_age",
    "load_rodent_weights",
    "load_seattle_weather",
    "load_state_incomes",
    "make_beta_samples",
    "make_life_settlements",
    "make_meters",
    "make_warped_curves",
]
