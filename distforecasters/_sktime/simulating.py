"""What forecasters of curves add to sktime's methods: whole simulated curves, and bands."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.utils.validation.forecasting import check_alpha

from .._core.arrays import Array
from .._core.checks import check_count, check_size
from .._rows import paths
from .forecaster import Forecaster
from .panels import per_series

_BAND_PATHS = 2000  # fixes a 90% band's coverage to within about 0.7%


class Simulating(Forecaster):
    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}
    random_state: Any

    def _random(self) -> np.random.Generator:
        seed = self.random_state
        legacy = isinstance(seed, np.random.RandomState)
        return np.random.default_rng(seed.get_state()[1] if legacy else seed)

    def _periods(self, steps: Array) -> tuple[Array, int]:
        """The period of each step, counted from 1 after the cutoff, and the cells of a period."""
        return steps, len(self._columns)

    def _paths(self, steps: Array, X: Any, n_paths: int) -> tuple[Array, Array]:
        if steps[0] < 1:
            raise ValueError(
                f"Only future curves can be simulated, but fh has the step {steps[0]}."
            )
        periods, width = self._periods(steps)
        size = check_count("n_paths", n_paths) * int(periods[-1]) * width
        check_size(size, "cells", "The simulation")
        model = self._model
        future = model.future_X(steps, X)
        return paths.draw(model.engine, model.state, steps, future, n_paths, self._random())

    @per_series
    def simulate(self, fh: Any = None, X: Any = None, n_paths: int = 100) -> pd.DataFrame:
        """Draw whole futures, indexed by path and then as `predict`'s result is.

        Parameters
        ----------
        fh, X
            As for `predict`, with future periods only.
        n_paths : int, default 100
        """
        steps = self._steps(fh)
        drawn, index = self._paths(steps, X, n_paths)[0], self._model.labels(steps)
        rows = pd.MultiIndex.from_product([range(n_paths), index], names=["path", index.name])
        return pd.DataFrame(drawn.reshape(len(rows), -1), rows, self._columns)

    @per_series
    def predict_band(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Simultaneous bands: each holds all of its period's values with probability `coverage`.

        A band has the skew of the cells' own laws, and simulated curves set its width. Arguments
        and result are as for `predict_interval`.
        """
        steps, levels = self._steps(fh), check_alpha(coverage, name="coverage")
        limits = paths.band(*self._paths(steps, X, _BAND_PATHS), self._periods(steps)[0], levels)
        columns = self._get_columns(method="predict_interval", coverage=levels)
        return pd.DataFrame(limits.reshape(len(steps), -1), self._model.labels(steps), columns)
