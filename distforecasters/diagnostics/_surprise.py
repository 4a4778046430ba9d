"""Score how unusual each period was, given its forecast.

A period's error is ranked among those of earlier periods. A *judge* defines the error:
`WholePeriods` uses the whole row, and `ByStatistic` one statistic of it. After an extreme period,
the forecast origin is held fixed for as long as the incident lasts, so that the model cannot adapt
to an outage and hide it. An error beyond all earlier ones is judged by a Pareto tail.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.forecasting.base import BaseForecaster

from .._auto.statistics import Deformations, Statistic
from .._base.history import History
from .._base.rows import Curves, Rows
from .._forecasters.base import Forecaster
from .._forecasters.composites import look_inside, unwrap
from .._forecasters.folded import FoldedForecaster
from .._forecasters.inputs import check_layout
from .._forecasters.panel_calls import each_series
from .._numerics.arrays import Array, observed_rows
from .._numerics.checks import check_choice
from .._numerics.densities import Densities
from .._numerics.predictions import Prediction
from ._errors import compared, forecast_periods, whole_periods

_MEMORY = 500  # a period is ranked among at most this many earlier ones
_LONGEST = 256  # after this many periods, an incident counts as the new normal
_FEWEST_EARLIER = 30  # with fewer earlier periods, no incident is opened
_RARE = 0.99  # an error beyond this quantile of the earlier ones is rare
_INCIDENT = 1.5  # this excess opens an incident; for normal errors it is 3.5 standard deviations
_OUTSIDE = 7.0  # normal scores stop just beyond this, since the cdf is then lost in rounding
FAR = 10  # a level is out of reach if an error this many times the largest one would not attain it

StatisticLike: TypeAlias = str | Callable[[Array], float] | None  # None scores the whole period


def surprise(
    forecaster: BaseForecaster,
    y: pd.DataFrame | pd.Series | None = None,
    X: pd.DataFrame | None = None,
    statistic: StatisticLike = None,
    side: str = "both",
) -> pd.DataFrame:
    """Measure how far each period fell from its forecast, and how rare such an error is.

    Each period is compared with its one-step forecast, except during an incident. An incident
    begins when a period after `fit` has an extreme error. It lasts as long as the following periods
    remain rare under the forecast from before the incident. A lasting outage therefore stays
    flagged, for up to 256 periods or until the next `fit`. The procedure is the package's own.

    Parameters
    ----------
    forecaster : fitted forecaster
        A forecaster of one series or of a panel. It is not changed.
    y, X : optional
        New periods, as for `update`. By default, the latest 500 periods that the forecaster has
        seen are scored.
    statistic : str or callable, optional
        The statistic to score, as for `predict_statistic`. By default the whole period is scored.
    side : "both", "upper" or "lower", default "both"
        The direction in which the statistic, or a single value, counts as unusual.

    Returns
    -------
    pandas.DataFrame
        One row per period; for a folded series, per whole period. "score" is the standardised size
        of the error, typically about 1, and has a sign if a statistic is scored. "pvalue" is the
        share of periods with an error at least as large, among this one and up to 500 before it. So
        one ordinary period in 100 falls below 0.01. Beyond all n earlier errors, it falls from
        1 / (n + 1) along a Pareto tail that is fitted to the largest of them. A statistic adds the
        columns "observed" and "expected".

    Examples
    --------
    >>> from distforecasters import CurveForecaster
    >>> from distforecasters.datasets import load_nino
    >>> y = load_nino()
    >>> str(surprise(CurveForecaster().fit(y[:"1990"]), y["1991":])["score"].idxmax())
    '1997'
    """
    return surprise_with_reach(forecaster, y, X, statistic, side).drop(columns="reach")


def surprise_with_reach(
    forecaster: BaseForecaster,
    y: pd.DataFrame | pd.Series | None,
    X: pd.DataFrame | None,
    statistic: StatisticLike,
    side: str,
) -> pd.DataFrame:
    """Return the table of `surprise`, with each period's `_Tail.reach` in a further column."""
    check_choice("side", side, ["both", "upper", "lower"])
    forecaster, y, X = look_inside(forecaster, y, X)
    unwrap(forecaster).check_is_fitted()
    call = partial(_of_one_series, statistic=statistic, side=side)
    if not forecaster._is_vectorized:
        return call(forecaster, y, X)
    if y is None:
        return each_series(forecaster, call)
    check_layout(y, forecaster._y_metadata["scitype"] != "Series")
    return each_series(forecaster, call, y=pd.DataFrame(y), X=X)


