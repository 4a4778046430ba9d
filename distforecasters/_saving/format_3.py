"""Open the models of release 0.3, in which adapters stood between a series' members and engines.

Each part is brought up to date in place. States are left as they are.
"""

from typing import Any

import numpy as np

from .._auto.curves import CurveModel
from .._auto.density import DensityPipeline
from .._auto.engines import OnAxis
from .._auto.folded import FoldedEngine
from .._auto.joint.member import JointDensity
from .._auto.members.linear_filters import Variant
from .._auto.members.robust_smoothers import RobustSmoothers, SmootherPool
from .._auto.members.smoothing_variants import SmoothingStatistics
from .._auto.model import Model
from .._auto.pools import DensityPool
from .._auto.series.combination import SeriesCombination
from .._auto.shapes import ShapePreservingModel
from .._base.member import Engine, Member
from .._forecasters.series import AutoSeriesForecaster
from ..dynamics._state_space import Block
from ..predictors._drivers import REACH
from . import smoothers_3
from .format_2 import parts_of
from .model_3 import ThirdModel, UnrestrainedOnAxis


class OwnEngine:
    """The adapter that made an engine into a member."""

    engine: Engine


class UsersMember:
    """The adapter that filled the missing drivers of a user's member."""

    member: Member
    means: Any


def migrate_state_space(dynamics: Any) -> None:
    """Put all scores of a `StateSpace` into one block. It has no record of its estimation."""
    dynamics.estimation_filter = None
    if (system := vars(dynamics).pop("_system", None)) is not None:
        dynamics._blocks = [Block(slice(None), system)]


def migrate(forecaster: Any) -> None:
    """Bring a forecaster with the attributes of format 3 up to date."""
    for part in list(parts_of(forecaster)):
        if isinstance(part, CurveModel | ShapePreservingModel) and "model" in vars(part):
            part.inner = part.__dict__.pop("model")
        elif isinstance(part, SeriesCombination):
            _remove_adapters(part)
        elif isinstance(part, DensityPool):
            vars(part)["statistics"] = _with_variants(part.statistics)
        elif isinstance(part, RobustSmoothers | SmootherPool):
            smoothers_3.migrate(part)
        elif isinstance(part, Model):
            object.__setattr__(part, "__class__", ThirdModel)
        elif type(part) is OnAxis and not getattr(part, "is_restrained", False):
            part.__class__ = UnrestrainedOnAxis
        elif isinstance(part, JointDensity):
            part.__dict__.setdefault("exact_steps", np.inf)  # its paths never coast
        elif isinstance(part, DensityPipeline):
            part.__dict__.setdefault("widest", np.inf)  # the width of its scenarios has no cap
            if vars(part).get("_adjusted") is None:
                part._adjusted = part.dynamics
    if isinstance(forecaster, AutoSeriesForecaster):
        forecaster.axis = getattr(forecaster, "axis", "auto")
    model = vars(forecaster).get("_model")
    if model is not None and model.outlook is None:
        vars(model)["rows_beyond"] = _rows_beyond(model.engine)


def _with_variants(statistics: SmoothingStatistics) -> SmoothingStatistics:
    """List the variants whose errors a pool holds. Their number tells which they are."""
    period = statistics.period
    levels = [Variant("cdf", kept) for kept in (1.0, 0.98, 0.95, 0.9, 0.8, 0.65, 0.4, 0.0)]
    levels += [Variant("quantile", kept) for kept in (1.0, 0.97, 0.9, 0.65, 0.4)]
    levels += [Variant("shape", kept) for kept in (1.0, 0.8, 0.4)]
    if period is None:
        levels += [Variant("cdf", 0.9, season) for season in (5, 7, 12)]
    else:
        levels.append(Variant("shape", 0.9, period))
        levels += [Variant("cdf", kept, period) for kept in (1.0, 0.9, 0.65, 0.0)]
    quantiles, logits = (
        [Variant(space, kept, 1, life) for kept in (0.0, 0.5) for life in (2.5, 5.0, 10.0)]
        for space in ("quantile", "logit")
    )
    for drifts in [Variant("quantile", 0.0, 1, 1.0), *quantiles], quantiles + logits:
        if statistics.grams is not None and statistics.grams.shape[1] == len(levels + drifts):
            return statistics._replace(variants=levels + drifts)
    return statistics


def _remove_adapters(combination: SeriesCombination) -> None:
    if not hasattr(combination, "x_means"):  # only a user's member needed them
        combination.x_means = np.zeros(1)
    for place, candidate in enumerate(combination.candidates):
        adapter: object = candidate.member
        if isinstance(adapter, OwnEngine):
            combination.candidates[place] = candidate._replace(member=adapter.engine)
        elif isinstance(adapter, UsersMember):
            combination.candidates[place] = candidate._replace(member=adapter.member)
            combination.x_means = adapter.means


def _rows_beyond(engine: Engine) -> int:
    """Return how many rows of X past the horizon a model of format 1 or 2 reads."""
    if isinstance(engine, FoldedEngine):
        return 2 * engine.folding.width
    return REACH if isinstance(engine.inner, JointDensity) and engine.inner.long_horizon else 0
