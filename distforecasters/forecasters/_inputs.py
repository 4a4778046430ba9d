"""Where sktime's handling of input needs clearer errors, more care or more speed."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from .._checks import check_size
from .._grid import as_numbers
from ._panels import is_panel, select_series, series_keys
from ._timeline import check_index

# sktime's checks and conversions take time quadratic in the columns, so they see only a few.
_NARROW = 2


def _is_wide_frame(y: Any) -> bool:
    return isinstance(y, pd.DataFrame) and y.index.nlevels == 1 and y.shape[1] > _NARROW


class Inputs(BaseForecaster):
    _horizon_unit = "periods ahead"
    _series_levels: Any = None  # the names of a panel's outer levels, which sktime forgets

    def _check_same_layout(self, y: Any) -> None:
        self.check_is_fitted()
        fitted_to_panel = self._y_metadata["scitype"] != "Series"
        if isinstance(y, pd.DataFrame | pd.Series) and is_panel(y) != fitted_to_panel:
            had = "a panel" if fitted_to_panel else "a single series"
            raise ValueError(f"The forecaster was fitted to {had}, so y must be {had} too.")

    def _check_X_y(self, X: Any = None, y: Any = None, *args: Any, **kwargs: Any) -> Any:
        for name, data in [("y", y), ("X", X)]:
            if isinstance(data, pd.DataFrame | pd.Series) and data.index.nlevels == 1:
                check_index(data.index, name)
        if is_panel(y):
            y, self._series_levels = pd.DataFrame(y), y.index.names[:-1]
        if is_panel(X) and (is_panel(y) or (y is None and hasattr(self, "forecasters_"))):
            X = select_series(X, self.forecasters_.index if y is None else series_keys(y))
        if isinstance(y, pd.DataFrame):
            y = as_numbers(y)
        elif isinstance(y, pd.Series) and y.dtype.kind not in "fiu":
            y = as_numbers(y.to_frame()).iloc[:, 0].rename(y.name)
        if not (_is_wide_frame(y) and self.get_tag("capability:multivariate")):
            return super()._check_X_y(X, y, *args, **kwargs)
        if not y.columns.is_unique:
            raise ValueError(f"y has the column {y.columns[y.columns.duplicated()][0]} twice.")
        X, _, *schemas = super()._check_X_y(X, y.iloc[:, :_NARROW], *args, **kwargs)
        names = {"n_features": y.shape[1], "feature_names": list(y.columns)}
        self._y_metadata: dict[str, Any] = self._y_metadata | names
        return X, y, *schemas

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        if isinstance(fh, int | np.integer | range):  # sktime would spell out every step
            check_size(len(fh) if isinstance(fh, range) else int(fh), self._horizon_unit, "fh")
        return super()._check_fh(fh, pred_int)

    def _set_cutoff_from_y(self, y: Any) -> None:
        super()._set_cutoff_from_y(y.iloc[:, :_NARROW] if isinstance(y, pd.DataFrame) else y)

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """`fit`, then `predict`, with `X_pred` or else `X` for the periods to forecast."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)
