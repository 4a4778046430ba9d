"""The rolling backtest of several forecasters on several data sets."""

import time
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.performance_metrics.base import BaseMetric
from sktime.split.base import BaseSplitter

from .._base.frames import as_numbers, cell_values, part_of, split
from .._base.rows import Heights
from .._base.timeline import check_index
from .._forecasters.panel_calls import on_backend
from .._numerics.arrays import Array, row_means
from .._numerics.checks import KINDS, check_choice, check_count, check_number
from .._numerics.progress import progress_bar
from ..metrics import SampleLogScore
from .entrants import Entrant, Task, entrant
from .origins import Origin, latest_origins, split_origins
from .result import COVERAGE, Comparison
from .scoring import (
    Metrics,
    chosen_metrics,
    coverage_by_step,
    meets_point_masses,
    needs_distribution,
    scores_by_step,
)

Data: TypeAlias = pd.DataFrame | pd.Series
Frames = dict[Hashable, pd.DataFrame]  # the series of a panel, by their keys
Given: TypeAlias = BaseForecaster | str
Place = tuple[Hashable, Hashable]  # the name of a data set, and the label of a forecaster
Steps: TypeAlias = int | Sequence[int] | ForecastingHorizon | None


class Outcome(NamedTuple):
    """What came of one forecaster at one origin."""

    scores: dict[int, Array]  # for each step: the metrics' values, and then the coverage
    seconds: float
    meets_masses: bool  # whether a log score was that of a point mass
    error: str | None


@dataclass(frozen=True, eq=False)
class Backtest:
    """One data set, with all that is needed to score a forecaster at an origin."""

    series: Frames  # by their keys; the key of a lone series is None
    X: pd.DataFrame | None
    drivers: dict[Hashable, pd.DataFrame | None]  # each series' part of X
    observations: str
    origins: list[Origin]
    metrics: dict[str, BaseMetric]
    levels: tuple[float, float]  # of the interval whose coverage is measured

    def run(self, entrant: Entrant, origin: Origin) -> Outcome:
        """Fit, forecast and score. The series of a panel count equally."""
        by_step: dict[int, list[Array]] = {
            step: [] for known, ahead in origin.windows.values() for step in ahead - known[-1]
        }
        seconds, meets_masses, error = np.nan, False, None
        try:
            seconds, meets_masses = self._score(entrant, origin, by_step)
        except Exception as failure:  # whatever another package raises
            by_step, error = {step: [] for step in by_step}, f"{type(failure).__name__}: {failure}"
        width = len(self.metrics) + 1
        means = {step: row_means(np.reshape(rows, (-1, width)).T) for step, rows in by_step.items()}
        return Outcome(means, seconds, meets_masses, error)

    def _score(
        self, entrant: Entrant, origin: Origin, by_step: dict[int, list[Array]]
    ) -> tuple[float, bool]:
        """Add each series' scores to `by_step`. Return the next two fields of the `Outcome`."""
        tasks = {
            key: Task(y.iloc[known], y.index[ahead], self.drivers[key])
            for key, (known, ahead) in origin.windows.items()
            for y in [self.series[key]]
        }
        metrics = self.metrics.values()
        needs = {"distribution" if needs_distribution(each) else "points" for each in metrics}
        start = time.perf_counter()
        forecasts = entrant.forecasts(tasks, self.X, needs)
        seconds, meets_masses = time.perf_counter() - start, False
        takes_logs = any(isinstance(each, SampleLogScore) for each in metrics)
        for key, forecast in forecasts.items():
            known, ahead = origin.windows[key]
            actual, past = self.series[key].iloc[ahead], tasks[key].past
            scores = [scores_by_step(each, actual, forecast, past) for each in metrics]
            scores.append(coverage_by_step(actual, forecast, self.observations, self.levels))
            for step, row in zip(ahead - known[-1], np.transpose(scores), strict=True):
                by_step[step].append(row)
            meets_masses |= takes_logs and meets_point_masses(actual, forecast)
        return seconds, meets_masses


