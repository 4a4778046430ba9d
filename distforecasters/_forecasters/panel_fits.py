"""Fit and update the forecasters of a panel, in place of sktime's own loop.

sktime has already checked the panel as a whole, so `fit` does not check each series again. The
series go to sktime's parallel backend in chunks. If they are pooled, a sample of them is read
first, the pool is estimated from that sample, and each series is then fitted with the pool.
"""

import warnings
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from .._auto.pooling import MOST_SERIES, Excerpt, Pool, Pretrained, evenly
from .._base.frames import series_keys, split
from .._base.history import History
from .._numerics.checks import check_choice
from .panel_calls import Result, in_chunks, series_positions

if TYPE_CHECKING:
    from .base import Forecaster

# Above this many cells of y, the models save memory, since they would otherwise take a gigabyte.
_HUGE_CELLS = 10_000_000
_NAMED = 5  # the most broken series that one warning names
# A series' name, its forecaster (or a `_Reading` that holds one), its y and its X.
Task = tuple[Hashable, Any, pd.DataFrame, pd.DataFrame | None]


def _attempt(work: Callable[..., Result], skips: bool, task: Task) -> Result | str:
    """Run one series' task. If it fails, return the message if `skips`, and otherwise raise."""
    try:
        return work(*task[1:])
    except (ValueError, ArithmeticError) as error:
        if skips:
            return str(error)
        advice = "To go on without such series, use set_config(broken_series='skip')."
        kind = type(error) if type(error).__module__.startswith("distforecasters") else ValueError
        raise kind(f"In the series {task[0]!r}: {error} {advice}") from error


def _run(
    panel: "Forecaster", work: Callable[..., Result], tasks: Sequence[Task], label: str
) -> list[Result | str]:
    """Run all tasks, and treat failures as the configuration `broken_series` says."""
    policy = panel.get_config().get("broken_series", "raise")
    check_choice("broken_series", policy, ["raise", "skip"])
    return in_chunks(panel, label, partial(_attempt, work, policy == "skip"), tasks)


def _shallow_copy(template: "Forecaster", pool: Pool | None = None) -> "Forecaster":
    """Copy a forecaster and the dictionaries among its attributes, and give the copy `pool`."""
    forecaster = copy(template)
    dictionaries = {name: dict(v) for name, v in vars(forecaster).items() if type(v) is dict}
    forecaster.__dict__.update(dictionaries)
    forecaster._pool = pool
    return forecaster


class PanelDates(NamedTuple):
    """The dates of a panel's longest series, and a history of zeros on them.

    A series with the same dates shares its timeline. One with a single row takes its time step.
    """

    index: pd.Index
    history: History

    @classmethod
    def of(cls, index: pd.Index) -> "PanelDates | None":
        """Return None if the dates are faulty, so that each series reports that for itself."""
        try:
            history = History.start(index, None).record(index, np.zeros((len(index), 1)), None)[0]
        except ValueError:
            return None
        return cls(index, history)


def _tasks(
    panel: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None, columns: pd.Index | None
) -> tuple[pd.Index, list[Task]]:
    """Return the series' keys and a task for each series, or for each of its `columns` if given."""
    ys, Xs = split(y), {} if X is None else split(X)
    parts: list[Any] = [slice(None)] if columns is None else [[k] for k in range(len(columns))]
    longest, templates = max(ys.values(), key=len), []
    dates = PanelDates.of(longest.index)
    for part in parts:
        template = panel._clone_at("new").set_config(**{"backend:parallel": None})
        vars(template).update(panel.clone().get_params(deep=False))  # keeps pretrained stages
        template._is_in_panel, template._saves_memory = True, y.size > _HUGE_CELLS
        template._panel_dates = dates
        template._check_X_y(y=longest.iloc[:2, part])
        templates.append(template)

    def task(key: Hashable, part: Any, template: "Forecaster") -> Task:
        if columns is None:
            return key, template, ys[key], Xs.get(key)
        name = columns[part[0]] if key is None else (key, columns[part[0]])
        return name, template, ys[key].iloc[:, part], Xs.get(key)

    tasks = [task(key, *each) for key in ys for each in zip(parts, templates, strict=True)]
    return series_keys(y) if y.index.nlevels > 1 else pd.Index(["forecasters"]), tasks


class _Reading(NamedTuple):
    """A series that has been read for the pool, so that its fit need not read it again."""

    member: "Forecaster"
    history: History
    excerpt: Excerpt


def _read_series(template: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None) -> _Reading:
    forecaster = _shallow_copy(template)
    history = forecaster._first_history(y, X)
    history.require_observation()
    return _Reading(forecaster, history, forecaster._screened_excerpt(history))


def _fit_series(
    pool: Pool | None,
    fh: ForecastingHorizon | None,
    start: "Forecaster | _Reading",
    y: pd.DataFrame,
    X: pd.DataFrame | None,
) -> "Forecaster":
    """Return a forecaster fitted to one series. `start` is an unfitted template or a `_Reading`."""
    forecaster = _shallow_copy(start.member if isinstance(start, _Reading) else start, pool)
    if forecaster.get_config()["remember_data"]:
        forecaster._update_y_X(y, X)
    forecaster._fh, forecaster._is_vectorized = fh, False
    if isinstance(start, _Reading):
        forecaster._pooled_excerpt = start.excerpt
        forecaster._learn(start.history)
        del forecaster._pooled_excerpt
    else:
        forecaster._learn(forecaster._first_history(y, X))
    forecaster._state = "fitted"
    return forecaster


