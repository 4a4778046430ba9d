"""sktime-compatible forecasters for densities and curves."""

from importlib.metadata import version as _version

from . import registry
from ._samples import to_samples
from .forecasters._auto import AutoCurveForecaster, AutoDensityForecaster
from .forecasters._baselines import LastPeriodForecaster, PastMeanForecaster
from .forecasters._curve import CurveForecaster
from .forecasters._density import DensityForecaster
from .forecasters._folded import FoldedForecaster
from .forecasters._joint import JointDensityForecaster
from .forecasters._shape import ShapePreservingForecaster
from .reading import read_table

__version__ = _version("distforecasters")
__all__ = [
    "AutoCurveForecaster",
    "AutoDensityForecaster",
    "CurveForecaster",
    "DensityForecaster",
    "FoldedForecaster",
    "JointDensityForecaster",
    "LastPeriodForecaster",
    "PastMeanForecaster",
    "ShapePreservingForecaster",
    "read_table",
    "registry",
    "to_samples",
]
