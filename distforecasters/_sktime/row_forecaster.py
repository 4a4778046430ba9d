"""Forecasters whose rows are densities, samples or curves, and their outputs as densities."""

import warnings
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.checks import check_choice
from .._panel.frames import per_series
from .._rows import marginals
from .._rows.base import Rows
from .._rows.curves import Curves
from .._rows.frames import density_frame
from .._rows.heights import Heights
from .._rows.samples import Samples
from .forecaster import Forecaster


class RowForecaster(Forecaster):
    """Each row of `y` is one object, of one of the `_kinds` that `observations` can name."""

    _kinds: tuple[type[Rows], ...] = (Curves,)
    _is_preset = False  # whether the package, and not the user, has set its stages

    @property
    def _has_own_stages(self) -> bool:
        """Whether the user has named a stage of the pipeline, or set a parameter of one."""
        stages = (getattr(self, name) for name in self._stages if name != "partner")
        return not self._is_preset and any(stage is not None for stage in stages)

    @property
    def _may_take_logs(self) -> bool:
        """Whether curves may by default. A stage that the user sets may count on their units."""
        return not self._has_own_stages

    @property
    def _kind(self) -> type[Rows]:
        kinds, name = (
            {kind.name: kind for kind in self._kinds},
            getattr(self, "observations", "curves"),
        )
        check_choice("observations", name, kinds)
        return kinds[name]

    def _make_rows(self, columns: pd.Index) -> Rows:
        settings = {n: getattr(self, n) for n in ("masses", "step", "axis") if hasattr(self, n)}
        if self._kind is Curves and settings.get("axis") == "auto" and not self._may_take_logs:
            settings["axis"] = "linear"
        return self._kind.of(columns, getattr(self, "bounds", None), **settings)

    def _read(self, y: pd.DataFrame, first: bool) -> Array:
        if first and y.shape[1] == 1:
            warnings.warn(
                f"y has one column, but {type(self).__name__} reads each row as one period's "
                f"{self._kind.name}. To cut an ordinary series into rows, use FoldedForecaster. "
                "If an sktime composite is fitting it column by column, the result is wrong: use "
                "one that takes whole rows, such as EnsembleForecaster or an automatic forecaster.",
                stacklevel=4,
            )
        return super()._read(y, first)


class DensityRowForecaster(RowForecaster):
    """Adds the outputs that describe the variable itself."""

    _kinds: tuple[type[Rows], ...] = (Heights, Samples)

    @per_series
    def predict_density(
        self, fh: Any = None, X: Any = None, grid: ArrayLike | None = None
    ) -> pd.DataFrame:
        """The forecast densities: one row per horizon, with the grid as columns.

        Parameters
        ----------
        fh, X
            As for `predict`.
        grid : array, optional
            Where to read the densities, which are zero off their support. By default the columns
            of `y`; for samples, an uneven grid that is dense where the mass is.
        """
        index, prediction = self._forecast(fh, X)
        densities = self._rows.densities(prediction)
        if grid is None and self._rows.is_pointwise:
            return pd.DataFrame(prediction.mean, index, self._columns)
        return density_frame(densities, index, grid)

    @per_series
    def predict_distribution(self, fh: Any = None, X: Any = None) -> Any:
        """The distribution of the variable itself, as a `GriddedDistribution` of one column."""
        index, prediction = self._forecast(fh, X)
        densities = self._rows.densities(prediction)
        return marginals.gridded(densities, self._rows.bounds, index, pd.Index(["value"]))
