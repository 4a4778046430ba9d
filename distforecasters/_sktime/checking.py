"""sktime's checks of `y`, `X` and the horizon, with those of `inputs` around them."""

from copy import copy
from typing import Any

import numpy as np
from sktime.forecasting.base import ForecastingHorizon

from .._core.checks import check_size
from .._core.tables import is_polars
from .._panel import frames
from .._panel.labels import labelled
from . import inputs
from .explaining import Explaining


class Checking(Explaining):
    _horizon_unit = "periods ahead"
    _y_metadata: dict[str, Any]
    _y_mtype_last_seen: str
    _converter_store_y: dict[Any, Any]
    _fh: Any

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        if not ((isinstance(y, np.ndarray) or is_polars(y)) and self.is_fitted):
            return self._check_frames(labelled(self, X, "X"), y, *args, **kwargs)
        form = self._y_metadata, self._y_mtype_last_seen, copy(self._converter_store_y)
        X, y = labelled(self, X, "X"), labelled(self, y, "y")
        checked = self._check_frames(X, y, *args, **kwargs)
        self._y_metadata, self._y_mtype_last_seen, self._converter_store_y = form
        return checked

    def _check_frames(self, X: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
        y, X = inputs.with_numpy_times(y), inputs.with_numpy_times(X)
        inputs.check_indexes(y, X)
        y = inputs.numeric(y)
        if frames.is_panel(y):
            self._series_levels = list(y.index.names[:-1])
            if X is not None:
                frames.require_series(X, frames.series_keys(y))
        if not (inputs.is_wide(y) and self.get_tag("capability:multivariate")):
            return super()._check_X_y(X, y, *args, **kwargs)
        metadata = inputs.column_metadata(y)
        X, _, *schemas = super()._check_X_y(X, inputs.narrowed(y), *args, **kwargs)
        self._y_metadata = self._y_metadata | metadata
        return X, y, *schemas

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        if isinstance(fh, int | np.integer | range):  # sktime would spell out every step
            check_size(len(fh) if isinstance(fh, range) else int(fh), self._horizon_unit, "fh")
        return super()._check_fh(fh, pred_int)

    def _set_cutoff_from_y(self, y: Any) -> None:
        super()._set_cutoff_from_y(inputs.narrowed(y))
