"""What most forecasters add to sktime's methods: whole simulated futures, and bands."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.utils.validation.forecasting import check_alpha

from .._core.arrays import Array, observed_rows
from .._core.checks import check_count, check_size
from .._panel.frames import per_series
from .._rows import coupling, paths
from .._rows.frames import path_frame
from .forecaster import Forecaster

_COUPLED_PATHS = 100  # at least, so that there is an order to change
_BAND_PATHS = 2000  # fixes a 90% band's coverage to within about 0.7%


class Seeded(Forecaster):
    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}
    random_state: Any

    def _random(self) -> np.random.Generator:
        seed = self.random_state
        legacy = isinstance(seed, np.random.RandomState)
        return np.random.default_rng(seed.get_state()[1] if legacy else seed)


class Simulating(Seeded):
    def _periods(self, steps: Array) -> tuple[Array, Array, int]:
        """Each step's period, counted from 1 after the cutoff; its cells; and a period's width."""
        width = len(self._columns)
        return steps, np.broadcast_to(np.arange(width), (len(steps), width)), width

    def _curves(self) -> tuple[Any, Array, Array, int]:
        """The engine of whole periods, those it has seen with their X, and the first's number."""
        model = self._model
        return model.engine, model.values, model.past_X(), model.history.timeline.first_number

    def _past_errors(self) -> Array:
        engine, values, X, first = self._curves()
        rows = np.arange(len(values))[observed_rows(values).argmax() + 1 :][-coupling.PERIODS :]
        errors = np.zeros((coupling.PERIODS, values.shape[1]))
        if len(rows):
            past = engine.hindcast(values, X, rows)
            errors[(first + rows) % coupling.PERIODS] = coupling.standardised(past, values[rows])
        return errors

    def _paths(self, steps: Array, X: Any, n_paths: int) -> tuple[Array, Array]:
        periods, _, width = self._periods(steps)
        size = check_count("n_paths", n_paths) * int(periods[-1]) * width
        check_size(size, "cells", "The simulation")
        future = self._model.future(steps, X)
        return paths.draw(self._model, steps, future, n_paths, self._random())

    def simulate(self, fh: Any = None, X: Any = None, n_paths: int = 100) -> pd.DataFrame:
        """Draw whole futures, indexed by path and then as `predict`'s result is.

        The series of a panel move together as their past errors did, so that their sum over one
        path is a draw of their total.

        Parameters
        ----------
        fh, X
            As for `predict`, with future periods only.
        n_paths : int, default 100
        """
        self.check_is_fitted()
        seed = int(self._random().integers(2**63)) if self._is_vectorized else None
        return self._simulate(fh, X, n_paths, seed)

    @per_series
    def _simulate(self, fh: Any, X: Any, n_paths: int, shared_seed: int | None) -> pd.DataFrame:
        steps = self._future_steps(fh)
        if shared_seed is None:
            drawn = self._paths(steps, X, n_paths)[0]
        else:
            drawn = self._paths(steps, X, max(check_count("n_paths", n_paths), _COUPLED_PATHS))[0]
            where, whole = self._periods(steps)[:2], self._model.engine.keeps_paths
            drawn = coupling.coupled(drawn, self._past_errors(), *where, shared_seed, whole)[
                :n_paths
            ]
        return path_frame(drawn, self._model.labels(steps), self._columns)

    @per_series
    def predict_band(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Simultaneous bands: each holds all of its period's values with probability `coverage`.

        A band has the skew of the cells' own distributions, and simulated curves set its width.
        Arguments and result are as for `predict_interval`.
        """
        steps, levels = self._future_steps(fh), check_alpha(coverage, name="coverage")
        limits = paths.band(*self._paths(steps, X, _BAND_PATHS), self._periods(steps)[0], levels)
        columns = self._get_columns(method="predict_interval", coverage=levels)
        return pd.DataFrame(limits.reshape(len(steps), -1), self._model.labels(steps), columns)
