"""The one table of names that saved models may hold, and that have since moved.

pickle imports each name from the module that had it, so those modules are offered again.
"""

import sys
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_PACKAGE = "distforecasters"

# Former module: (the module today, its names). "old>new" is a name that has changed too, and
# "old>module:new" one that has gone its own way.
_FORMAT_1: dict[str, tuple[str, str]] = {
    "_densities": ("_core.densities", "Densities"),
    "_engines.auto": ("_saving.auto_2", "AutoEngine"),
    "_engines.baseline": ("_members.baseline", "BaselineEngine>Baseline"),
    "_engines.completion": ("_rows.completion", "Completion"),
    "_engines.curve": (
        "_methods.curve.engine",
        "CurveEngine>CurveModel CurveModel>_members.curves:ScorePipeline",
    ),
    "_engines.density": ("_methods.density.engine", "DensityEngine>DensityPipeline"),
    "_engines.folded": ("_methods.folded.engine", "FoldedEngine _State>FoldedState"),
    "_engines.foreign": ("_sktime.foreign", "ForeignCells ForeignSamples"),
    "_engines.joint": (
        "_methods.joint.engine",
        "JointEngine>_saving.joint_1:FirstJointEngine _State>JointState",
    ),
    "_engines.observations": ("_rows.sources", "Heights>GivenDensities Samples>EstimatedDensities"),
    "_engines.scenarios": ("_calibration.scenarios", "Shocks"),
    "_engines.shape": ("_methods.shape.engine", "ShapeEngine>ShapePreservingModel"),
    "_engines.shape_model": ("_methods.shape.model", "ShapeModel State>ShapeState"),
    "_engines.shape_selection": ("_methods.shape.selection", "CrossValidation"),
    "_engines.support": ("_methods.density.support", "Support"),
    "_engines.surface": (
        "_methods.joint.surface",
        "Axes>_methods.joint.axes:Axes Learnt Surface Table>BasisTable",
    ),
    "_engines.surface_tuning": ("_methods.joint.tuning", "_log_score"),
    "_engines.volatility": ("_saving.volatility_2", "State>VolatilityState"),
    "_grid": ("_rows.grid", "Grid"),
    "_rolling": ("_sktime.rolling", "Rolling"),
    "_samples": ("reading._samples", "to_samples"),
    "_tape": ("_core.buffer", "Tape>AppendOnlyBuffer"),
    "dynamics._sktime": ("_sktime.dynamics", "SktimeDynamics"),
    "dynamics._state_space": ("dynamics._state_space", "_State>FilterState"),
    "dynamics._var": ("dynamics._var", "_State>LagState"),
    "forecasters._auto": ("_methods.auto.forecaster", "AutoCurveForecaster AutoDensityForecaster"),
    "forecasters._baselines": (
        "_methods.baseline.forecaster",
        "LastPeriodForecaster PastMeanForecaster",
    ),
    "forecasters._curve": ("_methods.curve.forecaster", "CurveForecaster"),
    "forecasters._density": ("_methods.density.forecaster", "DensityForecaster"),
    "forecasters._folded": ("_methods.folded.forecaster", "FoldedForecaster"),
    "forecasters._folding": ("_time.folding", "CalendarFolding CountFolding"),
    "forecasters._history": ("_time.history", "History"),
    "forecasters._joint": ("_methods.joint.forecaster", "JointDensityForecaster"),
    "forecasters._regressors": ("_time.regressors", "Regressors"),
    "forecasters._saving": ("_saving.format_1", "restore"),
    "forecasters._shape": ("_methods.shape.forecaster", "ShapePreservingForecaster"),
    "forecasters._timeline": ("_time.timeline", "Timeline"),
    "phase._markov": ("phase._markov", "_State>ChainState"),
    "predictors._autoregression": ("predictors._autoregression", "_State>RegressionState"),
    "predictors._sktime": ("_sktime.predictor", "Forecasted"),
}
_FORMAT_2: dict[str, tuple[str, str]] = {
    "_core.tape": ("_core.buffer", "Tape>AppendOnlyBuffer"),
    "_methods.auto.engine": ("_saving.auto_2", "AutoEngine"),
    "_methods.baseline.engine": ("_members.baseline", "BaselineEngine>Baseline"),
    "_methods.curve.blend": ("_saving.blend_2", "Blend BlendState Partners"),
    "_methods.curve.engine": ("_methods.curve.engine", "CurveEngine>CurveModel"),
    "_methods.curve.models": ("_members.curves", "ScoreModel>ScorePipeline CellModel>WholeCurves"),
    "_methods.density.engine": ("_methods.density.engine", "DensityEngine>DensityPipeline"),
    "_methods.density.partner": ("_saving.partnered_2", "Partnered PartneredState Remainders"),
    "_methods.density.scenarios": ("_calibration.scenarios", "Shocks"),
    "_methods.joint.distant": ("_methods.joint.long_horizon", "Distant>LongHorizonModel"),
    "_methods.joint.engine": ("_methods.joint.engine", "JointEngine>JointDensity"),
    "_methods.shape.engine": ("_methods.shape.engine", "ShapeEngine>ShapePreservingModel"),
    "_methods.smoothing.canvas": (
        "_members.smoothing.cdf_grid",
        "Cells>FixedCdfGrid Draws>AdaptiveCdfGrid",
    ),
    "_methods.smoothing.doubt": ("_calibration.variance_function", "HeightErrors"),
    "_methods.smoothing.engine": ("_members.smoothing.member", "SmoothingEngine>Smoothing Past"),
    "_methods.smoothing.variants": (
        "_members.smoothing.variants",
        "Lessons>PooledStatistics Variant",
    ),
    "_rows.calibration": ("_calibration.calibrated", "Calibrated CalibratedState"),
    "_rows.spread": ("_calibration.scale", "Spread>ConditionalScale RecentErrors"),
    "_sktime.pooling": ("_panel.pooling", "Excerpt Pretrained"),
    "dynamics._additive": ("dynamics._regression.additive", "Additive"),
    "dynamics._cellwise": (
        "dynamics._regression.varying_coefficients",
        "Cellwise>VaryingCoefficients",
    ),
    "dynamics._holistic": ("dynamics._regression.whole_curves", "Holistic>WholeCurveRegression"),
    "dynamics._lagged": ("dynamics._autoregression.design", "Layout"),
    "dynamics._priors": ("dynamics._regression.priors", "Priors"),
    "dynamics._process": ("dynamics._regression.gaussian_process", "Process>GaussianProcess"),
    "dynamics._recent": ("dynamics._regression.moving_scale", "Scale>MovingScale Window"),
    "dynamics._regressor": ("dynamics._regression.sklearn", "RegressorDynamics"),
    "dynamics._row_regression": ("dynamics._regression.base", "WindowState"),
    "dynamics._seasonal": (
        "dynamics._regression.seasonal",
        "SeasonalRegression Shared>PooledStatistics Portraits>SeasonalProfiles",
    ),
    "dynamics._terms": ("dynamics._regression.features", "DriverTerms"),
    "dynamics._volatility": ("_saving.volatility_2", "Volatile VolatilityState"),
    "dynamics._wander": ("_calibration.local_level", "Wander>LocalLevel"),
    "predictors._bend": ("predictors._nonlinear", "Bend>NonlinearCorrection"),
}
FORMER_NAMES = [*_FORMAT_1.items(), *_FORMAT_2.items()]