def _of_one_series(
    forecaster: Forecaster,
    y: pd.DataFrame | pd.Series | None = None,
    X: pd.DataFrame | None = None,
    *,
    statistic: StatisticLike,
    side: str,
) -> pd.DataFrame:
    """Return the result of `surprise_with_reach` for a forecaster of one series."""
    n_before = forecaster._model.history.length
    marks = np.array([n_before, getattr(forecaster, "_n_accepted", n_before)])
    if y is not None:
        forecaster = copy(forecaster).update(y, X, update_params=False)
    starts, labels = np.arange(forecaster._model.history.length), forecaster._model.history.timeline
    if isinstance(forecaster, FoldedForecaster):
        marks = forecaster._model.engine.folding.locate(marks[::-1])[0][::-1]
        forecaster, starts = whole_periods(forecaster)
    history, (n_before, n_accepted) = forecaster._model.history, marks
    first = max(history.length - _MEMORY, 0) if y is None else n_before
    # An incident that is still going on may have begun before the periods that are asked for.
    scanned = min(first, max(n_accepted, first - _LONGEST))
    rows = forecast_periods(history.values, history.length - scanned + _MEMORY)
    periods = rows[observed_rows(history.values[rows])]
    judge = _judge(forecaster._rows, history.values[periods], statistic, side)
    # Going back in time may cause refits, which warn.
    with warnings.catch_warnings(action="ignore"):
        verdicts = dict(_verdicts(forecaster, judge, periods, scanned, n_accepted))
    rows = rows[rows >= first]
    table = [verdicts[row].columns if row in verdicts else {} for row in rows.tolist()]
    return pd.DataFrame(table, labels.labels(starts[rows]), list(judge.names), dtype=float)


class Verdict(NamedTuple):
    """One period's row of the result, and how extreme the period is."""

    columns: dict[str, float]
    excess: float  # the distance beyond the median, divided by that of the `_RARE` quantile

    @property
    def opens_incident(self) -> bool:
        return self.excess > _INCIDENT

    @property
    def is_rare(self) -> bool:
        return self.excess > 1


class _Tail(NamedTuple):
    """How far out a value lies among the usual ones."""

    pvalue: float
    reach: float  # the p-value of a value `FAR` times as far from the median as the largest
    excess: float  # as in `Verdict`


def _upper_tail(value: float, usual: Array) -> _Tail:
    """Judge `value` by its rank among the `usual` values, and beyond them all by their tail."""
    pvalue, reach = (1 + np.sum(usual >= value)) / (1 + len(usual)), 1 / (1 + len(usual))
    if not len(usual):
        return _Tail(pvalue, reach, 0.0)
    middle, rare = np.quantile(usual, [0.5, _RARE])
    if len(distances := usual[usual > middle] - middle):
        ratios = np.fmax([(value - middle) / distances.max(), FAR], 1)
        pvalue, reach = np.array([pvalue, reach]) * _pareto_survival(ratios, distances)
    excess = (value - middle) / (rare - middle + 1e-9 * abs(middle) + 1e-300)
    return _Tail(pvalue, reach, excess if len(usual) >= _FEWEST_EARLIER else 0.0)


