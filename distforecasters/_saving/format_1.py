"""Open the models of release 0.1: plain pickles of their attributes, written under pandas 3."""

import sys
from importlib.util import find_spec
from inspect import signature
from typing import Any

import pandas as pd

from .._core.arrays import UNBOUNDED
from .._methods.auto.engine import AutoEngine
from .._methods.curve.engine import CurveEngine
from .._methods.density.engine import DensityEngine
from .._methods.folded.engine import FoldedEngine
from .._methods.shape.engine import ShapeEngine
from .._rows.base import Rows
from .._rows.curves import Curves
from .._rows.heights import Heights
from .._rows.samples import Samples
from .._sktime.model import Model
from ..dynamics._volatility import Volatile
from .joint_1 import FirstJointEngine


def restore(cls: type, saved: int) -> Any:
    """An empty forecaster. pickle calls this before it reads any of the attributes."""
    forecaster: Any = object.__new__(cls)
    if pd.__version__.startswith("2."):
        _accept_pandas_3_times()
    if _AskForPyarrow not in sys.meta_path and find_spec("pyarrow") is None:
        sys.meta_path.append(_AskForPyarrow)
        _AskForPyarrow.opening = forecaster
    return forecaster


class _AskForPyarrow:
    """Explains a failed import of pyarrow. Nothing else can step in while pickle is reading."""

    opening: Any = None  # the forecaster that is being read

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> None:
        if name == "pyarrow":
            cls.withdraw()
            raise ModuleNotFoundError(
                "This model was saved by distforecasters 0.1 where pyarrow was installed, and "
                "needs it to open: pip install pyarrow. Saved again, it needs it no longer.",
                name=name,
            )

    @classmethod
    def withdraw(cls) -> None:
        if cls in sys.meta_path:
            sys.meta_path.remove(cls)
        cls.opening = None


def _accept_pandas_3_times() -> None:
    """pandas 3 may pickle an array of times without its empty cache, which pandas 2 refuses."""
    for cls in (pd.arrays.DatetimeArray, pd.arrays.PeriodArray, pd.arrays.TimedeltaArray):
        cls.__setstate__ = _set_times


def _set_times(array: Any, state: Any) -> None:
    is_short = isinstance(state, tuple) and len(state) == 2
    super(type(array), array).__setstate__((*state, {}) if is_short else state)


def migrate(forecaster: Any, attributes: dict[str, Any]) -> None:
    """Give the forecaster these attributes, in today's arrangement."""
    if forecaster is _AskForPyarrow.opening:  # not merely one inside it
        _AskForPyarrow.withdraw()
    forecaster.__dict__.update(attributes)
    own = forecaster.__dict__
    for name, parameter in signature(type(forecaster)).parameters.items():
        own.setdefault(name, parameter.default)  # parameters that have come since
    if "_series_levels" in own:
        own["_series_levels"] = list(own["_series_levels"])
    if "_engine" not in own:  # unfitted, or a panel of forecasters that migrate themselves
        return
    history, engine, state = (own.pop(name) for name in ("_history", "_engine", "_observed"))
    own["_model"] = Model(history, engine, state, own.pop("_x_means", 0.0))
    rows, grid = forecaster._make_rows(own["_columns"]), own.pop("_grid", None)
    own["_rows"] = rows if grid is None else _kind(rows.name, grid, rows.bounds)
    _migrate_engine(engine)
    if isinstance(engine, DensityEngine):
        own["weights_"] = forecaster._describe(engine)["weights_"]
    if isinstance(engine, FirstJointEngine):
        own["scale_"] = []
    if isinstance(engine, CurveEngine | ShapeEngine):
        own |= {"partner_": None, "partner_weight_": 0.0}


def _kind(name: str, grid: Any, bounds: Any = None) -> Rows:
    if name == Samples.name:
        return Samples(bounds)
    return Curves(grid) if name == Curves.name else Heights(grid, (grid.ends[0], grid.ends[-1]))


def _migrate_engine(engine: Any) -> None:
    own = vars(engine)
    own.pop("work", None)
    if isinstance(engine, AutoEngine):
        engine.rows = _kind(own.pop("kind"), own.pop("grid"), own.pop("bounds"))
        for member in engine.engines.values():
            _migrate_engine(member)
    elif isinstance(engine, FoldedEngine):
        engine.kind = _kind(own.pop("kind"), own.pop("grid"), UNBOUNDED)
        _migrate_engine(engine.inner)
    elif isinstance(engine, CurveEngine | ShapeEngine):
        # Until it is fitted again, it keeps its normal bands and its plain regressors.
        model = own["model"]
        model.dynamics, engine.takes_curves = Volatile(model.dynamics), False
        model.unexplained = (model.remainders**2).mean(axis=0)
    elif isinstance(engine, DensityEngine):
        engine.source = own.pop("observations")
    elif isinstance(engine, FirstJointEngine):
        engine.migrate()