class _Finder:
    """Comes last, so it is asked only for modules that are gone."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_former = any(
            f"{_PACKAGE}.{former}.".startswith(f"{name}.") for former, _ in FORMER_NAMES
        )
        return ModuleSpec(name, cls) if is_former else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        """An ordinary empty one."""

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        offer()


def offer_on_demand() -> None:
    """Every model of format 1 starts by naming a module that is gone, and that brings them all."""
    sys.meta_path.append(_Finder)


@cache
def offer() -> None:
    """Make every former name importable."""
    for former, (today, names) in FORMER_NAMES:
        for name in names.split():
            old, _, new = name.partition(">")
            target = new if ":" in new else f"{today}:{new or old}"
            setattr(_module(f"{_PACKAGE}.{former}"), old, resolve_name(f"{_PACKAGE}.{target}"))


def _module(name: str) -> ModuleType:
    """The module of that name; an empty one if it is gone."""
    if name not in sys.modules and _exists(name):
        import_module(name)
    if name not in sys.modules:
        parent, _, own = name.rpartition(".")
        sys.modules[name] = ModuleType(name)
        setattr(_module(parent), own, sys.modules[name])
    return sys.modules[name]


def _exists(name: str) -> bool:
    path = Path(__file__).parents[2].joinpath(*name.split("."))
    return path.with_suffix(".py").exists() or (path / "__init__.py").exists()
