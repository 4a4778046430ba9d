"""Members are what a forecaster combines. Any plugin can be one, on the built-in ones' terms."""

from ._core.context import Context
from ._core.member import Member
from ._core.predictions import Pointwise
from ._core.validation import Targets, Validation

__all__ = ["Context", "Member", "Pointwise", "Targets", "Validation"]
