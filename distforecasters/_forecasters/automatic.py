"""Automatic forecasters of densities and curves, which combine several candidate forecasters.

`_Automatic` turns the default candidates, or those that the user lists, into members. An
`AutoCombination` then weighs the members by their out-of-sample errors.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from .. import registry
from .._auto.combination import AutoCombination, Candidate
from .._auto.curves import CurveCandidates, CurveModel
from .._auto.pools import CurvePool, DensityPool
from .._base.history import History
from .._base.member import Member
from .._base.rows import Rows
from .._numerics.checks import check_count
from ..dynamics import StateSpace
from .baselines import LastPeriodForecaster, PastMeanForecaster, SmoothingForecaster
from .candidates import (
    CandidateLike,
    as_member,
    inherit_settings,
    labelled_candidates,
    name_of,
    registered_kind,
    with_pool,
)
from .curves import CurveForecaster, ShapePreservingForecaster
from .density import DensityForecaster
from .inputs import Masses, store_arguments
from .kinds import DensityRowForecaster, PathForecaster, RowForecaster

# The prior weight of a main candidate, where others have 1. This is about its mean on real series.
_MAIN_PRIOR = 8.0


Named = dict[str, BaseForecaster]  # candidates by their labels


class _Automatic(RowForecaster):
    """Base class of forecasters that combine their default candidates, or those of the user."""

    _method: type[RowForecaster]  # the forecaster that runs a component which is a candidate
    candidates: Sequence[CandidateLike] | None
    bounds: tuple[float | None, float | None] | None
    n_origins: int | None
    progress: bool

    def _defaults(self) -> tuple[Named, Named]:
        """Return the main default candidates, and the others apart from the baselines."""
        raise NotImplementedError

    def _make_member(self, history: History, rows: Rows, columns: pd.Index) -> AutoCombination:
        listed, has_defaults = labelled_candidates(self.candidates)
        main, others = self._defaults() if has_defaults else ({}, {})
        named = main | others | _baselines() if has_defaults else {}
        candidates = []
        for name, given in (named | listed).items():
            given = self._from_name(given) if isinstance(given, str) else given
            given = inherit_settings(given, rows, self.bounds)
            given._is_preset = name not in listed
            if hasattr(given, "pooling") and getattr(given, "_kind", None) is type(rows):
                given = with_pool(given, self._pool)
            member = as_member(given, history, rows, columns)
            # A member of curves is promised no gaps.
            if isinstance(given, Member) and rows.name == "curves" and not given.is_pretrained:
                member = CurveModel(CurveCandidates(Candidate(name_of(member), member), []))
            candidates.append(Candidate(name, member, _MAIN_PRIOR if name in main else 1.0))
        n_origins = None if self.n_origins is None else check_count("n_origins", self.n_origins)
        progress = self.progress and not self._is_in_panel
        return AutoCombination(candidates, progress=progress, n_origins=n_origins)

    def _from_name(self, name: str) -> BaseForecaster | Member:
        """Return the named forecaster or member, or else `_method` with the named component."""
        parameters = {stage.kind: key for key, stage in reversed(self._method._stages.items())}
        kind = registered_kind(name, ["forecaster", "member", *parameters, "filter"], "candidate")
        if kind in ("forecaster", "member"):
            return registry.get(kind, name)()
        if kind == "filter":
            return self._method(dynamics=StateSpace(filter=name))
        return self._method(**{parameters[kind]: name})

    def _fitted_attributes(self, engine: AutoCombination) -> dict[str, object]:
        table = pd.DataFrame(engine.shares).set_index("member")[["error", "weight"]]
        table = table.reindex(engine.names).fillna({"weight": 0.0}).rename_axis("candidate")
        return {"candidates_": table, "weights_": table["weight"]}


def _baselines() -> Named:
    return {
        "last": LastPeriodForecaster(),
        "mean": PastMeanForecaster(),
        "recent mean": PastMeanForecaster(half_life=8),  # between "last" and "mean"
    }


class AutoDensityForecaster(DensityRowForecaster, _Automatic):
    """Combines several density forecasters, with weights from their out-of-sample errors.

    Each candidate forecasts periods that it has not been fitted to, one step and several steps
    ahead. The forecast is a mixture of the candidates' densities. Its weights minimise the Cramér
    distance on those periods, with shrinkage toward prior weights. With fewer than 9 periods, the
    first candidate is used alone.

    Parameters
    ----------
    observations : {"densities", "samples"}, default "densities"
        What a row of `y` holds: heights or bin counts, or draws. The candidates inherit this.
    candidates : list, optional
        Each entry is a forecaster, a member, a registered name, or a pair of a label and one of
        those. The entry True stands for the defaults. The name of a component stands for a
        `DensityForecaster` with that component. The default is two configurations of
        `DensityForecaster`, which have most of the prior weight, `SmoothingForecaster`, and three
        baselines.
    bounds : (low, high), optional
        For samples: limits that no value can pass. The candidates inherit them.
    n_origins : int, optional
        The largest number of recent forecast origins whose errors determine the weights. By
        default, all origins at which every candidate has an out-of-sample forecast.
    progress : bool, default True
        Whether to show a progress bar if a fit takes more than a few seconds.
    masses : "auto", False or list of float, default "auto"
        For samples: the values that have a point mass, such as zero or a cap. "auto" detects point
        masses in the data, and also a coarse lattice on which all values lie.
    step : float, optional
        For samples: the spacing of a lattice on which all values lie, such as 1 for counts.
    axis : "auto", "linear", "log" or float, default "auto"
        For samples: the scale on which values are modelled. A number from 0 to 1 is a power, such
        as 0.5 for square roots. "auto" chooses among 1, 0.5, 0.25 and logarithms by out-of-sample
        errors, if no value is negative. It also keeps such data above zero. `masses`, `step` and
        `axis` apply to all candidates.
    pooling : {"local", "global"}, default "local"
        "local" fits each series of a panel separately. "global" lets the series share information,
        such as their seasonal period.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.
    random_state : int or None, default 0
        The seed of `simulate`.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        Each candidate's mean Cramér distance and its weight, one step ahead.
    weights_ : pandas.Series
        Each candidate's weight, one step ahead.

    References
    ----------
    Bates and Granger (1969), for the weights. Stone (1961), for the linear opinion pool.

    Examples
    --------
    >>> from distforecasters import AutoDensityForecaster
    >>> from distforecasters.datasets import load_flight_delays
    >>> forecaster = AutoDensityForecaster("samples", candidates=["smoothing", "last", "mean"])
    >>> weights = forecaster.fit(load_flight_delays()[:20]).weights_
    >>> weights.index.tolist(), round(float(weights.sum()), 6)
    (['smoothing', 'last', 'mean'], 1.0)
    """

    _pool_type = DensityPool
    _method = DensityForecaster

    def __init__(
        self,
        observations: str = "densities",
        candidates: Sequence[CandidateLike] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        n_origins: int | None = None,
        progress: bool = True,
        masses: Masses = "auto",
        step: float | None = None,
        axis: str | float = "auto",
        pooling: str = "local",
        screen: bool = True,
        random_state: int | None = 0,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    def _defaults(self) -> tuple[Named, Named]:
        fixed_roots = DensityForecaster(transformer="sqrt", dynamics="var", support="fixed")
        main = {"lqd": DensityForecaster(), "sqrt + var": fixed_roots}
        return main, {"smoothing": SmoothingForecaster()}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        quick = ("quick", DensityForecaster(dynamics="var", n_scenarios=8, n_points=33))
        return [
            {"candidates": [quick, "last"], "n_origins": 3},
            {"observations": "samples", "candidates": ["last", "mean"], "pooling": "global"},
        ]


class AutoCurveForecaster(PathForecaster, _Automatic):
    """Averages several curve forecasters, with weights from their out-of-sample errors.

    Each candidate forecasts periods that it has not been fitted to, one step and several steps
    ahead. The weights minimise the squared L² error of the average on those periods, with shrinkage
    toward prior weights.

    Parameters
    ----------
    candidates : list, optional
        Each entry is a forecaster, a member, a registered name, or a pair of a label and one of
        those. The entry True stands for the defaults. The name of a component stands for a
        `CurveForecaster` with that component. The default is ``CurveForecaster()``, which has most
        of the prior weight, a second one with state-space dynamics, a `ShapePreservingForecaster`,
        and three baselines.
    n_origins : int, optional
        The largest number of recent forecast origins whose errors determine the weights. By
        default, all origins at which every candidate has an out-of-sample forecast.
    progress : bool, default True
        Whether to show a progress bar if a fit takes more than a few seconds.
    bounds : (low, high), optional
        Limits that no value can pass. Either limit may be None. By default, zero is the lower limit
        if no value has been negative; ``(None, None)`` turns that off.
    random_state : int or None, default 0
        The seed of `simulate` and `predict_band`.
    pooling : {"local", "global"}, default "local"
        "local" fits each series of a panel separately. "global" lets the series share information,
        such as their seasonal period.
    axis : "auto", "linear", "log" or float, default "auto"
        The scale on which curves are modelled. A number from 0 to 1 is a power, such as 0.5 for
        square roots. Unless candidates are named, "auto" chooses among 1, 0.5, 0.25 and logarithms
        by out-of-sample errors, if no value is negative.
    screen : bool, default True
        Whether to treat faulty readings as missing, and to adapt to lasting level shifts.
        `screened_` lists what was found.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        Each candidate's root mean squared error and its weight, one step ahead.
    weights_ : pandas.Series
        Each candidate's weight, one step ahead.

    References
    ----------
    Bates and Granger (1969), for the weights.

    Examples
    --------
    >>> from distforecasters import AutoCurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> forecaster = AutoCurveForecaster(["functional-ar", "last", "mean"]).fit(load_nino())
    >>> forecaster.weights_.idxmax()
    'functional-ar'
    """

    _pool_type = CurvePool
    _method = CurveForecaster

    def __init__(
        self,
        candidates: Sequence[CandidateLike] | None = None,
        n_origins: int | None = None,
        progress: bool = True,
        bounds: tuple[float | None, float | None] | None = None,
        random_state: int | None = 0,
        pooling: str = "local",
        axis: str | float = "auto",
        screen: bool = True,
    ) -> None:
        store_arguments(self, locals())
        super().__init__()

    @property
    def _may_take_logs(self) -> bool:
        return self.candidates is None

    def _defaults(self) -> tuple[Named, Named]:
        others = {
            "state-space": CurveForecaster(dynamics="state-space"),
            "shape-preserving": ShapePreservingForecaster(shape_weight=0.0),
        }
        return {"var": CurveForecaster()}, others

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameter sets with which sktime's estimator checks run."""
        return [
            {"candidates": ["functional-ar", "mean"], "pooling": "global"},
            {"candidates": ["last"], "n_origins": 2},
        ]