def _pareto_survival(ratios: Array, distances: Array) -> Array:
    """Return the chance that a new record exceeds the largest of `distances` by these ratios.

    In a Pareto tail, the logarithmic spacings of the largest values, each times its rank, are
    independent exponential variables with one mean, which Hill's estimator averages. A new record
    adds the spacing of rank 1. Given k others with the sum T, that spacing exceeds s with the
    probability (1 + s / T)^−k, which allows for the error in the estimated mean. One of the k is a
    prior spacing of 1, as in a Cauchy tail, so that a few close values do not prove a light tail.
    """
    distinct, counts = np.unique(distances, return_counts=True)
    largest = distinct[::-1][: 1 + int(np.sqrt(2 * len(distances)))]  # about √n spacings
    ranks = 1 + np.cumsum(counts[::-1])[: len(largest) - 1]
    spacings = np.r_[1.0, -ranks * np.diff(np.log(largest))]
    return (1 + np.log(ratios) / spacings.sum()) ** -len(spacings)


@dataclass(frozen=True)
class WholePeriods:
    """The judge that scores a period by the root mean square of its standardised errors."""

    kind: Rows
    names = ("score", "pvalue", "reach")

    def measured(self, prediction: Prediction, actual: Array) -> list[tuple[float, float]]:
        """Return each period's mean squared error, and the part expected from sampling noise."""
        vectors, noise = compared(self.kind, prediction, actual)
        if actual.shape[1] == 1 and not isinstance(self.kind, Curves):
            vectors = _unbounded(vectors, self.kind.densities(prediction), actual)
        return list(zip(np.mean(vectors**2, axis=1), noise, strict=True))

    def verdict(self, own: tuple[float, float], earlier: Sequence[tuple[float, float]]) -> Verdict:
        """Rank one period's measurement among the earlier ones."""
        squares, noise = np.transpose([*earlier, own])
        # Allow for sampling noise, so that a small sample is not surprising merely for being small.
        usual = max(np.median(squares - noise), 0) + noise
        scores = np.sqrt(squares / np.where(usual > 0, usual, 1.0))
        pvalue, reach, excess = _upper_tail(scores[-1], scores[:-1])
        return Verdict({"score": scores[-1], "pvalue": pvalue, "reach": reach}, excess)


def _unbounded(scores: Array, forecasts: Densities, actual: Array) -> Array:
    """Let normal scores grow with the distance beyond the forecast's range, where its cdf is flat.

    The distance is in standard deviations of a normal law with the forecast's central 98% interval.
    """
    low, middle, high = np.hsplit(forecasts.ppf(np.array([0.01, 0.5, 0.99])), 3)
    deviations = np.where(high > low, high - low, np.inf) / (2 * ndtri(0.99))
    distances, sizes = np.abs(actual - middle) / deviations, np.abs(scores)
    return np.where(sizes > _OUTSIDE, np.maximum(sizes, distances), sizes)


class _Measured(NamedTuple):
    """What `ByStatistic` records of one period."""

    forecast: Densities
    curve: Array  # the normal Q-Q curve of the period against its forecast
    is_usual: bool  # whether the period has about the usual number of draws
    n_draws: int
    value: float


@dataclass(frozen=True)
class ByStatistic:
    """The judge that scores a period by one statistic, such as a percentile.

    The statistic's reference distribution comes from applying each earlier period's departure from
    its forecast, a Q-Q curve, to this period's forecast.
    """

    deformations: Deformations
    statistic: Statistic
    side: str
    names = ("score", "pvalue", "observed", "expected", "reach")

    def measured(self, prediction: Prediction, actual: Array) -> list[_Measured]:
        forecasts = self.deformations.forecasts(prediction)
        each = (forecasts[[k]] for k in range(len(actual)))
        curves = self.deformations.curves(forecasts, actual)
        are_usual, counts = self.deformations.are_usual(actual), (~np.isnan(actual)).sum(axis=1)
        values = self.statistic(self.deformations.periods(actual))
        return list(map(_Measured, each, curves, are_usual, counts, values))

    def verdict(self, own: _Measured, earlier: Sequence[_Measured]) -> Verdict:
        curves = np.array([each.curve for each in earlier if each.is_usual] or [own.curve])
        rows = self.deformations.rows(own.forecast, curves)
        if not self.deformations.kind.is_pointwise and own.n_draws < rows.shape[1]:
            rows = np.random.default_rng(0).permuted(rows, axis=1)[:, : own.n_draws]
        usual = self.statistic(self.deformations.periods(rows))
        low, middle, high = np.quantile(usual, [0.16, 0.5, 0.84])
        unit = (high - middle if own.value > middle else middle - low) or usual.std() or np.nan
        signs = {"upper": [1], "lower": [-1], "both": [1, -1]}[self.side]
        tails = np.array([_upper_tail(s * own.value, s * usual) for s in signs])
        pvalue, reach = np.minimum(len(signs) * tails[:, :2].min(axis=0), 1)
        score = 0.0 if own.value == middle else (own.value - middle) / unit
        columns = score, pvalue, own.value, middle, reach
        return Verdict(dict(zip(self.names, columns, strict=True)), tails[:, 2].max())