def _learn_shared_pool(
    panel: "Forecaster", readings: Sequence[_Reading | Excerpt | str]
) -> Pretrained | None:
    """Estimate the pool from these series and from any on which the panel was pretrained.

    An entry that is a string is the error message of a skipped series. Return None if no series is
    left.
    """
    pretrained = getattr(panel, "pool_", getattr(getattr(panel, "forecaster", None), "pool_", None))
    earlier = pretrained.series if pretrained else []
    excerpts = [getattr(each, "excerpt", each) for each in readings if not isinstance(each, str)]
    series = evenly(earlier + excerpts, MOST_SERIES)
    if not series:
        return None
    return Pretrained(panel._learn_pool(series, partial(in_chunks, panel, "Pooling")), series)


def pretrain(panel: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None) -> Pretrained | None:
    """Estimate a pool from an evenly spaced sample of the series, without fitting any of them."""
    columns = None if panel.get_tag("capability:multivariate") else y.columns
    tasks = evenly(_tasks(panel, y, X, columns)[1], MOST_SERIES)
    return _learn_shared_pool(panel, _run(panel, _read_series, tasks, "Reading"))


def fit(
    panel: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None
) -> None:
    """Fit a forecaster to each series, and set the panel's `forecasters_` and `skipped_`."""
    is_split = y.shape[1] > 1 and not panel.get_tag("capability:multivariate")
    keys, tasks = _tasks(panel, y, X, y.columns if is_split else None)
    pool = panel._pretrained_pool
    if panel._is_pooled:
        places = evenly(range(len(tasks)), MOST_SERIES)
        readings = _run(panel, _read_series, [tasks[k] for k in places], "Reading")
        for k, reading in zip(places, readings, strict=True):
            if isinstance(reading, _Reading):
                tasks[k] = tasks[k][0], reading, *tasks[k][2:]
        learnt = _learn_shared_pool(panel, readings)
        pool = learnt.pool if learnt else None
    results = _run(panel, partial(_fit_series, pool, fh), tasks, "Fitting")
    panel.skipped_ = {t[0]: r for t, r in zip(tasks, results, strict=True) if isinstance(r, str)}
    table = np.fromiter(results, dtype=object).reshape(len(keys), -1)
    whole = [not any(isinstance(forecaster, str) for forecaster in row) for row in table]
    reasons = [f"{name!r}: {reason}" for name, reason in list(panel.skipped_.items())[:_NAMED]]
    if not any(whole):
        raise ValueError(f"No series can be fitted whole. {' '.join(reasons)}")
    if reasons:
        message = f"{len(panel.skipped_)} series are left out; see skipped_. {' '.join(reasons)}"
        warnings.warn(message, stacklevel=4)
    forecasters = pd.DataFrame(table, keys, y.columns if is_split else ["forecasters"])
    panel.forecasters_ = forecasters[whole]
    panel._skipped_keys = set(forecasters.index) - set(panel.forecasters_.index)


def _update_series(
    pool: Pool | None,
    update_params: bool,
    forecaster: "Forecaster",
    y: pd.DataFrame,
    X: pd.DataFrame | None,
) -> "Forecaster":
    forecaster = _shallow_copy(forecaster, pool or forecaster._pool)
    return forecaster.update(y, X, update_params)


def _excerpt_after(
    forecaster: "Forecaster", y: pd.DataFrame | None, X: pd.DataFrame | None
) -> Excerpt:
    """Return a series' excerpt with the new rows added, and leave its forecaster unchanged."""
    forecaster, history = _shallow_copy(forecaster), forecaster._model.history
    if y is not None:
        y, history = forecaster._on_calendar(y)
        history = history.record(y.index, forecaster._read(y, False), X)[0]
    return forecaster._screened_excerpt(history)


def relearn_pool(
    panel: "Forecaster",
    ys: dict[int, pd.DataFrame],
    Xs: dict[int, pd.DataFrame | None] | None = None,
) -> Pool | None:
    """Estimate the pool again, with new rows that are keyed by the `id` of their forecaster."""
    table = panel.forecasters_
    tasks = [
        (key, forecaster, ys.get(id(forecaster)), (Xs or {}).get(id(forecaster)))
        for key, row in zip(table.index, table.to_numpy(), strict=True)
        for forecaster in row
    ]
    excerpts = _run(panel, _excerpt_after, evenly(tasks, MOST_SERIES), "Reading")
    learnt = _learn_shared_pool(panel, excerpts)
    return learnt.pool if learnt else None


def update(
    panel: "Forecaster", y: pd.DataFrame, X: pd.DataFrame | None, update_params: bool
) -> None:
    """Update the series that `y` holds. With `update_params`, a pool is first estimated again."""
    forecasters, Xs = panel.forecasters_, {} if X is None else split(X)
    ys = {key: frame for key, frame in split(y).items() if key not in panel._skipped_keys}
    table, given = forecasters.to_numpy(copy=True), {}
    for row, (key, frame) in zip(series_positions(forecasters, list(ys)), ys.items(), strict=True):
        for column, forecaster in enumerate(table[row]):
            part = frame if table.shape[1] == 1 else frame.iloc[:, [column]]
            name = forecasters.columns[column] if key is None else key
            given[row, column] = name, forecaster, part, Xs.get(key)
    pool = None
    if update_params and panel._is_pooled:
        new_y, new_X = ({id(task[1]): task[k] for task in given.values()} for k in (2, 3))
        pool = relearn_pool(panel, new_y, new_X)
    work = partial(_update_series, pool, update_params)
    results = _run(panel, work, list(given.values()), "Updating")
    for (at, task), result in zip(given.items(), results, strict=True):
        if isinstance(result, str):
            warnings.warn(f"The series {task[0]!r} was not updated: {result}", stacklevel=5)
        else:
            table[at] = result
    panel.forecasters_ = pd.DataFrame(table, forecasters.index, forecasters.columns)
    panel._cutoff = max((forecaster.cutoff for forecaster in table[:, 0]), key=max)
