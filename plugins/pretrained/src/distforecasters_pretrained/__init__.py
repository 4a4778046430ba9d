"""Chronos, a pretrained forecasting model, as a distforecasters plugin."""

from distforecasters.hookspecs import Register, hookimpl

from ._dynamics import ChronosDynamics
from ._member import Chronos

__all__ = ["Chronos", "ChronosDynamics"]


@hookimpl
def register_members(register: Register) -> None:
    register("chronos", Chronos)


@hookimpl
def register_dynamics(register: Register) -> None:
    register("chronos", ChronosDynamics)
