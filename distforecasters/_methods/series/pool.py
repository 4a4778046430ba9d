"""What the series of a panel share: a season, the smoothers' pool, and the members' errors."""

from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from ..._combination.weights import Shrinkage, weigh
from ..._core.arrays import Array
from ..._core.component import Immutable
from ..._members.robust_smoothers.record import Common, SmootherPool
from ..._members.robust_smoothers.seasonality import WIDEST
from ..._panel.pooling import Run, evenly
from ..pooling.coherence import Trends
from ..pooling.curves import common_season
from .lineup import SMOOTHERS, Lineup
from .trials import CLOSE, N_ORIGINS, Trial, run_trials

_TRIALS, _SERIES_PER_TRIAL = (8, 32), 24  # the fewest and the most series that are tested
_STUDIED_VALUES, _FEWEST_STUDIED = 30_000, 30  # over the series that teach the smoothers
_MOST_WEIGHT, _HALF_PANEL = 3.0, 3  # of the panel's errors beside a series' own; and for half that
# In a large panel the costly member's time counts, so the smoothers must be well ahead.
_LARGE, _AHEAD = 32, 0.9
# So few origins show which member is better, but hardly how their errors offset each other.
_FEW_ORIGINS = Shrinkage(prior_size=1000.0, memory=1.0)
_WORTH_THE_TIME = 0.04  # the gain in loss for which each series gets a test of its own


def weights_from(products: Array, priors: Array) -> Array:
    """(horizons, members), from (horizons, origins, members, members)."""
    return np.array(
        [weigh(each[each.any(axis=(1, 2))], priors, rule=_FEW_ORIGINS) for each in products]
    )


class Shared(NamedTuple):
    """The mean errors of the tested series that have the same candidates."""

    names: tuple[str, ...]  # of the members that were tested
    products: Array
    n_series: int
    suffices: bool  # whether a series' own errors would add little

    @classmethod
    def of(cls, trials: list[Trial], priors: dict[str, float]) -> "Shared":
        names, each = tuple(trials[0].errors), np.array([t.relative_products() for t in trials])
        shared = cls(names, each.mean(axis=0), len(each), False)
        if len(each) < _TRIALS[0] // 2:
            return shared
        # Weights from the earlier origins are judged on the later ones.
        early, late, gains = slice(N_ORIGINS // 2), slice(N_ORIGINS // 2, None), []
        prior = np.array([priors[name] for name in names])
        common = weights_from(shared.products[:, early], prior)
        for own in each:
            weights = np.array([weights_from(shared.beside(own)[:, early], prior), common])
            losses = np.einsum("khi,hoij,khj->k", weights, own[:, late], weights) + 1e-9
            gains.append(1 - losses[0] / losses[1])
        return shared._replace(suffices=bool(np.mean(gains) < _WORTH_THE_TIME))

    def beside(self, own: Array) -> Array:
        """They are added origin by origin, since the series of a panel err together."""
        others = self.n_series - 1
        return own + _MOST_WEIGHT * others / (others + _HALF_PANEL) * self.products


def _fingerprint(lineup: Lineup) -> bytes:
    return blake2b(lineup.values.tobytes() + lineup.X.tobytes(), digest_size=16).digest()


@dataclass(frozen=True, eq=False)
class SeriesPool(Immutable):
    season: int | None = None
    smoothers: SmootherPool = field(default_factory=SmootherPool)
    shared: dict[tuple[str, ...], Shared] = field(default_factory=dict)  # by the candidates' names
    trials: dict[bytes, Trial] = field(default_factory=dict)  # so that none is run again
    trends = Trends([])  # single values have no common drift to turn to

    @classmethod
    def learn(cls, series: list[Any], run: Run) -> "SeriesPool":
        season = common_season(series, run) if len(series) > 1 else None
        smoothers = _smoother_pool(series, season, run)
        series = [lineup.sharing(season, smoothers) for lineup in series]
        tried = evenly(series, int(np.clip(len(series) // _SERIES_PER_TRIAL, *_TRIALS)))
        trials = run_trials(tried, run, CLOSE if len(series) <= _LARGE else _AHEAD)
        groups: dict[Any, list[Any]] = {}
        for lineup, trial in zip(tried, trials, strict=True):
            if trial.errors and not trial.failures:
                groups.setdefault((tuple(lineup.priors), *trial.errors), []).append((lineup, trial))
        shared = {
            key[0]: Shared.of([trial for _, trial in group], group[0][0].priors)
            for key, group in sorted(groups.items(), key=lambda item: len(item[1]))
        }
        return cls(
            season, smoothers, shared, dict(zip(map(_fingerprint, tried), trials, strict=True))
        )

    def evidence(self, lineup: Lineup) -> tuple[Trial | None, Shared | None]:
        """The series' own test, unless the panel's suffices; and the panel's."""
        trial, shared = self.trials.get(_fingerprint(lineup)), self.shared.get(tuple(lineup.priors))
        if trial is None and not (shared and shared.suffices):
            bar = CLOSE if shared is None else np.inf if lineup.costly in shared.names else 0.0
            [trial] = run_trials([lineup], lambda work, items: list(map(work, items)), bar)
        if trial and shared and trial.plan is not None and tuple(trial.errors) != shared.names:
            return trial, None
        return trial, shared


def _smoother_pool(series: list[Lineup], season: int | None, run: Run) -> SmootherPool:
    named = series[0].named
    if len(series) < 2 or not (named is None or SMOOTHERS in list(named.values())):
        return SmootherPool()
    length = int(np.mean([len(each.values) for each in series]))
    studied = evenly(series, max(_STUDIED_VALUES // length, _FEWEST_STUDIED))
    common = Common.of([(each.first, each.values[:, 0]) for each in series], WIDEST)
    pool = SmootherPool(common, n_series=len(studied))
    return pool.taught_by(run(_study, [each.sharing(season, pool) for each in studied]))


def _study(lineup: Lineup) -> Any:
    return lineup.robust_smoothers().study(lineup.values[:, 0], lineup.context())
