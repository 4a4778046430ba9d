"""Make any forecaster ready for a kind of row, so that it gives forecasts that can be scored."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr, ndtri
from skpro.distributions import Delta, Normal
from skpro.distributions.base import BaseDistribution
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.compose import MultiplexForecaster
from sktime.forecasting.naive import NaiveForecaster

from .._base import outputs
from .._base.frames import stacked
from .._base.grid import Grid
from .._base.timeline import Timeline
from .._forecasters.base import Forecaster
from .._forecasters.candidates import named_forecaster
from .._forecasters.folded import FoldedForecaster
from .._forecasters.kinds import RowForecaster, ValueForecaster
from .._forecasters.panel_calls import forecasters_by_series
from .._forecasters.transformer import DensityTransformer
from .._numerics.arrays import UNBOUNDED, Array, observed_rows, sorted_quantiles
from .._numerics.densities import Densities
from .._numerics.quantiles import LEVELS, from_quantiles
from ..metrics._densities import DensityMetric

_N_QUANTILES = 15  # each costs a fit, and so many give a normal CRPS to within 0.1%
_FARTHEST_SCORE = 2.5  # in standard deviations; a sample's quantiles beyond are mostly noise
_ADAPTATIONS = {
    "densities": "It forecasts each height. Negative heights become zero, and rows are normalised.",
    "samples": f"It forecasts {_N_QUANTILES} quantiles, which are sorted and interpolated.",
    "curves": "It forecasts each point of the curve.",
}


class Task(NamedTuple):
    """What a forecaster is given of one series at one origin."""

    past: pd.DataFrame
    ahead: pd.Index  # the periods to forecast
    X: pd.DataFrame | None


class Forecast(NamedTuple):
    """A forecast of one series. What no score needs may be None."""

    points: pd.DataFrame | None
    # Of a draw or of each value. For densities it is None, since the points are the distribution.
    distribution: BaseDistribution | None


@dataclass(frozen=True)
class Entrant:
    """A forecaster that takes the rows as they are. `adaptation` says what was changed for that."""

    forecaster: BaseForecaster
    observations: str
    adaptation: str

    def forecasts(
        self, tasks: dict[Hashable, Task], X: pd.DataFrame | None, needs: set[str]
    ) -> dict[Hashable, Forecast]:
        """Fit a copy, and forecast each series. `needs` holds "points", "distribution" or both."""
        panel = stacked({key: task.past for key, task in tasks.items()}, None)
        fitted = self.forecaster.clone().fit(panel, X)
        each = forecasters_by_series(fitted)
        return {key: self._predict(one, tasks[key], needs) for key, one in each.items()}

    def _predict(self, fitted: BaseForecaster, task: Task, needs: set[str]) -> Forecast:
        fh = ForecastingHorizon(task.ahead, is_relative=False)
        if self.observations == "densities":
            return Forecast(fitted.predict(fh, task.X), None)
        points = fitted.predict(fh, task.X) if "points" in needs else None
        return Forecast(points, fitted.predict_proba(fh, task.X))


@dataclass(frozen=True)
class OutsideEntrant(Entrant):
    """Any other forecaster. It is fitted to each series alone, on an index without gaps.

    Unless it `knows_rows`, as a search or a pipeline around this package's forecasters does, it
    gets complete columns of plain numbers: heights, quantiles or values.
    """

    knows_rows: bool

    def forecasts(
        self, tasks: dict[Hashable, Task], X: pd.DataFrame | None, needs: set[str]
    ) -> dict[Hashable, Forecast]:
        return {key: self._forecast(task, needs) for key, task in tasks.items()}

    def _forecast(self, task: Task, needs: set[str]) -> Forecast:
        columns = task.past.columns
        past, fh, X_past, X_ahead = _on_every_period(task)
        given = past if self.knows_rows else self._as_columns(past)
        fitted = self.forecaster.clone().fit(given, X_past, fh)
        if self.observations == "samples":
            distribution = self._distribution_of_draws(fitted, past, X_ahead, task.ahead)
            if "points" not in needs:
                return Forecast(None, distribution)
            means = np.tile(distribution.mean().iloc[:, :1], len(columns))
            return Forecast(pd.DataFrame(means, task.ahead, columns), distribution)
        points = pd.DataFrame(_finite(fitted.predict(fh, X_ahead)), task.ahead, columns)
        if self.observations == "densities":
            return Forecast(_as_densities(points), None)
        return Forecast(points, _distribution_of_values(fitted, points, X_ahead, needs))

    def _as_columns(self, past: pd.DataFrame) -> pd.DataFrame | pd.Series:
        values = past.to_numpy(float)
        if self.observations == "samples":
            points = _normal_scores(values)
            values = sorted_quantiles(values, ndtr(points))
        else:
            grid = Grid.of(past.columns)
            points = grid.points
            if self.observations == "densities":
                values = grid.knowing(values).heights(values)
        # Our forecasters of curves read the grid from the labels. Some of sktime's want text.
        is_ours = any(isinstance(part, RowForecaster) for part in _parts(self.forecaster).values())
        labels = points if is_ours else [f"y{k:05}" for k in range(len(points))]
        table = pd.DataFrame(values, past.index, labels)
        if table.isna().any(axis=None):
            season = getattr(self.forecaster, "sp", 1)
            if isinstance(season, int) and season > 1:
                table = table.groupby(np.arange(len(table)) % season).ffill()
            table = table.ffill().bfill()
        return table.iloc[:, 0] if self.observations == "series" else table

    def _distribution_of_draws(
        self, fitted: BaseForecaster, past: pd.DataFrame, X: pd.DataFrame | None, ahead: pd.Index
    ) -> BaseDistribution:
        draws = past.to_numpy(float)
        bounds = (0.0, np.inf) if np.nanmin(draws) >= 0 else UNBOUNDED
        gives_draws = any(isinstance(part, DensityTransformer) for part in _parts(fitted).values())
        if gives_draws or not self.knows_rows:
            scores, table = _normal_scores(draws), _finite(fitted.predict(X=X))
            table = sorted_quantiles(table, ndtr(scores)) if gives_draws else np.sort(table)
            # Straight lines over normal scores continue the tails as those of a normal law.
            quantiles = make_interp_spline(scores, table, k=1, axis=1)(ndtri(LEVELS))
            densities = from_quantiles(quantiles, bounds)
        elif hasattr(fitted, "predict_density"):
            heights = fitted.predict_density(fh=fitted.fh, X=X)
            densities, bounds = Densities(heights.columns, _finite(heights)), UNBOUNDED
        elif fitted.get_tag("capability:pred_int") and not fitted._is_vectorized:
            return fitted.predict_proba(X=X)
        else:
            raise ValueError(
                f"{type(fitted).__name__} gives no distribution of a draw. To combine forecasters "
                "of samples, use AutoDensityForecaster(candidates=...)."
            )
        return outputs.gridded(densities, bounds, ahead, pd.Index(["value"]))


def _finite(forecast: pd.DataFrame | pd.Series) -> Array:
    values = pd.DataFrame(forecast).to_numpy(float)
    if not np.isfinite(values).all():
        raise ValueError("Its forecast is not finite.")
    return values


def _as_densities(heights: pd.DataFrame) -> pd.DataFrame:
    positive = np.maximum(heights.to_numpy(), 0)
    masses = positive @ Grid.of(heights.columns).widths
    if not masses.all():
        raise ValueError("Its forecast has no positive height.")
    return pd.DataFrame(positive / masses[:, None], heights.index, heights.columns)


def _distribution_of_values(
    fitted: BaseForecaster, points: pd.DataFrame, X: pd.DataFrame | None, needs: set[str]
) -> BaseDistribution | None:
    """Return the distribution of each value, unless that is slow and only coverage needs it."""
    has_spread = fitted.get_tag("capability:pred_int")
    if has_spread and not fitted._is_vectorized:
        return fitted.predict_proba(X=X)
    if "distribution" not in needs:
        return None
    if not has_spread:
        return Delta(points.to_numpy(), points.index, points.columns)
    # sktime cannot join the distributions of forecasters that it fits column by column.
    deviations = np.sqrt(_finite(fitted.predict_var(X=X)))
    return Normal(points.to_numpy(), deviations, points.index, points.columns)


def _normal_scores(draws: Array) -> Array:
    """Return evenly spaced normal scores, out to the largest that a usual period's draws reach."""
    count = np.median((~np.isnan(draws[observed_rows(draws)])).sum(axis=1))
    farthest = np.clip(ndtri(count / (count + 1)), 0.5, _FARTHEST_SCORE)
    return np.linspace(-farthest, farthest, _N_QUANTILES)