def compare(
    forecasters: Mapping[str, Given] | Sequence[Given],
    y: Data | Mapping[str, Data],
    observations: str | Mapping[str, str] | None = None,
    fh: Steps = None,
    origins: int | BaseSplitter | None = None,
    metrics: Metrics | None = None,
    X: Data | Mapping[str, Data] | None = None,
    coverage: float | tuple[float, float] = 0.9,
    spacing: int | None = None,
    backend: str | None = None,
    backend_params: dict[str, Any] | None = None,
    progress: bool = True,
) -> Comparison:
    """Backtest several forecasters on the same data, origins and metrics.

    At each origin, every forecaster is fitted anew to the rows up to it, and forecasts the rows
    after it. A forecaster that fails is reported with its error, and the others are kept.

    Parameters
    ----------
    forecasters : dict or list
        Any sktime forecasters, registered names or presets' names, in a dict by their labels. A
        forecaster that does not take the kind of row is adapted, and the result says how.
    y : pandas.DataFrame, pandas.Series, or a dict of them
        One data set, or several by their names. The series of a panel count equally.
    observations : "densities", "samples", "curves" or "series", optional
        What a row holds; or a dict with a kind for each data set. By default, one column is a
        series, and more are what the forecasters' own `observations` say.
    fh : int or list of int, default 1
        The steps ahead, counted in rows. A number n stands for the steps 1 to n.
    origins : int or sktime splitter, optional
        So many origins are spread over the last third, or as far back as they need. By default
        there are up to 20. A splitter brings its own windows and steps.
    metrics : list or dict, optional
        This package's metrics, their short names such as "cramer", or sktime's losses. The first
        is the default of tables and tests. Each must be a mean over periods. By default the usual
        ones for the kind of row.
    X : pandas.DataFrame, or a dict of them, optional
        Drivers. Their actual values count as known in the periods to forecast.
    coverage : float or (float, float), default 0.9
        The probability of the central interval whose coverage is measured, or its two levels.
    spacing : int, optional
        The number of rows between origins, if they are not to be spread.
    backend, backend_params : optional
        As for sktime's `evaluate`. With ``backend="loky"``, the origins share all cores.
    progress : bool, default True
        Whether a terminal or a notebook shows a progress bar.

    Returns
    -------
    Comparison
        The scores, with tables, tests and a plot of them.

    Examples
    --------
    >>> from distforecasters import compare
    >>> from distforecasters.datasets import load_ages_at_death
    >>> rivals = ["last", "mean", "lee-carter"]
    >>> result = compare(rivals, load_ages_at_death(), "densities", fh=[1, 5], origins=4)
    >>> result.table().shape
    (3, 2)
    """
    labelled = _labelled(forecasters)
    datasets = y if isinstance(y, Mapping) else {"y": y}
    if not datasets:
        raise ValueError("y is an empty dict.")
    if isinstance(X, Mapping) and (unknown := [name for name in X if name not in datasets]):
        raise ValueError(f"X has an entry for {unknown[0]!r}, but the data sets are {[*datasets]}.")
    backtests: dict[Hashable, Backtest] = {}
    entrants: dict[Place, Entrant] = {}
    for name, data in datasets.items():
        try:
            frame = as_numbers(pd.DataFrame(data))
            kind = _kind(observations, name, frame, labelled)
            series = _checked_series(frame, kind)
            plan = _origins(series, fh, origins, spacing)
            drivers = X.get(name) if isinstance(X, Mapping) else X
            drivers = None if drivers is None else pd.DataFrame(drivers)
            parts = {None: None} if drivers is None else split(drivers)
            by_series = {key: part_of(parts, key, "X") for key in series}
            chosen = chosen_metrics(metrics, kind)
        except ValueError as error:
            if not isinstance(y, Mapping):
                raise
            raise ValueError(f"In the data set {name!r}: {error}") from error
        levels = _levels(coverage)
        backtests[name] = Backtest(series, drivers, by_series, kind, plan, chosen, levels)
        entrants |= {(name, label): entrant(given, kind) for label, given in labelled.items()}

    config = {"backend:parallel": backend, "backend:parallel:params": backend_params}
    outcomes: dict[Place, list[Outcome]] = {}
    total = sum(len(backtests[name].origins) for name, _ in entrants)
    with progress_bar(progress, None, total=total) as bar:
        for (name, label), each in entrants.items():
            bar.set_description(str(label), refresh=False)
            backtest, done = backtests[name], outcomes.setdefault((name, label), [])
            if backend in (None, "None"):
                for origin in backtest.origins:
                    done.append(backtest.run(each, origin))
                    bar.update()
            else:
                done += on_backend(config, partial(backtest.run, each), backtest.origins)
                bar.update(len(done))
    return _collected(backtests, entrants, outcomes)


def _collected(
    backtests: dict[Hashable, Backtest],
    entrants: dict[Place, Entrant],
    outcomes: dict[Place, list[Outcome]],
) -> Comparison:
    """Gather the outcomes into long tables, and warn of each forecaster that has failed."""
    scores, runs = [], []
    for (name, label), done in outcomes.items():
        names = [*backtests[name].metrics, COVERAGE]
        for origin, (by_step, seconds, _, error) in zip(backtests[name].origins, done, strict=True):
            runs.append((name, label, origin.label, seconds, error))
            for step, values in by_step.items():
                place = name, label, origin.label, int(step)
                scores += [(*place, *pair) for pair in zip(names, values, strict=True)]
    key = ["dataset", "forecaster"]
    result = Comparison(
        pd.DataFrame(scores, columns=[*key, "origin", "step", "metric", "value"]),
        pd.DataFrame(runs, columns=[*key, "origin", "seconds", "error"]),
        {place: each.adaptation for place, each in entrants.items()},
        {name: _positions(backtest) for name, backtest in backtests.items()},
    )
    reports = result._failure_reports()
    if len(result.failures) == len(runs):
        raise ValueError(f"Every forecaster failed. {reports[0]}")
    for report in reports + _log_score_reports(outcomes):
        warnings.warn(report, stacklevel=3)
    return result


