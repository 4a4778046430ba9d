"""The model and the engine of samples, as they forecast up to release 0.3."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._auto.drivers import Future, mixed
from .._auto.engines import OnAxis, smoothed
from .._auto.model import Model
from .._auto.screening.monotone import OneWay
from .._numerics.arrays import Array
from .._numerics.densities import Densities
from .._numerics.predictions import Prediction


@dataclass(frozen=True, eq=False)
class ThirdModel(Model):
    """A model that forecasts each scenario for the drivers alone, and mixes the results."""

    rows_beyond: int = 0  # rows of X past the horizon, which models of formats 1 and 2 read
    keeps_direction: bool = False  # whether a series that has moved only one way is held to it

    @property
    def one_way(self) -> OneWay | None:
        return super().one_way if self.keeps_direction else None

    def future(self, steps: Array, X: pd.DataFrame | None) -> Future:
        if self.outlook is not None:
            return super().future(steps, X)
        rows = self.history.exogenous_ahead(steps, X, self.rows_beyond)[0]
        return Future([self._filled(rows)], np.zeros(len(steps)), rows)

    def forecast(self, steps: Array, future: Future) -> Prediction:
        forecast = super().forecast
        each = [forecast(steps, future._replace(scenarios=[X])) for X in future.scenarios]
        return mixed(each, self.outlook.rows.bounds) if self.outlook and each[1:] else each[0]


class UnrestrainedOnAxis(OnAxis):
    """An engine of samples whose forecasts may grow without a cap on a bent axis."""

    def _finished(self, raw: Densities, state: object, X: Array, steps: Array) -> Densities:
        return self._back(smoothed(raw, self.bandwidth, self.kind.bounds), steps)
