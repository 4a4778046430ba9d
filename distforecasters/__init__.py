"""sktime-compatible forecasters for densities and curves."""

from importlib.metadata import version as _version

from . import registry
from ._methods.auto.forecaster import AutoCurveForecaster, AutoDensityForecaster
from ._methods.baseline.forecaster import LastPeriodForecaster, PastMeanForecaster
from ._methods.curve.forecaster import CurveForecaster
from ._methods.density.forecaster import DensityForecaster
from ._methods.folded.forecaster import FoldedForecaster
from ._methods.joint.forecaster import JointDensityForecaster
from ._methods.shape.forecaster import ShapePreservingForecaster
from ._methods.smoothing.forecaster import SmoothingForecaster
from ._saving import former_names as _former_names
from .reading import read_table
from .reading._histograms import to_histograms
from .reading._samples import to_samples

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
    "SmoothingForecaster",
    "read_table",
    "registry",
    "to_histograms",
    "to_samples",
]

_former_names.offer()
