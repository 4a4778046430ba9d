"""Similar-day features, which describe each cell by the same cell of recent and similar periods.

Averaging similar days is the oldest method of load forecasting (Hong and Fan 2016 review it). Each
feature is a departure from the mean of the latest week. So the features are free of the series'
level, and a coefficient means the same for a series of any size.
"""

from functools import cache

import numpy as np
from scipy.ndimage import correlate1d

from ..._numerics.arrays import Array, nonzero
from .features import Window, end_to_end, hinges, row_weights, window_mean

Features = dict[str, Array]  # each of the shape (cases, points)

N_OWN_FEATURES = 43  # the number of features that `own_features` returns
DEPTH = 28  # the number of past rows in use: four of each weekday
_SIMILARITY = 3.0  # a row twice as far from the usual one as the nearest has a weight of e⁻³
_DISCOUNTS = (0.95, 0.75)  # per period: half-lives of two weeks and of two or three days
# The time constants of three exponential decays, as shares of a row.
_FADES = {"hours": 0.08, "a morning": 0.35, "days": 2.0}
_KNOTS = np.array([-0.7, 0.0, 0.7])  # about the quartiles of a standardised driver


def similar_day_terms(pasts: Array, drivers: Array, window: Window) -> tuple[Array, Array]:
    """Return the latest week's mean (cases, points), and the features (features, cases, points).

    `pasts` is (cases, depth, points), with NaN for rows that are not known. `drivers` has the
    periods of the cases, after `depth` + 1 earlier ones.
    """
    week, features = own_features(pasts, window)
    driven = _driver_features(drivers, pasts.shape[1], window)
    terms = np.empty((len(features) + len(driven), *week.shape))
    terms[: len(features)], terms[len(features) :] = list(features.values()), driven
    return week, terms


def own_features(pasts: Array, window: Window) -> tuple[Array, Features]:
    """Return the latest week's mean, and the features that need no driver."""
    ages, known = np.arange(pasts.shape[1], 0, -1), ~np.isnan(pasts[..., 0])
    rows = pasts.copy()
    rows[~known] = 0
    # Older rows get tiny weights, so that the latest known rows stand in for a missing week.
    in_week = np.where(ages <= window.length, 1, 1e-9 * 0.5**ages)
    [week] = _averages(rows, known, in_week)
    rows -= week[:, None]
    rows[~known] = 0
    plain = _lags(rows, window) | _seasonal_averages(rows, known, window)
    plain |= _similar_averages(rows, known, window, plain)
    return week, plain | _smoothed(plain, week) | _fading_ends(plain) | _swings(plain, week)


def _averages(rows: Array, known: Array, weights: Array) -> Array:
    """Return weighted means (averages, cases, points) of the known past rows; zero if none is."""
    shares = weights * known[:, None]
    return (shares / nonzero(shares.sum(axis=2, keepdims=True)) @ rows).swapaxes(0, 1)


def _lags(rows: Array, window: Window) -> Features:
    season = window.season_lag
    lags = {"latest": 1, "second": 2, "third": 3, "fourth": 4}
    lags |= {"after a season ago": season - 1, "a season ago": season}
    lags |= {"before a season ago": season + 1, "two seasons ago": 2 * season}
    return {name: rows[:, -lag] for name, lag in lags.items()}