Judge: TypeAlias = WholePeriods | ByStatistic


def _judge(kind: Rows, values: Array, statistic: StatisticLike, side: str) -> Judge:
    """Return the judge for the user's `statistic` and `side`."""
    if statistic is None and side == "both":
        return WholePeriods(kind)
    if isinstance(kind, Curves):
        raise ValueError("Curves are judged whole: they have no statistic and no side.")
    if statistic is None and values.shape[1] > 1:
        raise ValueError(f"side={side!r} needs a statistic, such as 'p99' or 'mean'.")
    named = Statistic.read("mean" if statistic is None else statistic)
    return ByStatistic(Deformations.of(kind, values), named, side)


def _verdicts(
    forecaster: Forecaster, judge: Judge, periods: Array, scanned: int, n_accepted: int
) -> Iterator[tuple[int, Verdict]]:
    """Yield each position from `scanned` on with its verdict. Earlier periods are only references.

    Only a period from the position `n_accepted` on can open an incident.
    """
    values, earlier = forecaster._model.history.values, list[Any]()
    measured = _measured(forecaster, judge, periods, values)
    pending = list(zip(periods.tolist(), measured, strict=True))
    while pending:
        (period, own), *pending = pending
        known = earlier[-_MEMORY:]
        earlier.append(own)
        if period < scanned:
            continue
        yield period, (verdict := judge.verdict(own, known))
        if not (pending and period >= n_accepted and verdict.opens_incident):
            continue
        history, later = forecaster._model.history, np.array([each for each, _ in pending])
        before = _moved(forecaster, history.ending_at(period - 1), period)
        ahead = _measure_lazily(before, judge, later[later < period + _LONGEST], values)
        lasting = list(takewhile(lambda v: v.is_rare, (judge.verdict(a, known) for a in ahead)))
        yield from zip(later.tolist(), lasting, strict=False)
        pending, later = pending[len(lasting) :], later[len(lasting) :]
        if lasting and pending and later[0] < period + _LONGEST:  # it has ended, so mask it
            rest = values[period:].copy()
            rest[: later[0] - period] = np.nan
            index = history.timeline.labels(np.arange(period, history.length))
            forecaster = _moved(forecaster, *history.record(index, rest, None))
            again = _measured(forecaster, judge, later, values)
            pending = list(zip(later.tolist(), again, strict=True))


def _moved(forecaster: Forecaster, history: History, changed: int) -> Forecaster:
    """Return a copy of the forecaster with a history that differs from position `changed` on."""
    twin = copy(forecaster)
    twin._move(history, changed)
    return twin


def _measured(forecaster: Forecaster, judge: Judge, periods: Array, values: Array) -> list[Any]:
    """Forecast the periods, and return the judge's measurement of each."""
    model = forecaster._model
    return judge.measured(model.predict(periods + 1 - model.history.length, None), values[periods])


def _measure_lazily(
    forecaster: Forecaster, judge: Judge, periods: Array, values: Array
) -> Iterator[Any]:
    """Yield measurements lazily, in growing batches, since most incidents end at once."""
    for batch in np.split(periods, [1, 4, 16, 64]):
        if len(batch):
            yield from _measured(forecaster, judge, batch, values)
