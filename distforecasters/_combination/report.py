"""What users are told of a fitted model's members."""

from typing import Any, NamedTuple

import numpy as np


class Share(NamedTuple):
    """One member's part in the forecast. Errors are on unseen periods, and NaN if not measured."""

    member: str
    weight: float
    far_weight: float
    error: float = np.nan
    far_error: float = np.nan


def first_member(member: Any) -> Any:
    """The pipeline of a forecaster's own stages, from inside whatever holds it."""
    return first_member(member.first) if hasattr(member, "first") else member
