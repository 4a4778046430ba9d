"""sktime-compatible forecasters for densities and curves."""

from . import registry
from ._samples import to_samples
from .forecasters._baselines import LastPeriodForecaster, PastMeanForecaster
from .forecasters._curve import CurveForecaster
from .forecasters._density import DensityForecaster
from .forecasters._joint import JointDensityForecaster
from .forecasters._shape import ShapePreservingForecaster
