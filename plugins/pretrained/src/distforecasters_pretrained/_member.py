"""Chronos as a member, which forecasts whole rows."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from distforecasters.members import Context, Member

from ._layouts import Layout, layout_for
from ._network import LONGEST_HORIZON, Array, Network, Task


class Past(NamedTuple):
    """All that a forecast needs to know of one series."""

    layout: Layout
    season: int
    profiles: Array  # the latest periods
    X: Array


class Chronos(Member):
    """A pretrained Chronos model, for series, curves, densities and samples, with drivers.

    Nothing is estimated from the series. Of a distribution, the model forecasts 15 quantiles
    jointly. Curves that join up are laid end to end, and of other curves it forecasts up to 15
    points jointly. These layouts are the plugin's own design.

    Parameters
    ----------
    model : str, default "amazon/chronos-2"
        A name on the Hugging Face hub, or a folder. Models before Chronos-2 forecast each series
        alone, and ignore drivers.
    revision : str, optional
        A branch, a tag or a commit on the hub. By default the latest.
    device : str, default "cpu"
        A device of torch, such as "cuda".

    Attributes
    ----------
    revision_ : str or None
        The commit that was loaded, and that a saved forecaster loads again. None for a folder.

    References
    ----------
    Ansari and others (2025). Chronos-2: from univariate to universal forecasting.

    Examples
    --------
    >>> from distforecasters import DensityForecaster
    >>> forecaster = DensityForecaster("samples", partner=[True, Chronos(device="cpu")])
    """

    forecasts = ("series", "curves", "densities", "samples")
    is_pretrained = takes_curves = takes_missing_X = takes_scenarios = True
    _is_rough = False

    def __init__(
        self, model: str = "amazon/chronos-2", revision: str | None = None, device: str = "cpu"
    ) -> None:
        self.model = model
        self.revision = revision
        self.device = device
        super().__init__()

    def fit(self, rows: Array, X: Array, context: Context) -> Past:
        self._network = Network(str(self.model), self.revision, str(self.device)).pinned()
        self.revision_ = self._network.revision
        self._layout, self._season = layout_for(rows, context), context.season or 1
        return self.observe(rows, X)

    def observe(self, rows: Array, X: Array, state: Past | None = None) -> Past:
        """Keep the latest periods that the model reads."""
        layout = self._layout
        kept = slice(-max(layout.context // layout.cells, 1), None)
        profiles, X = layout.profiles(rows[kept]), X[kept]
        if state is not None:
            profiles, X = np.vstack([state.profiles, profiles]), np.vstack([state.X, X])
        if state is not None and np.isnan(profiles[kept]).all():  # so long a gap is cut short
            return state
        return Past(layout, self._season, profiles[kept].copy(), X[kept].copy())

    def rough(self) -> Self:
        """Return a version that reads a shorter past, and forecasts a third of the knots."""
        member = copy(self)
        member._is_rough = True
        return member

    def forecast(self, state: Past, steps: Array, X: Array) -> Any:
        return self.forecast_batch([state], steps, [X])[0]

    def forecast_batch(self, states: Sequence[Past], steps: Array, X: Sequence[Array]) -> list[Any]:
        layouts = [s.layout.rough() if self._is_rough else s.layout for s in states]
        leads = [_within_reach(steps, state) for state in states]
        tasks = list(map(self._task, states, layouts, leads, X))
        forecasts = []
        found = self._network.quantiles(tasks, layouts[0].levels)
        for quantiles, state, layout, lead in zip(found, states, layouts, leads, strict=True):
            quantiles = quantiles.reshape(lead.max(), -1, len(layout.levels))[lead - 1]
            middle = np.median(quantiles, axis=2, keepdims=True)
            widened = middle + np.sqrt(steps / lead)[:, None, None] * (quantiles - middle)
            forecasts.append(layout.rows(widened, state.profiles))
        return forecasts

    def _task(self, state: Past, layout: Layout, leads: Array, X: Array) -> Task:
        if (
            X.ndim > state.X.ndim
        ):  # scenarios: the model takes a driver on which they differ as unknown
            X = np.where((X[0] == X).all(axis=0), X[0], np.nan)
        length = layout.context
        if self._is_rough:
            length = max(layout.rough_context, min(3 * state.season * layout.cells, length // 4))
        past, past_X = layout.series(state.profiles)[-length:], layout.drivers(state.X)[-length:]
        return Task(past, past_X, layout.drivers(X[: leads.max()]))


def _within_reach(steps: Array, state: Past) -> Array:
    """Move each step beyond the model's reach back by whole seasons.

    The forecast of that earlier step stands in, widened as for a random walk.
    """
    reach = LONGEST_HORIZON // state.layout.cells
    season = state.season if state.season <= reach else 1
    return steps - season * np.maximum(-((reach - steps) // season), 0)
