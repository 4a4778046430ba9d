"""The classes needed to write a member, which is a model that a forecaster combines with others.

Subclass `Member`, and write its methods `fit`, `observe` and `forecast`. A member from a plugin is
tested, weighted and calibrated in the same way as the built-in ones.
"""

from ._base.backtest import Targets, Validation
from ._base.member import Context, Member, Share
from ._base.rows import RowKind
from ._numerics.predictions import Pointwise
from ._numerics.quantiles import densities_from_quantiles

__all__ = [
    "Context",
    "Member",
    "Pointwise",
    "RowKind",
    "Share",
    "Targets",
    "Validation",
    "densities_from_quantiles",
]