def _on_every_period(
    task: Task,
) -> tuple[pd.DataFrame, Array, pd.DataFrame | None, pd.DataFrame | None]:
    """Return the past with a row for each period, the steps ahead, and X before and after.

    Dates stay only if they have a frequency by which sktime can count steps.
    """
    index = task.past.index.append(task.ahead)
    timeline = Timeline.of(index)
    positions, n_rows = timeline.positions(index, "y"), len(task.past)
    labels = timeline.labels(np.arange(positions[-1] + 1))
    regular = labels if _has_plain_frequency(labels) else pd.RangeIndex(len(labels))
    n_known = positions[n_rows - 1] + 1
    past = task.past.set_axis(positions[:n_rows]).reindex(range(n_known))
    past, steps = past.set_axis(regular[:n_known]), positions[n_rows:] - n_known + 1
    if task.X is None:
        return past, steps, None, None
    if len(absent := index.difference(task.X.index)):
        raise ValueError(f"X has no row for {absent[0]}.")
    X = task.X.reindex(labels).ffill().bfill().set_axis(regular)
    return past, steps, X.iloc[:n_known], X.iloc[n_known:]


def _has_plain_frequency(labels: pd.Index) -> bool:
    """Return whether these are periods, or dates whose frequency pandas knows as a period's."""
    if not isinstance(labels, pd.DatetimeIndex):
        return isinstance(labels, pd.PeriodIndex)
    try:
        with warnings.catch_warnings(action="ignore"):  # of time zones and business days
            return labels.freq is not None and len(labels.to_period()) > 0
    except (ValueError, TypeError, AttributeError):  # such as the 15th of each month
        return False


