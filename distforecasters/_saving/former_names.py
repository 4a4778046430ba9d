"""The one table of names that saved models may hold, and that have since moved.

pickle imports each name from the module that had it, so those modules are offered again.
"""

import sys
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_PACKAGE = "distforecasters"

# Former module: (the module today, its names). "old>new" is a name that has changed too, and
# "old>module:new" one that has gone its own way.
FORMER_NAMES: dict[str, tuple[str, str]] = {
    "_densities": ("_core.densities", "Densities"),
    "_engines.auto": ("_methods.auto.engine", "AutoEngine"),
    "_engines.baseline": ("_methods.baseline.engine", "BaselineEngine"),
    "_engines.completion": ("_rows.completion", "Completion"),
    "_engines.curve": (
        "_methods.curve.engine",
        "CurveEngine CurveModel>_methods.curve.models:ScoreModel",
    ),
    "_engines.density": ("_methods.density.engine", "DensityEngine"),
    "_engines.folded": ("_methods.folded.engine", "FoldedEngine _State>FoldedState"),
    "_engines.foreign": ("_sktime.foreign", "ForeignCells ForeignSamples"),
    "_engines.joint": (
        "_methods.joint.engine",
        "JointEngine>_saving.joint_1:FirstJointEngine _State>JointState",
    ),
    "_engines.observations": ("_rows.sources", "Heights>GivenDensities Samples>EstimatedDensities"),
    "_engines.scenarios": ("_methods.density.scenarios", "Shocks"),
    "_engines.shape": ("_methods.shape.engine", "ShapeEngine"),
    "_engines.shape_model": ("_methods.shape.model", "ShapeModel State>ShapeState"),
    "_engines.shape_selection": ("_methods.shape.selection", "CrossValidation"),
    "_engines.support": ("_methods.density.support", "Support"),
    "_engines.surface": (
        "_methods.joint.surface",
        "Axes>_methods.joint.axes:Axes Learnt Surface Table>BasisTable",
    ),
    "_engines.surface_tuning": ("_methods.joint.tuning", "_log_score"),
    "_engines.volatility": ("dynamics._volatility", "State>VolatilityState"),
    "_grid": ("_rows.grid", "Grid"),
    "_rolling": ("_sktime.rolling", "Rolling"),
    "_samples": ("reading._samples", "to_samples"),
    "_tape": ("_core.tape", "Tape"),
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


class _Finder:
    """Comes last, so it is asked only for modules that are gone."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_former = any(f"{_PACKAGE}.{former}.".startswith(f"{name}.") for former in FORMER_NAMES)
        return ModuleSpec(name, cls) if is_former else None  # type: ignore[arg-type]

    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        """An ordinary empty one."""

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        _offer()


def offer_on_demand() -> None:
    """Every model of format 1 starts by naming a module that is gone, and that brings them all."""
    sys.meta_path.append(_Finder)


def _offer() -> None:
    """Make every former name importable."""
    for former, (today, names) in FORMER_NAMES.items():
        for name in names.split():
            old, _, new = name.partition(">")
            target = new if ":" in new else f"{today}:{new or old}"
            setattr(_module(f"{_PACKAGE}.{former}"), old, resolve_name(f"{_PACKAGE}.{target}"))


def _module(name: str) -> ModuleType:
    """The module of that name; an empty one if it is gone."""
    if name not in sys.modules:
        parent, _, own = name.rpartition(".")
        sys.modules[name] = ModuleType(name)
        setattr(_module(parent), own, sys.modules[name])
    return sys.modules[name]
