"""Register the built-in classes, through the same hooks that any plugin uses."""

import distforecasters as package

from .. import (
    bases,
    dynamics,
    estimators,
    filters,
    gains,
    phase,
    predictors,
    reducers,
    registration,
    transformers,
)
from .._auto.members.extrapolation import DampedTrends
from .._auto.members.holt_winters import HoltWinters
from .._auto.members.named import CdfSmoothing, SimilarDays
from .._auto.members.robust_smoothers import RobustSmoothers
from .._auto.members.transport import Transport
from .._auto.members.trees import ExtraTrees
from ..hookspecs import Register, hookimpl


@hookimpl
def register_forecasters(register: Register) -> None:
    register("lqd-kalman", package.DensityForecaster)
    register("functional-ar", package.CurveForecaster)
    register("shape-preserving", package.ShapePreservingForecaster)
    register("joint-density", package.JointDensityForecaster)
    register("smoothing", package.SmoothingForecaster)
    register("folded", package.FoldedForecaster)
    register("auto-density", package.AutoDensityForecaster)
    register("auto-curve", package.AutoCurveForecaster)
    register("auto-series", package.AutoSeriesForecaster)
    register("last", package.LastPeriodForecaster)
    register("mean", package.PastMeanForecaster)


@hookimpl
def register_members(register: Register) -> None:
    register("cdf-smoothing", CdfSmoothing)
    register("damped-trends", DampedTrends)
    register("extra-trees", ExtraTrees)
    register("holt-winters", HoltWinters)
    register("robust-smoothers", RobustSmoothers)
    register("seasonal-regression", SimilarDays)
    register("transport", Transport)


@hookimpl
def register_estimators(register: Register) -> None:
    register("kde", estimators.KernelDensity)


@hookimpl
def register_transformers(register: Register) -> None:
    register("lqd", transformers.LQD)
    register("clr", transformers.CLR)
    register("log", transformers.LogDensity)
    register("quantile", transformers.Quantile)
    register("logit-cdf", transformers.LogitCDF)
    register("sqrt", transformers.SquareRoot)


@hookimpl
def register_reducers(register: Register) -> None:
    register("fpca", reducers.FPCA)
    register("recency-fpca", reducers.RecencyFPCA)
    register("robust-fpca", reducers.RobustFPCA)
    register("dynamic-fpca", reducers.DynamicFPCA)
    register("pls", reducers.PLS)
    register("bspline", reducers.SplineReducer)
    register("identity", reducers.IdentityReducer)


@hookimpl
def register_dynamics(register: Register) -> None:
    register("state-space", dynamics.StateSpace)
    register("kernel", dynamics.KernelRegression)
    register("var", dynamics.VAR)
    register("scalar-ar", dynamics.ScalarAR)
    register("switching-var", dynamics.SwitchingVAR)


@hookimpl
def register_filters(register: Register) -> None:
    register("kalman", filters.KalmanFilter)
    register("extended", filters.ExtendedFilter)
    register("unscented", filters.UnscentedFilter)
    register("particle", filters.ParticleFilter)


@hookimpl
def register_registrations(register: Register) -> None:
    register("elastic", registration.ElasticRegistration)
    register("fdasrsf", registration.FdasrsfRegistration)
    register("identity", registration.IdentityRegistration)


@hookimpl
def register_phases(register: Register) -> None:
    register("markov", phase.MarkovWarping)


@hookimpl
def register_predictors(register: Register) -> None:
    register("autoregression", predictors.AdaptiveAutoregression)


@hookimpl
def register_bases(register: Register) -> None:
    register("bspline", bases.BSplineBasis)
    register("cosine", bases.CosineBasis)
    register("wavelet", bases.WaveletBasis)


@hookimpl
def register_gains(register: Register) -> None:
    register("kalman", gains.KalmanGain)
    register("forgetting", gains.ForgettingGain)