def _parts(forecaster: BaseForecaster) -> dict[str, Any]:
    """Return the forecaster and all that it holds, each under the prefix of its parameters."""
    nested = forecaster.get_params(deep=True).items()
    return {"": forecaster} | {f"{name}__": part for name, part in nested}


def entrant(given: str | BaseForecaster, observations: str) -> Entrant:
    """Prepare a forecaster, or the name of one, for rows of this kind."""
    forecaster, notes = _configured(given, observations)
    knows_rows = _knows_rows(forecaster, observations)
    if knows_rows and isinstance(forecaster, Forecaster):
        return Entrant(forecaster, observations, " ".join(notes))
    if not knows_rows and observations in _ADAPTATIONS:
        notes.append(_ADAPTATIONS[observations])
    if observations in ("curves", "series") and not forecaster.get_tag("capability:pred_int"):
        notes.append("It gives no distribution, so its point forecast counts as certain.")
    return OutsideEntrant(forecaster, observations, " ".join(notes), knows_rows)


def _configured(given: str | BaseForecaster, observations: str) -> tuple[BaseForecaster, list[str]]:
    """Return a copy whose parameters say what a row holds, with a note on each change."""
    if not isinstance(given, str | BaseForecaster):
        raise TypeError(f"Expected an sktime forecaster or the name of one; got {given!r}.")
    if observations == "series" and given in ("last", "mean"):
        return NaiveForecaster(strategy=given), []
    forecaster = named_forecaster(given, observations) if isinstance(given, str) else given.clone()
    if isinstance(forecaster, MultiplexForecaster):  # only the member that it selects counts
        return _configured(forecaster.forecaster_, observations)
    if "progress" in forecaster.get_param_names():
        forecaster.set_params(progress=False)
    if observations == "series" and isinstance(forecaster, RowForecaster):
        kind = forecaster._kind_when_folded
        return FoldedForecaster(_configured(forecaster, kind)[0]), [f"It folds y into {kind}."]
    if observations == "series" or isinstance(forecaster, FoldedForecaster):
        return forecaster, []
    changes = {
        f"{prefix}observations": observations
        for prefix, part in _parts(forecaster).items()
        if _has_observations(part) or _scores_either_kind(part, observations)
        if part.observations != observations
    }
    is_noted = changes and not isinstance(given, str)
    notes = [f"Its observations were set to {observations!r}."] if is_noted else []
    return forecaster.set_params(**changes), notes


def _has_observations(part: object) -> bool:
    return isinstance(part, RowForecaster | DensityTransformer) and hasattr(part, "observations")


def _scores_either_kind(part: object, observations: str) -> bool:
    """Return whether this is a metric, such as a search's, that must be told the kind of row."""
    return isinstance(part, DensityMetric) and observations in part._kinds


def _knows_rows(forecaster: BaseForecaster, observations: str) -> bool:
    """Return whether the forecaster, or one inside it, was made for rows of this kind."""
    if isinstance(forecaster, ValueForecaster | FoldedForecaster):
        return observations == "series"
    parts = _parts(forecaster).values()
    if observations == "series":
        return any(isinstance(part, ValueForecaster | FoldedForecaster) for part in parts)
    if observations == "curves":
        return any(isinstance(part, RowForecaster) for part in parts)
    return hasattr(forecaster, "predict_density") or any(map(_has_observations, parts))
