"""Check and convert input where sktime's own handling is slow, unsafe or unclear in its errors."""

import warnings
from collections.abc import Sequence
from functools import partial
from traceback import walk_stack
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from .._base.frames import as_numbers, is_panel, numpy_backed
from .._base.history import History
from .._base.timeline import Timeline, check_index, refuse_lone_date
from .._numerics.arrays import Array
from .._numerics.checks import check_size

Data: TypeAlias = pd.DataFrame | pd.Series | ArrayLike  # `y` or `X` as the user passes it
Horizon: TypeAlias = ForecastingHorizon | pd.Index | ArrayLike  # `fh` as the user passes it
Masses: TypeAlias = str | bool | Sequence[float]  # the parameter `masses`

# sktime's checks and conversions take time quadratic in the number of columns, so they are shown
# only this many.
_NARROW = 2


class OneColumnWarning(UserWarning):
    """A forecaster of rows has been given an ordinary series."""


class OneHeightWarning(OneColumnWarning):
    """A forecaster reads each value of a series as a density, which loses the value."""


def store_arguments(estimator: object, arguments: dict[str, object]) -> None:
    """Store each of a constructor's `locals()` unchanged under its own name, as sktime requires."""
    for name, value in arguments.items():
        if name not in ("self", "__class__"):
            setattr(estimator, name, value)


def check_indexes(y: object, X: object) -> None:
    """Check the time index of `y` and of `X`, where either is a single pandas series or frame.

    A lone date in `y` is refused. In a panel it must lie far from the dates of all series.
    """
    if isinstance(y, pd.DataFrame | pd.Series):
        refuse_lone_date(y.index.get_level_values(-1), partial(_row_name, y.index))
    for name, data in [("y", y), ("X", X)]:
        if isinstance(data, pd.DataFrame | pd.Series) and not is_panel(data):
            check_index(data.index, name)


def _row_name(index: pd.Index, row: int) -> str:
    """Name a row of `y` by its position, and in a panel also by its series."""
    series = f", in the series {index.droplevel(-1).tolist()[row]!r}" if index.nlevels > 1 else ""
    return f"y, row {row}{series}"


def with_numpy_times(data: Data | None) -> Data | None:
    """Return pandas data with an index that NumPy backs, and any other data unchanged."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        return data
    index = numpy_backed(data.index)
    return data if index is data.index else data.set_axis(index)


def check_layout(y: object, fitted_to_panel: bool) -> None:
    """Raise if `y` is a panel but the forecaster was fitted to a single series, or vice versa."""
    if isinstance(y, pd.DataFrame | pd.Series) and is_panel(y) != fitted_to_panel:
        had = "a panel" if fitted_to_panel else "a single series"
        raise ValueError(f"The forecaster was fitted to {had}, so y must be {had} too.")


def numeric(y: Any) -> Any:
    """Convert the cells of pandas data to numbers. A panel is always returned as a DataFrame."""
    if isinstance(y, pd.DataFrame) or is_panel(y):
        return as_numbers(y if isinstance(y, pd.DataFrame) else y.to_frame())
    if isinstance(y, pd.Series) and y.dtype.kind not in "fiu":
        return as_numbers(y.to_frame()).iloc[:, 0].rename(y.name)
    return y


def is_wide(y: object) -> bool:
    """Return whether `y` is a single series with more columns than sktime's checks should see."""
    return isinstance(y, pd.DataFrame) and not is_panel(y) and y.shape[1] > _NARROW


def first_columns(y: Data) -> Data:
    """Return the first few columns of a DataFrame, and any other data unchanged."""
    return y.iloc[:, :_NARROW] if isinstance(y, pd.DataFrame) else y


def column_metadata(y: pd.DataFrame) -> dict[str, object]:
    """Return the metadata that sktime would have recorded if it had seen all columns of `y`."""
    if not y.columns.is_unique:
        raise ValueError(f"y has the column {y.columns[y.columns.duplicated()][0]} twice.")
    return {"n_features": y.shape[1], "feature_names": list(y.columns)}


def horizon_steps(fh: ForecastingHorizon, history: History, unit: str) -> Array:
    """Convert a horizon to numbers of periods after the cutoff; in-sample steps are 0 or less.

    Raise if the horizon exceeds the size limit for `unit`, or starts before the first period.
    """
    values = fh.to_pandas()
    if fh.is_relative and values.dtype.kind in "iu":
        steps = values.to_numpy(np.int64)
    else:
        labels = history.timeline.latest[0] + values if fh.is_relative else values
        steps = history.timeline.positions(labels, "fh") - (history.length - 1)
    check_size(steps[-1], unit, "fh")
    if steps[0] <= -history.length:
        raise ValueError(f"fh reaches back before the first period, {history.index[0]}.")
    return steps


def warn_of_wide_steps(timeline: Timeline, own: type) -> None:
    """Warn if an integer index has steps other than 1 and an sktime composite is the caller.

    `own` is the base class of this package's forecasters, which do not count as such composites.
    """
    if timeline.anchor.dtype.kind not in "iu" or timeline.step == 1:
        return
    callers = (frame.f_locals.get("self") for frame, _ in walk_stack(None))
    if any(isinstance(each, BaseForecaster) and not isinstance(each, own) for each in callers):
        warnings.warn(
            f"y's index rises in steps of {timeline.step}, but sktime's composites count a horizon "
            "in steps of 1, so their forecasts can be wrong. Use y.reset_index(drop=True), or a "
            "PeriodIndex.",
            stacklevel=2,
        )


def requested_labels(fh: ForecastingHorizon, labels: pd.Index) -> pd.Index:
    """Return the labels of a forecast, with the user's own dates if the horizon is absolute.

    The user's dates differ from the timeline's `labels` where a holiday has moved a period from its
    usual day.
    """
    asked = fh.to_pandas()
    if fh.is_relative or not isinstance(labels, pd.DatetimeIndex) or asked.dtype.kind != "M":
        return labels
    return labels if (asked == labels).all() else asked.rename(labels.name)
