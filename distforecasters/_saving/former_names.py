"""The modules and names that saved objects may hold, and that have since moved.

pickle imports each class from the module that had it when the object was saved. So every former
module is offered as an empty stand-in, which looks a name up in today's module when it is asked.
"""

import sys
from functools import cache, partial
from importlib import import_module
from pkgutil import resolve_name
from types import ModuleType

_PACKAGE = "distforecasters"

# Each of today's modules, with the modules of earlier releases whose contents it now holds.
FORMER_MODULES: dict[str, list[str]] = {
    "_auto.axis": ["_rows.axis", "_rows.values"],
    "_auto.calibration": [
        "_calibration.calibrated",
        "_calibration.moderation",
        "_calibration.own_quantiles",
        "_calibration.scale",
        "_rows.calibration",
        "_rows.spread",
    ],
    "_auto.combination": ["_combination.combination", "_combination.paths"],
    "_auto.curves": [
        "_engines.curve",
        "_methods.curve.effects",
        "_methods.curve.engine",
        "_methods.curve.lineup",
    ],
    "_auto.density": [
        "_calibration.scenarios",
        "_engines.density",
        "_engines.scenarios",
        "_methods.density.engine",
        "_methods.density.scale",
        "_methods.density.scenarios",
    ],
    "_auto.drivers": ["_drivers.analogs", "_drivers.outlook", "_drivers.ranges"],
    "_auto.engines": ["_calibration.smoothness", "_rows.series", "_rows.wrapping"],
    "_auto.folded": ["_engines.folded", "_methods.folded.correction", "_methods.folded.engine"],
    "_auto.holidays": ["_drivers.holidays"],
    "_auto.joint.axes": ["_engines.surface", "_methods.joint.axes", "_methods.joint.scale"],
    "_auto.joint.far_ahead": [
        "_methods.joint.distant",
        "_methods.joint.long_horizon",
        "_methods.joint.paths",
    ],
    "_auto.joint.member": ["_methods.joint.engine"],
    "_auto.joint.surface": ["_methods.joint.surface"],
    "_auto.joint.tuning": ["_engines.surface_tuning", "_methods.joint.tuning"],
    "_auto.logarithms": ["_calibration.logarithmic", "_core.logarithm"],
    "_auto.members.baseline": [
        "_calibration.variance_function",
        "_engines.baseline",
        "_members.baseline",
        "_methods.baseline.engine",
        "_methods.smoothing.doubt",
    ],
    "_auto.members.holt_winters": [
        "_members.holt_winters.member",
        "_members.holt_winters.variants",
    ],
    "_auto.members.robust_smoothers": [
        "_members.robust_smoothers.errors",
        "_members.robust_smoothers.member",
        "_members.robust_smoothers.record",
    ],
    "_auto.members.robust_variants": [
        "_members.robust_smoothers.seasonality",
        "_members.robust_smoothers.variants",
    ],
    "_auto.members.smoothing": [
        "_members.smoothing.member",
        "_members.smoothing.past",
        "_members.smoothing.seasons",
        "_methods.smoothing.engine",
    ],
    "_auto.members.smoothing_variants": [
        "_members.smoothing.cdf_grid",
        "_members.smoothing.variants",
        "_methods.smoothing.canvas",
        "_methods.smoothing.variants",
    ],
    "_auto.members.trees": ["_members.trees"],
    "_auto.model": ["_sktime.model"],
    "_auto.paths": ["_rows.coupling", "_rows.paths"],
    "_auto.periods": ["_sktime.periods"],
    "_auto.pooling": ["_methods.pooling.coherence", "_panel.pooling", "_sktime.pooling"],
    "_auto.pools": ["_methods.pooling.curves", "_methods.pooling.densities"],
    "_auto.remainders": ["_methods.density.remainders"],
    "_auto.screening.departures": ["_screening.departures", "_screening.gaps"],
    "_auto.screening.events": ["_screening.changes", "_screening.explanations", "_screening.stuck"],
    "_auto.screening.screening": [
        "_screening.fallback",
        "_screening.screening",
        "_screening.search",
    ],
    "_auto.screening.triage": ["_screening.findings", "_screening.scenarios", "_screening.triage"],
    "_auto.series.candidates": ["_methods.series.lineup"],
    "_auto.series.combination": ["_methods.series.combination", "_methods.series.members"],
    "_auto.series.trials": ["_methods.series.pool", "_methods.series.trials"],
    "_auto.shapes": ["_engines.shape", "_methods.shape.engine"],
    "_auto.statistics": ["_rows.deformations", "_rows.statistics"],
    "_auto.support": ["_engines.support", "_methods.density.support"],
    "_base.backtest": ["_core.validation"],
    "_base.completion": ["_engines.completion", "_rows.completion"],
    "_base.component": ["_core.component"],
    "_base.folding": ["_time.folding", "forecasters._folding"],
    "_base.frames": ["_core.cells", "_core.tables", "_panel.labels"],
    "_base.frequency": ["_time.frequency", "_time.opening"],
    "_base.grid": ["_grid", "_rows.grid"],
    "_base.history": [
        "_time.history",
        "_time.regressors",
        "forecasters._history",
        "forecasters._regressors",
    ],
    "_base.local_level": ["_calibration.local_level", "_calibration.location", "dynamics._wander"],
    "_base.member": ["_combination.report", "_core.context", "_core.engine", "_core.member"],
    "_base.outputs": ["_rows.frames", "_rows.marginals", "_rows.tabulated"],
    "_base.rows": [
        "_engines.observations",
        "_rows.base",
        "_rows.curves",
        "_rows.heights",
        "_rows.samples",
        "_rows.sources",
    ],
    "_base.seasons": ["_time.patterns", "_time.seasons"],
    "_base.timeline": ["_time.calendar", "_time.timeline", "forecasters._timeline"],
    "_forecasters": ["forecasters"],
    "_forecasters.automatic": [
        "_methods.auto.engine",
        "_methods.auto.forecaster",
        "forecasters._auto",
    ],
    "_forecasters.base": [
        "_panel.hooks",
        "_sktime.checking",
        "_sktime.explaining",
        "_sktime.forecaster",
        "_sktime.predicting",
    ],
    "_forecasters.baselines": [
        "_methods.baseline.forecaster",
        "_methods.smoothing.forecaster",
        "forecasters._baselines",
    ],
    "_forecasters.builtins": ["_methods.builtins"],
    "_forecasters.candidates": ["_sktime.members"],
    "_forecasters.curves": [
        "_methods.curve.forecaster",
        "_methods.shape.forecaster",
        "forecasters._curve",
        "forecasters._shape",
    ],
    "_forecasters.density": ["_methods.density.forecaster", "forecasters._density"],
    "_forecasters.folded": ["_methods.folded.forecaster", "forecasters._folded"],
    "_forecasters.foreign": [
        "_engines.foreign",
        "_sktime.dynamics",
        "_sktime.foreign",
        "_sktime.predictor",
        "dynamics._sktime",
        "predictors._sktime",
    ],
    "_forecasters.inputs": ["_sktime.inputs"],
    "_forecasters.joint": [
        "_methods.joint.forecaster",
        "_methods.joint.predictor_choice",
        "forecasters._joint",
    ],
    "_forecasters.joint_views": ["_methods.joint.views"],
    "_forecasters.kinds": ["_sktime.of_values", "_sktime.row_forecaster", "_sktime.simulating"],
    "_forecasters.panel_calls": ["_panel.chunks", "_panel.frames"],
    "_forecasters.panel_fits": ["_panel.fitting"],
    "_forecasters.rolling": ["_rolling", "_sktime.rolling"],
    "_forecasters.series": ["_methods.series.forecaster"],
    "_forecasters.summary": ["_sktime.summary"],
    "_forecasters.windows": ["_sktime.windows"],
    "_numerics.arrays": [
        "_core.arrays",
        "_core.buffer",
        "_core.interpolation",
        "_core.long_run",
        "_core.tape",
        "_tape",
    ],
    "_numerics.checks": ["_core.checks"],
    "_numerics.densities": ["_core.densities", "_core.mixtures", "_densities"],
    "_numerics.mixtures": ["_calibration.mixture"],
    "_numerics.predictions": ["_calibration.error_distribution", "_core.predictions"],
    "_numerics.progress": ["_core.progress"],
    "_numerics.quantiles": ["_calibration.quantile_functions"],
    "_numerics.regression": ["_core.forest", "_core.ridge"],
    "_numerics.weights": ["_combination.weights"],
    "_papers.functional_ar": ["_members.curves", "_methods.curve.models"],
    "_papers.presets": ["_methods.presets"],
    "_papers.shape_preserving": ["_engines.shape_model", "_methods.shape.model"],
    "_papers.shape_selection": ["_engines.shape_selection", "_methods.shape.selection"],
    "_saving.auto_2": ["_engines.auto"],
    "_saving.blend_2": ["_methods.curve.blend"],
    "_saving.format_1": ["forecasters._saving"],
    "_saving.joint_1": ["_engines.joint"],
    "_saving.partnered_2": ["_methods.density.partner"],
    "_saving.volatility_2": ["_engines.volatility", "dynamics._volatility"],
    "bases": ["bases._base", "bases._bspline", "bases._cosine", "bases._wavelet"],
    "diagnostics._comparison": ["diagnostics._result"],
    "diagnostics._series": [
        "diagnostics._dependence",
        "diagnostics._stationarity",
        "diagnostics._vectors",
    ],
    "diagnostics._surprise": ["diagnostics._judges"],
    "distributions": ["_core.indexing"],
    "dynamics._base": ["dynamics._adjusted", "dynamics._log_drivers"],
    "dynamics._models": ["dynamics._likelihood"],
    "dynamics._regression.additive": [
        "dynamics._additive",
        "dynamics._cellwise",
        "dynamics._regression.varying_coefficients",
    ],
    "dynamics._regression.base": ["dynamics._regression.windowed", "dynamics._row_regression"],
    "dynamics._regression.features": [
        "dynamics._recent",
        "dynamics._regression.moving_scale",
        "dynamics._terms",
    ],
    "dynamics._regression.kernel": [
        "dynamics._holistic",
        "dynamics._kernel",
        "dynamics._process",
        "dynamics._regression.gaussian_process",
        "dynamics._regression.whole_curves",
    ],
    "dynamics._regression.seasonal": [
        "dynamics._priors",
        "dynamics._regression.priors",
        "dynamics._seasonal",
    ],
    "dynamics._regression.sklearn": ["dynamics._regressor"],
    "dynamics._state_space": ["dynamics._structural"],
    "dynamics._var": ["dynamics._switching"],
    "dynamics._var_estimation": [
        "dynamics._autoregression.design",
        "dynamics._autoregression.estimation",
        "dynamics._lagged",
    ],
    "estimators": ["estimators._base", "estimators._kernel"],
    "filters._kalman": [
        "filters._base",
        "filters._gaussian",
        "filters._system",
        "filters._unscented",
    ],
    "gains": ["gains._base", "gains._forgetting", "gains._kalman"],
    "phase": ["phase._base", "phase._chains", "phase._markov"],
    "predictors._autoregression": ["predictors._coefficients"],
    "predictors._base": ["predictors._columns"],
    "predictors._effects": ["predictors._bend", "predictors._nonlinear", "predictors._trees"],
    "reading._assembly": ["reading._carrying"],
    "reading._cells": ["reading._bulk"],
    "reading._labels": ["reading._buckets"],
    "reading._lines": ["reading._thinning"],
    "reading._margins": ["reading._sideways"],
    "reading._samples": ["_samples", "reading._histograms"],
    "reading._sources.archives": ["reading._sources.decoding"],
    "reading._sources.base": ["reading._sources.frames"],
    "reading._stamps": ["reading._time_columns"],
    "reading._table": ["reading._summary"],
    "reducers": [
        "reducers._base",
        "reducers._dynamic",
        "reducers._fpca",
        "reducers._pls",
        "reducers._recency",
        "reducers._robust",
        "reducers._sklearn",
        "reducers._spline",
    ],
    "registration._alignment": ["registration._smoothing"],
    "registration._base": ["registration._fdasrsf", "registration._warps"],
    "registration._elastic": ["registration._polishing"],
    "transformers": [
        "transformers._base",
        "transformers._clr",
        "transformers._logit",
        "transformers._lqd",
        "transformers._quantile",
        "transformers._square_root",
    ],
}
# The names that have changed, or that have gone elsewhere than the rest of their module.
FORMER_NAMES = {
    "_methods.joint.surface:BasisTable": "_papers.joint_density:BasisTable",
    "_methods.joint.surface:Learnt": "_papers.joint_density:Learnt",
    "_methods.joint.surface:Slices": "_papers.joint_density:Slices",
    "_methods.shape.model:ShapeModel": "_auto.shapes:ShapeModel",
    "_engines.shape_model:ShapeModel": "_auto.shapes:ShapeModel",
    "_methods.series.lineup:Lineup": "_forecasters.series:Candidates",
    "_methods.series.members:OwnEngine": "_saving.format_3:OwnEngine",
    "_methods.series.members:UsersMember": "_saving.format_3:UsersMember",
    "_members.smoothing.variants:PooledStatistics": "_auto.members.smoothing_variants:SmoothingStatistics",
    "_core.tape:Tape": "_numerics.arrays:AppendOnlyBuffer",
    "_core.validation:Folds": "_numerics.regression:Folds",
    "_engines.baseline:BaselineEngine": "_auto.members.baseline:Baseline",
    "_engines.curve:CurveEngine": "_auto.curves:CurveModel",
    "_engines.curve:CurveModel": "_papers.functional_ar:ScorePipeline",
    "_engines.density:DensityEngine": "_auto.density:DensityPipeline",
    "_engines.folded:_State": "_auto.folded:FoldedState",
    "_engines.joint:JointEngine": "_saving.joint_1:FirstJointEngine",
    "_engines.joint:_State": "_auto.joint.member:JointState",
    "_engines.observations:Heights": "_base.rows:GivenDensities",
    "_engines.observations:Samples": "_base.rows:EstimatedDensities",
    "_engines.shape:ShapeEngine": "_auto.shapes:ShapePreservingModel",
    "_engines.shape_model:State": "_papers.shape_preserving:ShapeState",
    "_engines.surface:Learnt": "_papers.joint_density:Learnt",
    "_engines.surface:Surface": "_auto.joint.surface:Surface",
    "_engines.surface:Table": "_papers.joint_density:BasisTable",
    "_engines.volatility:State": "_saving.volatility_2:VolatilityState",
    "_methods.auto.engine:AutoCombination": "_auto.combination:AutoCombination",
    "_methods.auto.engine:AutoEngine": "_saving.auto_2:AutoEngine",
    "_methods.baseline.engine:BaselineEngine": "_auto.members.baseline:Baseline",
    "_methods.curve.engine:CurveEngine": "_auto.curves:CurveModel",
    "_methods.curve.lineup:Lineup": "_auto.curves:CurveCandidates",
    "_methods.curve.models:CellModel": "_papers.functional_ar:WholeCurves",
    "_methods.curve.models:ScoreModel": "_papers.functional_ar:ScorePipeline",
    "_methods.density.engine:DensityEngine": "_auto.density:DensityPipeline",
    "_methods.joint.distant:Distant": "_auto.joint.far_ahead:LongHorizonModel",
    "_methods.joint.engine:JointEngine": "_auto.joint.member:JointDensity",
    "_methods.shape.engine:ShapeEngine": "_auto.shapes:ShapePreservingModel",
    "_methods.smoothing.canvas:Cells": "_auto.members.smoothing_variants:FixedCdfGrid",
    "_methods.smoothing.canvas:Draws": "_auto.members.smoothing_variants:AdaptiveCdfGrid",
    "_methods.smoothing.engine:SmoothingEngine": "_auto.members.smoothing:Smoothing",
    "_methods.smoothing.variants:Lessons": "_auto.members.smoothing_variants:SmoothingStatistics",
    "_members.robust_smoothers.record:Common": "_saving.smoothers_3:Common",
    "_rows.heights:HeightsDistribution": "_base.outputs:HeightsDistribution",
    "_rows.spread:Spread": "_auto.calibration:ConditionalScale",
    "_tape:Tape": "_numerics.arrays:AppendOnlyBuffer",
    "dynamics._cellwise:Cellwise": "dynamics._regression.additive:VaryingCoefficients",
    "dynamics._holistic:Holistic": "dynamics._regression.kernel:WholeCurveRegression",
    "dynamics._process:Process": "dynamics._regression.kernel:GaussianProcess",
    "dynamics._recent:Scale": "dynamics._regression.features:MovingScale",
    "dynamics._regression.base:CorrelatedCells": "dynamics._base:CorrelatedCells",
    "dynamics._seasonal:Portraits": "dynamics._regression.seasonal:SeasonalProfiles",
    "dynamics._seasonal:Shared": "dynamics._regression.seasonal:PooledStatistics",
    "dynamics._state_space:_State": "dynamics._state_space:FilterState",
    "dynamics._var:_State": "dynamics._var:LagState",
    "dynamics._wander:Wander": "_base.local_level:LocalLevel",
    "phase._markov:_State": "phase:ChainState",
    "predictors._autoregression:_State": "predictors._autoregression:RegressionState",
    "predictors._bend:Bend": "predictors._effects:NonlinearCorrection",
}


def _look_up(former: str, today: str, name: str) -> object:
    if name.startswith("__"):  # tools that inspect all modules must not trigger an import
        raise AttributeError(name)
    offer_names()  # for the rest of a file that is so old
    return resolve_name(f"{_PACKAGE}.{FORMER_NAMES.get(f'{former}:{name}', f'{today}:{name}')}")


def offer_modules() -> None:
    """Make every former module importable. This imports nothing."""
    for today, formers in FORMER_MODULES.items():
        for former in formers:
            stand_in = ModuleType(f"{_PACKAGE}.{former}")
            vars(stand_in)["__getattr__"] = partial(_look_up, former, today)
            sys.modules.setdefault(stand_in.__name__, stand_in)


@cache
def offer_names() -> None:
    """Give the modules that still exist the names that they have lost."""
    gone = {former for formers in FORMER_MODULES.values() for former in formers}
    for former, today in FORMER_NAMES.items():
        module, name = former.split(":")
        if module not in gone:
            setattr(
                import_module(f"{_PACKAGE}.{module}"), name, resolve_name(f"{_PACKAGE}.{today}")
            )
