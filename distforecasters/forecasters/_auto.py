"""Forecasters that choose and combine candidates."""

from typing import Any

import pandas as pd

from .. import registry
from .._checks import check_count
from .._component import fresh
from .._engines.auto import AutoEngine
from .._grid import Grid
from ..dynamics import StateSpace
from ._baselines import LastPeriodForecaster, PastMeanForecaster
from ._curve import CurveForecaster
from ._density import DensityForecaster
from ._history import History
from ._members import member_engine
from ._rows import DensityRowForecaster, RowForecaster
from ._shape import ShapePreservingForecaster


def _baselines() -> list[Any]:
    return [
        ("last", LastPeriodForecaster()),
        ("mean", PastMeanForecaster()),
        ("recent mean", PastMeanForecaster(half_life=8)),
    ]


class _Auto(RowForecaster):
    _model: type  # which takes the components that are named as candidates
    _favourites: tuple[str, ...]  # the default candidates that start with a head start
    candidates: Any
    n_origins: int | None
    progress: bool

    def _defaults(self) -> list[Any]:
        raise NotImplementedError

    def _named(self, name: str) -> Any:
        if name.rpartition(":")[2] in registry.names("forecaster"):
            return registry.get("forecaster", name)()
        stages = {stage.kind: key for key, stage in self._model._stages.items()}  # type: ignore[attr-defined]
        for kind in [*stages, "filter"]:
            if name.rpartition(":")[2] in registry.names(kind):
                setting = (
                    {stages[kind]: name}
                    if kind in stages
                    else {"dynamics": StateSpace(filter=name)}
                )
                return self._model(**setting)
        known = [
            name for kind in ["forecaster", *stages, "filter"] for name in registry.names(kind)
        ]
        raise ValueError(f"Unknown candidate {name!r}. Known names: {', '.join(known)}.")

    def _members(self) -> dict[str, Any]:
        candidates = self._defaults() if self.candidates is None else self.candidates
        if not isinstance(candidates, list | tuple) or not candidates:
            raise ValueError(f"candidates must be a list of at least one; got {candidates!r}.")
        members = {}
        shared = {
            "observations": self._kind,
            "bounds": getattr(self, "bounds", None),
            "progress": False,
        }
        for entry in candidates:
            label, candidate = entry if isinstance(entry, tuple) else (str(entry), entry)
            if label in members:
                raise ValueError(f"candidates has {label!r} twice.")
            member = self._named(candidate) if isinstance(candidate, str) else fresh(candidate)
            # Attributes are set directly: sktime's set_params is slow beside a baseline's fit.
            for name, value in shared.items():
                if hasattr(member, name) and value is not None:
                    setattr(member, name, value)
            members[label] = member
        return members

    def _make_engine(self, history: History, columns: pd.Index) -> AutoEngine:
        kind = self._kind
        return AutoEngine(
            {name: member_engine(m, kind, history, columns) for name, m in self._members().items()},
            self._favourites if self.candidates is None else (),
            kind,
            None if kind == "samples" else Grid.of(columns),
            self._sample_bounds,
            None if self.n_origins is None else check_count("n_origins", self.n_origins),
            self.progress,
        )

    def _describe(self, engine: AutoEngine) -> dict[str, Any]:
        weights = [engine.weights.get(name, 0.0) for name in engine.errors]
        table = pd.DataFrame({"error": pd.Series(engine.errors), "weight": weights}).rename_axis(
            "candidate"
        )
        return {"candidates_": table, "weights_": table["weight"]}


class AutoDensityForecaster(_Auto, DensityRowForecaster):
    """Mixes several density forecasters, with weights from their errors at past origins.

    Each candidate is fitted without the latest periods, and forecasts them one step ahead. The
    weights minimise the mixture's Cramér distance there. Those with weight are then fitted to all
    periods. With fewer than 9 periods the first candidate is used alone.

    Parameters
    ----------
    observations : "densities" or "samples", default "densities"
        As for `DensityForecaster`. It is passed on to the candidates.
    candidates : list, optional
        Each entry is an sktime forecaster, a registered name, or a pair (label, either). The name
        of a component stands for a `DensityForecaster` with that component. By default two
        configurations of `DensityForecaster` and three baselines; the weights then lean toward
        those two unless they are clearly worse.
    bounds : (low, high), optional
        Limits that no sample can pass. They are passed on too.
    n_origins : int, optional
        How many periods are held back. By default a third, and at most 60.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        Each candidate's mean Cramér distance and its weight.
    weights_ : pandas.Series

    Examples
    --------
    >>> from distforecasters import AutoDensityForecaster
    >>> from distforecasters.datasets import load_flight_delays
    >>> forecaster = AutoDensityForecaster(observations="samples").fit(load_flight_delays())
    >>> round(float(forecaster.weights_.sum()), 6)
    1.0
    """

    _kinds = ("densities", "samples")
    _model = DensityForecaster
    _favourites = ("lqd", "sqrt + var")

    def __init__(
        self,
        observations: str = "densities",
        candidates: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        n_origins: int | None = None,
        progress: bool = True,
    ) -> None:
        self.observations = observations
        self.candidates = candidates
        self.bounds = bounds
        self.n_origins = n_origins
        self.progress = progress
        super().__init__()

    def _defaults(self) -> list[Any]:
        return [
            ("lqd", DensityForecaster()),
            ("sqrt + var", DensityForecaster(transformer="sqrt", dynamics="var", support="fixed")),
            *_baselines(),
        ]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        quick = ("quick", DensityForecaster(dynamics="var", n_scenarios=8, n_points=33))
        return [
            {"candidates": [quick, "last"], "n_origins": 3},
            {"observations": "samples", "candidates": ["last", "mean"]},
        ]


class AutoCurveForecaster(_Auto):
    """Averages several curve forecasters, with weights from their errors at past origins.

    It works as `AutoDensityForecaster` does, with the L² distance as the error.

    Parameters
    ----------
    candidates : list, optional
        Each entry is an sktime forecaster, a registered name, or a pair (label, either). The name
        of a component stands for a `CurveForecaster` with that component. By default two
        configurations of `CurveForecaster`, `ShapePreservingForecaster` and three baselines; the
        weights then lean toward the first unless it is clearly worse.
    n_origins : int, optional
        How many periods are held back. By default a third, and at most 60.
    progress : bool, default True
        Whether a fit that takes more than a few seconds shows a progress bar.

    Attributes
    ----------
    candidates_ : pandas.DataFrame
        Each candidate's root mean squared error and its weight.
    weights_ : pandas.Series

    Examples
    --------
    >>> from distforecasters import AutoCurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> AutoCurveForecaster().fit(load_nino()).predict(fh=1).shape
    (1, 12)
    """

    _model = CurveForecaster
    _favourites = ("var",)

    def __init__(
        self, candidates: Any = None, n_origins: int | None = None, progress: bool = True
    ) -> None:
        self.candidates = candidates
        self.n_origins = n_origins
        self.progress = progress
        super().__init__()

    def _defaults(self) -> list[Any]:
        return [
            ("var", CurveForecaster()),
            ("state-space", CurveForecaster(dynamics="state-space")),
            ("shape-preserving", ShapePreservingForecaster(shape_weight=0.0)),
            *_baselines(),
        ]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{"candidates": ["functional-ar", "mean"]}, {"candidates": ["last"], "n_origins": 2}]
