"""The conditional scale: how far y strays from its predictor, relative to the usual.

It is exp(a line in the level + waves of the season) times a volatility, which follows the latest
errors as in threshold GARCH (Zakoian 1994). A Student likelihood proposes a few scales; the
forecaster's own cost decides among them.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from ..._core import kernels
from ..._core.arrays import Array, Bounds, fences
from ..._time.seasons import harmonics, strongest_cycle

_FEWEST_ERRORS, _MOST_ERRORS = 40, 5000  # fewer show no clusters; more only cost time
_FREEDOM = 6  # of the likelihood: nearly as exact as a normal one, and calm about outliers
_STUDENT_SIZE = 0.9186  # the mean absolute value of that Student t
_PENALTY = 3.0  # of a parameter, in deviance: between AIC's and BIC's
_SEASON_HARMONICS = 2  # a variance is too noisy for a finer season
# The persistence, the share of it that is reaction to the latest error, the tilt and the memory.
_FIRST_GUESS, _LIMITS = (0.93, 0.06, 0.0, 0.4), [(0.0, 0.998), (0.0, 0.9), (-2.0, 2.0), (0.0, 0.9)]
CALM = np.ones((2, 1))  # a state: the volatility and the errors' slow mean size, for each path


@dataclass(frozen=True, eq=False)
class Scale:
    """With no terms it is steady."""

    terms: tuple[str, ...] = ()  # of "recent", "level" and "season"
    levels: Bounds = (0.0, 1.0)  # the range of ξ; a positive one is taken in logarithms
    periods: tuple[float, ...] = ()
    weights: Array = field(default_factory=lambda: np.empty(0))  # of the level and the waves
    unit: float = 1.0  # the usual absolute error
    persistence: float = 0.0
    reaction: float = 0.0
    tilt: float = 0.0  # positive if falls raise the volatility more than rises do
    memory: float = 0.0  # by which the volatility's resting level follows the slow mean

    def features(self, x: Array, times: Array) -> Array:
        columns = [np.empty((len(x), 0))]
        if "level" in self.terms:
            axis = np.log if self.levels[0] > 0 else np.positive
            low, high = axis(self.levels)
            place = (axis(np.maximum(x, 1e-300) if self.levels[0] > 0 else x) - low) / (high - low)
            # It is trusted for half its range past either end.
            columns.append(np.nan_to_num(np.clip(2 * place - 1, -2, 2))[:, None])
        if "season" in self.terms:
            waves = [harmonics(times, period, _SEASON_HARMONICS) for period in self.periods]
            columns += [np.broadcast_to(wave, (len(x), wave.shape[1])) for wave in waves]
        return np.hstack(columns)

    def foreseen(self, x: Array, times: Array) -> Array:
        """The part that the level and the season give."""
        return (
            np.exp(self.features(x, times) @ self.weights) if self.weights.size else np.ones(len(x))
        )

    def volatilities(self, errors: Array, latest: Array) -> tuple[Array, Array]:
        """Before each row of errors (periods, paths), which are over `foreseen`; and after all."""
        latest = np.array(latest, order="C")
        settings = self.persistence, self.reaction, self.tilt, self.memory
        return kernels.online.follow_errors(errors / self.unit, *settings, latest), latest

    def track(self, x: Array, errors: Array, time: int, volatility: Array) -> tuple[Array, Array]:
        """The scale of each period, known before its error; and the next period's volatility."""
        foreseen = self.foreseen(x, time + np.arange(len(x)))
        if "recent" not in self.terms:
            return foreseen, volatility
        before, after = self.volatilities((errors / foreseen)[:, None], volatility)
        return foreseen * before[:, 0], after


STEADY = Scale()


def propose(
    x: Array, errors: Array, periods: list[float], may_follow: bool, insist: bool
) -> list[Scale]:
    """Up to two scales that beat the steady one. `may_follow` allows the term "recent"."""
    times = np.arange(len(x))[-_MOST_ERRORS:]
    x, errors = x[times], errors[times]
    seen = ~np.isnan(errors)
    if seen.sum() < _FEWEST_ERRORS or not np.median(np.abs(errors[seen])) > 0:
        return []
    sizes = np.minimum(np.abs(errors), 6 * np.median(np.abs(errors[seen])))
    unit = np.nanmean(sizes)
    surprises = np.nan_to_num(sizes / unit - 1)
    own = strongest_cycle(surprises)
    if own and all(abs(1 / own - k / p) * len(x) > 2 for p in periods for k in (1, 2)):
        periods = [*periods, round(own) if abs(1 / own - 1 / round(own)) * len(x) < 0.2 else own]
    blank = Scale(levels=fences(x), periods=tuple(periods), unit=unit)

    clues = {}
    if may_follow:
        clues["recent"] = np.c_[*(lfilter([0, 1], [1, -kept], surprises) for kept in (0.5, 0.95))]
    if np.ptp(blank.levels) > 1e-9 * unit:
        clues["level"] = replace(blank, terms=("level",)).features(x, times)
    if periods:
        clues["season"] = replace(blank, terms=("season",)).features(x, times)
    hopeful = [name for name, clue in clues.items() if _explains(clue[seen], surprises[seen])]
    if insist and may_follow and "recent" not in hopeful:
        hopeful.insert(0, "recent")
    sets = [terms for n in range(len(hopeful) + 1) for terms in combinations(hopeful, n)]
    fits = (
        [_fit(replace(blank, terms=terms), x, times, errors) for terms in sets] if hopeful else []
    )
    ranked = sorted(fits, key=lambda fit: fit[0])
    return [scale for value, scale in ranked if scale.terms and (insist or value < fits[0][0])][:2]


def _explains(clues: Array, surprises: Array) -> bool:
    """A quick test by least squares, which spares most series the likelihood."""
    clues = clues - clues.mean(axis=0)
    explained = surprises @ clues @ np.linalg.lstsq(clues, surprises)[0]
    return bool(explained > _PENALTY * clues.shape[1] * surprises.var())


def _fit(blank: Scale, x: Array, times: Array, errors: Array) -> tuple[float, Scale]:
    """The deviance with the penalty on the parameters, and the scale of greatest likelihood."""
    features, seen = blank.features(x, times), ~np.isnan(errors)
    count, follows = features.shape[1], "recent" in blank.terms

    def build(values: Array) -> Scale:
        persistence, share, tilt, memory = values[count + 1 :] if follows else np.zeros(4)
        return replace(
            blank,
            weights=values[:count],
            unit=blank.unit * float(np.exp(values[count])),
            persistence=persistence,
            reaction=persistence * share,
            tilt=tilt,
            memory=memory,
        )

    def deviance(values: Array) -> float:
        scale = build(values)
        scales = np.exp(features @ scale.weights)
        scales *= scale.volatilities((errors / scales)[:, None], CALM)[0][:, 0]
        scales = scales[seen] * (scale.unit / blank.unit)
        squares = (_STUDENT_SIZE * errors[seen] / (blank.unit * scales)) ** 2
        return float(np.mean(2 * np.log(scales) + (_FREEDOM + 1) * np.log1p(squares / _FREEDOM)))

    start = np.r_[np.zeros(count + 1), _FIRST_GUESS if follows else ()]
    limits = [(-4.0, 4.0)] * (count + 1) + (_LIMITS if follows else [])
    best = minimize(deviance, start, method="SLSQP", bounds=limits, tol=0.01 / seen.sum())
    return best.fun * seen.sum() + _PENALTY * len(start), build(best.x)