def _seasonal_averages(rows: Array, known: Array, window: Window) -> Features:
    """Return averages by seasonal phase and overall, and the latest row's seasonal anomaly."""
    season, ages = window.season_lag, np.arange(rows.shape[1], 0, -1)
    chosen = np.array([ages % season == 0, (ages % season == 1) & (ages > 1), ages > 0])
    same_season, season_of_latest, overall = _averages(rows, known, chosen)
    return {
        "same season": same_season,
        "all periods": overall,
        "median of the week": np.sort(rows[:, -window.length :], axis=1)[:, window.length // 2],
        # The latest row, less the mean of earlier rows in its phase of the season.
        "surprise": (rows[:, -1] - season_of_latest) * known[:, -season - 1, None],
    }


def _similar_averages(rows: Array, known: Array, window: Window, plain: Features) -> Features:
    """Return discounted means of past rows, weighted by their likeness to the target's phase.

    So Tuesdays, for example, also count toward the forecast of a Wednesday.
    """
    season, ages = window.season_lag, np.arange(rows.shape[1], 0, -1)
    usual = np.where(known[:, -season, None], plain["same season"], plain["latest"])
    gaps = rows - usual[:, None]
    distances = np.where(known, np.abs(gaps, out=gaps) @ row_weights(rows.shape[2])[0], np.inf)
    nearest = distances[:, ages % season > 0].min(axis=1, keepdims=True).clip(1e-12, 1e300)
    similarity = np.exp(-_SIMILARITY * np.maximum(distances / nearest - 1, 0))
    slow, fast = _averages(rows, known, similarity[:, None] * np.power.outer(_DISCOUNTS, ages))
    return {"similar": slow, "lately similar": fast}


def _smoothed(plain: Features, week: Array) -> Features:
    """Return some features smoothed along the row, over about an hour of a day, to cut noise."""
    names = ["latest", "second", "same season", "surprise", "similar"]
    rows = np.array([*(plain[name] for name in names), week])
    smooth = correlate1d(rows, _gaussian_window(week.shape[1]), mode="nearest")
    smooth[-1] -= week
    return {f"smoothed {name}": each for name, each in zip([*names, "week"], smooth, strict=True)}


@cache
def _gaussian_window(width: int) -> Array:
    deviation = max(width / 24, 0.5)
    reach = int(4 * deviation + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return weights / weights.sum()


def _fading_ends(plain: Features) -> Features:
    """Return features that carry the latest row's end into the next row, at several rates."""
    latest, width = plain["latest"], plain["latest"].shape[1]
    rows = {"latest": latest, "surprise": plain["surprise"], "change": latest - plain["second"]}
    ends = {f"last cell of {name}": row[:, -1] for name, row in rows.items()}
    ends |= {f"last sixth of {name}": row @ row_weights(width)[1] for name, row in rows.items()}
    fades = _fades(width)
    return {
        f"{name}, fading over {span}": end[:, None] * fade
        for name, end in ends.items()
        for span, fade in fades.items()
    }


@cache
def _fades(width: int) -> dict[str, Array]:
    places = np.arange(1, width + 1) / width
    return {span: np.exp(-places / share) for span, share in _FADES.items()}


def _swings(plain: Features, week: Array) -> Features:
    """Return recent changes in level and amplitude, each multiplied by the week's mean shape.

    They let a change stretch the usual shape, as a hot day lifts the peak most.
    """
    latest, second = plain["latest"], plain["second"]
    whole, sixth = row_weights(week.shape[1])
    shape = week - (week @ whole)[:, None]
    shape /= np.sqrt(shape**2 @ whole + 1e-24)[:, None]
    changes = {
        "level of latest": latest @ whole,
        "level of second": second @ whole,
        "amplitude of latest": (latest * shape) @ whole,
        "last sixth of latest": latest @ sixth,
        "last sixth of change": (latest - second) @ sixth,
    }
    return {f"{name}, in shape": change[:, None] * shape for name, change in changes.items()}


def _driver_features(drivers: Array, depth: int, window: Window) -> Array:
    """Return each driver's hinges at present, a period ago and a season ago, less a week's mean."""
    drivers, cases = end_to_end(drivers)
    each, count = hinges(drivers[1:].swapaxes(0, 1), _KNOTS, np.ones(len(_KNOTS))), len(drivers) - 1
    lags = 0, 1, window.season_lag
    lagged = [each[:, :, depth - lag : count - lag][:, :, cases] for lag in lags]
    features = np.stack(lagged, axis=2) - window_mean(each, depth, window)[:, :, None, cases]
    return features.reshape(-1, *features.shape[3:])
