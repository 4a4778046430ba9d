"""How unusual a period was, given its forecast."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from ._errors import one_step_errors

_MEMORY = 500  # earlier periods, among which one is ranked


def surprise(forecaster: Any, y: Any = None, X: Any = None) -> pd.DataFrame:
    """For each period, how far it fell from its one-step forecast, and how rare that is.

    Parameters
    ----------
    forecaster : fitted forecaster
        It is not changed.
    y, X : optional
        New periods, as for `update`. By default the latest 500 that it has seen are judged.

    Returns
    -------
    pandas.DataFrame
        "score" is the size of the error, and is usually about 1. "pvalue" is the share of up to 500
        earlier periods, and this one, that scored as much. So an alert below 0.01 comes once in 100
        usual periods, and needs 100 earlier ones. A folded series is judged by whole periods.

    Examples
    --------
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> y = load_nino()
    >>> str(surprise(CurveForecaster().fit(y[:"1990"]), y["1991":])["score"].idxmax())
    '1997'
    """
    judged = _MEMORY if y is None else len(y)
    before = None if y is None else one_step_errors(forecaster, 1).index[-1]
    if y is not None:
        forecaster = copy(forecaster).update(y, X, update_params=False)
    index, vectors, noise = one_step_errors(forecaster, _MEMORY + judged)
    squares = pd.Series(np.mean(vectors**2, axis=1), index)
    # The noise is allowed for, so that a small batch is not surprising for being small.
    usual = max((squares - noise).loc[:before].median(), 0) + noise
    squares /= np.where(usual > 0, usual, 1.0)
    seen = squares.dropna()
    earlier = seen.rolling(_MEMORY + 1, min_periods=1)
    shares = earlier.rank("max", ascending=False) / earlier.count()
    table = pd.DataFrame({"score": squares**0.5, "pvalue": shares}, index)
    return table[-judged:] if before is None else table[index > before]
