"""Registration splits curves into amplitude and phase: ``curve(t) = amplitude(warp(t))``."""

from ._base import Aligned, IdentityRegistration, Registration
from ._elastic import ElasticRegistration
from ._fdasrsf import FdasrsfRegistration

__all__ = [
    "Aligned",
    "ElasticRegistration",
    "FdasrsfRegistration",
    "IdentityRegistration",
    "Registration",
]
