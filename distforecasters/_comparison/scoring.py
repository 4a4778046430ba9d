"""Choose the metrics of a comparison, and score one forecast with them."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sktime.performance_metrics.base import BaseMetric

from .. import metrics
from .._base import outputs
from .._base.grid import Grid
from .._numerics.arrays import Array, observed_rows, scatter_rows
from .._numerics.checks import METRIC_NAMES, check_choice
from ..metrics._base import RowMetric
from ..metrics._densities import DensityMetric
from ..metrics._draws import exact_densities
from .entrants import Forecast

Metric: TypeAlias = BaseMetric | str
Metrics: TypeAlias = Metric | Sequence[Metric] | dict[str, Metric]

# The first of each is the one that tables and tests use unless they are told another.
USUAL_METRICS = {
    "densities": ["cramer", "wasserstein1", "kullback-leibler"],
    "samples": ["crps", "wasserstein1", "kullback-leibler"],
    "curves": ["l2"],
    "series": ["crps", "wis"],
}


def chosen_metrics(given: Metrics | None, observations: str) -> dict[str, BaseMetric]:
    """Return the metrics by their labels, each ready for this kind of row."""
    given = USUAL_METRICS[observations] if given is None else given
    if isinstance(given, dict):
        labelled = [(label, _metric(each, observations)) for label, each in given.items()]
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        labelled = [(each.name, each) for each in (_metric(one, observations) for one in listed)]
    if not labelled:
        raise ValueError("metrics is empty.")
    if len(dict(labelled)) < len(labelled):
        raise ValueError("Two metrics have the same name. Pass a dict that labels each of them.")
    return dict(labelled)


def _metric(given: Metric, observations: str) -> BaseMetric:
    if isinstance(given, str):
        check_choice("metric", given, METRIC_NAMES)
        given = getattr(metrics, METRIC_NAMES[given])()
    if isinstance(given, type) or not hasattr(given, "get_tag"):
        raise TypeError(f"Expected a metric such as Cramer(), or the name of one; got {given!r}.")
    if not given.get_tag("lower_is_better", True, raise_error=False):
        raise ValueError(f"{given.name} is no loss: higher values of it are better.")
    if isinstance(given, RowMetric):
        suits = observations in given._kinds
    else:  # sktime's metrics of distributions take one value in each cell, and no padding
        suits = not needs_distribution(given) or observations in ("curves", "series")
    if not suits:
        usual = ", ".join(map(repr, USUAL_METRICS[observations]))
        raise ValueError(f"{given.name} cannot score {observations}. Use one such as {usual}.")
    if not (isinstance(given, RowMetric) or needs_distribution(given) or _is_additive(given)):
        raise ValueError(
            f"{given.name} is not a mean over periods, as tables and tests need. Use one that is, "
            "such as MeanSquaredError(), and take any root afterwards."
        )
    if isinstance(given, DensityMetric):
        return given.clone().set_params(observations=observations)
    return given


def _is_additive(metric: BaseMetric) -> bool:
    """Return whether a point metric of three periods is the mean of its values for each of them."""
    past, actual = pd.Series([1.0, 2.0, 4.0]), pd.Series([2.0, 3.0, 9.0], index=[3, 4, 5])
    forecast = pd.Series(1.0, actual.index)
    *each, whole = (
        np.mean(metric(actual[rows], forecast[rows], y_train=past))
        for rows in ([3], [4], [5], [3, 4, 5])
    )
    return bool(np.isclose(np.mean(each), whole))


def needs_distribution(metric: BaseMetric) -> bool:
    return metric.get_tag("scitype:y_pred") != "pred"


def scores_by_step(
    metric: BaseMetric, actual: pd.DataFrame, forecast: Forecast, past: pd.DataFrame
) -> Array:
    """Return the metric's value for each period, which is NaN if the period was not observed."""
    predicted: Any = forecast.distribution if needs_distribution(metric) else forecast.points
    if isinstance(metric, RowMetric):
        return metric._row_scores(actual, predicted)
    observed = observed_rows(actual.to_numpy())
    scores = [
        _sktime_score(metric, actual.iloc[[row]], predicted.iloc[[row]], past)
        for row in np.flatnonzero(observed)
    ]
    return scatter_rows(np.array(scores), observed)


def _sktime_score(
    metric: BaseMetric, actual: pd.DataFrame, predicted: Any, past: pd.DataFrame
) -> float:
    """Score one period with the form of forecast that one of sktime's metrics asks for."""
    form = metric.get_tag("scitype:y_pred")
    if form == "pred":
        known = actual.notna().to_numpy()[0]
        past = past.loc[:, known].dropna()
        return np.mean(metric(actual.loc[:, known], predicted.loc[:, known], y_train=past))
    actual = pd.DataFrame(actual.to_numpy(), predicted.index, predicted.columns)
    if form == "pred_quantiles":
        predicted = predicted.quantile(np.ravel(metric.alpha or [0.05, 0.95]).tolist())
    elif form == "pred_interval":
        widths = np.ravel(getattr(metric, "coverage", None) or 0.9)
        limits = outputs.quantiles(predicted, np.ravel(0.5 + np.outer(widths, [-0.5, 0.5])))
        columns = pd.MultiIndex.from_product([actual.columns, widths, ["lower", "upper"]])
        predicted = pd.DataFrame(limits.reshape(1, -1), actual.index, columns)
    return np.mean(metric(actual, predicted))


def meets_point_masses(actual: pd.DataFrame, forecast: Forecast) -> bool:
    """Return whether the forecast gives a probability, not a density, to any value that came."""
    exact = exact_densities(forecast.distribution)
    return exact is not None and bool((exact.pmf(actual.to_numpy(float)) > 0).any())


def coverage_by_step(
    actual: pd.DataFrame, forecast: Forecast, observations: str, levels: tuple[float, float]
) -> Array:
    """Return the share of each period's values, or of its mass, between two forecast quantiles."""
    values = actual.to_numpy(float)
    if observations == "densities":
        assert forecast.points is not None
        grid = Grid.of(actual.columns)
        heights = grid.heights(values)
        observed = observed_rows(heights)
        if not observed.any():
            return heights[:, 0]
        limits = grid.densities(forecast.points.to_numpy()[observed]).ppf(levels)
        return scatter_rows(np.diff(grid.densities(heights[observed]).cdf(limits))[:, 0], observed)
    if (distribution := forecast.distribution) is None:
        return np.full(len(values), np.nan)
    exact = exact_densities(distribution)
    limits = exact.ppf(levels)[:, None] if exact else outputs.quantiles(distribution, levels)
    rounding = 1e-9 * np.abs(values)  # so that a value on a limit counts, as counts often are
    inside = (limits[..., 0] <= values + rounding) & (values - rounding <= limits[..., 1])
    counts = (~np.isnan(values)).sum(axis=1)
    return inside.sum(axis=1) / np.where(counts > 0, counts, np.nan)
