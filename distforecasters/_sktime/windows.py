"""`update_predict` for one series, in time that is linear in the number of windows."""

from typing import Any

import numpy as np
import pandas as pd


def predict_windows(forecaster: Any, y: Any, cv: Any, X: Any, update_params: bool) -> Any:
    """Update the forecaster with each training window of `cv`, and predict from its end."""
    X, frame = forecaster._check_X_y(X, y)[:2]
    forecaster._move(*forecaster._model.history.with_regressors(X))
    fh, forecasts, cutoffs, done = forecaster._check_fh(cv.get_fh()), [], [], -1
    for window, _ in cv.split(frame.index):
        if len(window):
            unseen = window[window > done] if window[-1] > done else window
            forecaster._update(frame.iloc[unseen], None, update_params)
            done = window[-1]
        elif done < 0:
            _move_before(forecaster, frame)
        forecast = forecaster._predict(fh, None)
        as_given = forecast.iloc[:, 0].rename(y.name) if isinstance(y, pd.Series) else forecast
        forecasts.append(as_given)
        cutoffs.append(forecaster.cutoff[0])
    if done >= 0:
        forecaster._remember(frame[: done + 1], X)
    if not forecasts:
        return pd.DataFrame()
    if len(fh) == 1:
        return pd.concat(forecasts)
    return pd.concat(forecasts, axis=1, keys=cutoffs, sort=True)


def _move_before(forecaster: Any, frame: pd.DataFrame) -> None:
    """Put the cutoff at the period before the frame's first, as an empty window asks."""
    history = forecaster._model.history
    position = history.timeline.positions(frame.index[:1], "y")[0] - 1
    if position < 0:
        raise ValueError("cv's first window is empty, and no period comes before y.")
    if position >= len(history.y):
        forecaster._update(
            frame.reindex(history.timeline.labels(np.array([position]))), None, False
        )
    forecaster._move(forecaster._model.history.ending_at(position), position + 1)