def _log_score_reports(outcomes: dict[Place, list[Outcome]]) -> list[str]:
    """Report the data sets on which some log scores are of probabilities and some of densities."""
    scored = {
        place: any(each.meets_masses for each in done)
        for place, done in outcomes.items()
        if not any(each.error for each in done)
    }
    with_masses = {name: label for (name, label), meets in scored.items() if meets}
    without = {name: label for (name, label), meets in scored.items() if not meets}
    return [
        f"The log scores of {label} and {without[name]} cannot be compared: the first gives "
        "probabilities to some values that came, and the second gives densities. Use the CRPS."
        for name, label in with_masses.items()
        if name in without
    ]


def _positions(backtest: Backtest) -> Array:
    """Return the place of each origin in time, from which tests know how far forecasts overlap."""
    longest = max(backtest.series.values(), key=len)
    return longest.index.searchsorted([origin.label for origin in backtest.origins])


def _labelled(forecasters: Mapping[str, Given] | Sequence[Given]) -> dict[str, Given]:
    if isinstance(forecasters, Mapping):
        labelled = dict(forecasters)
    elif isinstance(forecasters, list | tuple):
        pairs = [each if isinstance(each, tuple) else (str(each), each) for each in forecasters]
        labelled = dict(pairs)
        if len(labelled) < len(pairs):
            raise ValueError("Two forecasters have the same label. Pass a dict that labels each.")
    else:
        raise TypeError(f"forecasters must be a dict or a list; got {forecasters!r}.")
    if not labelled:
        raise ValueError("forecasters is empty.")
    return labelled


def _kind(observations: Any, name: Hashable, y: pd.DataFrame, forecasters: dict[str, Given]) -> str:
    """Return the kind of row of the data set `name`, whose values are `y`."""
    if isinstance(observations, Mapping):
        if name not in observations:
            raise ValueError("observations has no entry for it.")
        observations = observations[name]
    if observations is None:
        stated = {getattr(each, "observations", None) for each in forecasters.values()} - {None}
        if y.shape[1] > 1 and len(stated) != 1:
            raise ValueError(
                "Say what a row holds: observations='densities', 'samples' or 'curves'."
            )
        observations = "series" if y.shape[1] == 1 else stated.pop()
    check_choice("observations", observations, KINDS)
    if observations == "series" and y.shape[1] != 1:
        raise ValueError(f"A series has one column, but y has {y.shape[1]}.")
    return observations


def _checked_series(y: pd.DataFrame, observations: str) -> Frames:
    """Split a panel into its series, and refuse data on which every forecaster would fail."""
    if y.empty:
        raise ValueError("y is empty.")
    values = cell_values(y)
    if observations == "densities":
        Heights.of(y.columns, None).check(y, values)
    series = split(pd.DataFrame(values, y.index, y.columns))
    for each in series.values():
        check_index(each.index, "y")
    return series


def _origins(
    series: Frames, fh: Steps, origins: int | BaseSplitter | None, spacing: int | None
) -> list[Origin]:
    if isinstance(origins, BaseSplitter):
        if fh is not None or spacing is not None:
            raise ValueError(
                "A splitter brings its own steps and spacing, so give them to it alone."
            )
        return split_origins(series, origins)
    fh = 1 if fh is None else fh
    horizon = fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)
    steps = horizon.to_numpy()
    if not (horizon.is_relative and steps.dtype.kind in "iu" and len(steps) and steps[0] >= 1):
        raise ValueError(f"fh must be whole numbers of steps, from 1 up; got {fh!r}.")
    count = None if origins is None else check_count("origins, if not a splitter,", origins)
    spacing = None if spacing is None else check_count("spacing", spacing)
    return latest_origins(series, steps, count, spacing)


def _levels(coverage: Any) -> tuple[float, float]:
    if np.ndim(coverage) == 0:
        half = check_number("coverage", coverage, 0, 1, "()") / 2
        return 0.5 - half, 0.5 + half
    if len(coverage) != 2:
        raise ValueError(f"coverage must be one probability or two levels; got {coverage!r}.")
    low = check_number("The lower level of coverage", coverage[0], 0, 1, "()")
    return low, check_number("The upper level of coverage", coverage[1], low, 1, "()")
