"""The automatic forecaster of ordinary series."""

from typing import Any

import pandas as pd

from ..._core.engine import Engine
from ..._panel.hooks import Pooling
from ..._panel.pooling import Run
from ..._rows.series import Series
from ..._sktime.of_values import OfValues
from ..._sktime.simulating import Simulating
from ..._sktime.summary import Facts
from ..._time.history import History
from .combination import SeriesCombination
from .lineup import Lineup, read_candidates
from .pool import SeriesPool


class AutoSeriesForecaster(Simulating, OfValues, Pooling):
    """Forecasts the distribution of any ordinary series or panel, and needs no settings.

    It averages the quantiles of folded curves, a joint density and a family of robust smoothers.
    Their weights come from their errors at past origins, for a near, a middle and a far horizon.
    A member that gets next to no weight is not fitted. `members_` and `summary` show the result.

    Parameters
    ----------
    candidates : list, optional
        Each entry is a forecaster, a member, a registered name, or a pair (label, any). By default
        "folded", "joint-density" and "robust-smoothers", less those for which the series is too
        short. Whatever forecasts curves or densities gets the series folded.
    bounds : (low, high), optional
        Limits that y cannot pass. Either may be None.
    masses, step
        As for `DensityForecaster`. By default 20 or more whole numbers up to 1,000 are counts too.
    pooling : "global" or "local", default "global"
        Whether the series of a panel share their weights, seasons and unusual days, as far as
        their errors support that.
    random_state : int or None, default 0
        Seeds `simulate` and `predict_band`.
    progress : bool, default True
        Whether a panel that takes more than a few seconds shows a progress bar.
    screen : bool, default True
        Whether faulty readings are set aside and lasting changes followed. See `screened_`.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from distforecasters import AutoSeriesForecaster
    >>> forecaster = AutoSeriesForecaster().fit(load_airline())
    >>> forecaster.predict_interval(fh=[1, 2, 3], coverage=0.8).shape
    (3, 2)
    """

    _tags = {"capability:multivariate": False}
    _horizon_unit = "steps ahead"

    def __init__(
        self,
        candidates: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        masses: Any = "auto",
        step: float | None = None,
        pooling: str = "global",
        random_state: int | None = 0,
        progress: bool = True,
        screen: bool = True,
    ) -> None:
        self.candidates = candidates
        self.bounds = bounds
        self.masses = masses
        self.step = step
        self.pooling = pooling
        self.random_state = random_state
        self.progress = progress
        self.screen = screen
        super().__init__()

    def _make_rows(self, columns: pd.Index) -> Series:
        return Series.of(columns, self.bounds, masses=self.masses, step=self.step)

    def _lineup(self, history: History, kind: Any) -> Lineup:
        return Lineup(history, kind, self._columns, read_candidates(self.candidates))

    def _make_engine(self, history: History) -> Engine:
        pool = self._pool or SeriesPool()

        def make(kind: Any) -> SeriesCombination:
            lineup = self._lineup(history, kind).sharing(pool.season, pool.smoothers)
            return SeriesCombination([], lineup=lineup, pool=pool)

        return self._rows.engine(make, history.values)

    def _excerpt(self, history: History) -> Any:
        kind: Any = self._rows
        return self._lineup(history, kind.holding(kind.values_of(history.values)))

    def _learn_pool(self, series: list[Any], run: Run) -> SeriesPool:
        return SeriesPool.learn(series, run)

    def _facts(self) -> Facts:
        facts = super()._facts()
        del facts["Rows"]
        return {"Values": facts.pop("Periods"), **facts}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's checks."""
        return [{}, {"candidates": ["robust-smoothers"], "pooling": "local"}]
