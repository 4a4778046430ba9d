"""Turn the forecasters, names and other objects that a user passes into members and dynamics.

A member works on arrays. One of this package's forecasters contributes its own member, so that no
pandas objects are built between the two. Another package's object is wrapped in an adapter.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from itertools import filterfalse
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sktime.forecasting.base import BaseForecaster

from .. import registry
from .._auto.combination import Candidate
from .._auto.members.extrapolation import DampedTrends, may_trend
from .._auto.members.transport import Transport, find_movement
from .._auto.pooling import Pool
from .._base.component import fresh
from .._base.history import History
from .._base.member import Member
from .._base.rows import Curves, Rows
from .._numerics.arrays import interpolate_gaps
from .._papers.presets import PRESETS
from ..dynamics._base import Dynamics
from ..dynamics._regression.sklearn import RegressorDynamics
from ..reducers import Reducer
from .foreign import ForeignCells, ForeignSamples, SktimeDynamics
from .kinds import RowForecaster

# What the forecasters' parameters take. `BaseEstimator` is scikit-learn's.
ReducerLike: TypeAlias = str | Reducer | BaseEstimator
DynamicsLike: TypeAlias = str | Dynamics | BaseForecaster | BaseEstimator
Partners: TypeAlias = bool | Member | DynamicsLike | Sequence[bool | Member | DynamicsLike]
CandidateLike: TypeAlias = (
    bool | str | Member | BaseForecaster | tuple[str, str | Member | BaseForecaster]
)

_NAMED_KINDS = ("member", "dynamics", "forecaster")  # searched in this order for a partner's name
_ADAPTED = ("forecaster", "regressor", "transformer")  # attributes that hold an adapter's object


def as_member(given: object, history: History, rows: Rows, columns: pd.Index) -> Member:
    """Return an unfitted member that forecasts `rows` as the given forecaster or member would."""
    if isinstance(given, Member):
        if rows.name not in given.forecasts:
            kinds = " and ".join(given.forecasts)
            raise ValueError(f"{given!r} forecasts {kinds}, but y holds {rows.name}.")
        return fresh(given)
    if not isinstance(given, BaseForecaster):
        raise TypeError(f"Expected an sktime forecaster or its registered name; got {given!r}.")
    if isinstance(given, RowForecaster):
        kind = given._kind
        if isinstance(rows, kind):
            own = rows if rows.is_mapped else given._make_rows(columns)
            return with_pool(given, given._pool)._make_member(history, own, columns)
        if kind is not Curves or not rows.is_pointwise:  # heights may be forecast as curves
            raise ValueError(f"{given!r} forecasts {kind.name}, but y holds {rows.name}.")
    labels = history.timeline.labels
    if rows.is_pointwise:
        knows_grids = not type(given).__module__.startswith("sktime.")
        return ForeignCells(SktimeDynamics(given, labels, columns if knows_grids else None))
    if not hasattr(given, "predict_density"):
        raise ValueError(f"{given!r} cannot forecast samples: it has no predict_density.")
    return ForeignSamples(given, labels)


def name_of(*stages: object) -> str:
    """Join the stages' class names. An adapter is named after the object that it wraps."""
    adapted = [next((getattr(s, n) for n in _ADAPTED if hasattr(s, n)), s) for s in stages]
    return " + ".join(type(stage).__name__ for stage in adapted)


def with_pool(forecaster: RowForecaster, pool: Pool | None) -> RowForecaster:
    """Return a copy of the forecaster that uses `pool`, or its pretrained pool if that is None."""
    forecaster = copy(forecaster)
    forecaster._pool = pool or forecaster._pretrained_pool
    return forecaster


def inherit_settings(
    given: BaseForecaster | Member, rows: Rows, bounds: tuple[float | None, float | None] | None
) -> BaseForecaster | Member:
    """Clone a nested forecaster with its parent's kind of row and bounds, and no progress bar."""
    given = fresh(given)
    passed_on = {"observations": rows.name, "bounds": bounds, "progress": False}
    for name, value in passed_on.items() if isinstance(given, BaseForecaster) else ():
        if hasattr(given, name) and value is not None:
            setattr(given, name, value)  # set_params is slow compared with fitting a baseline
    return given


def labelled_candidates(candidates: object) -> tuple[dict[str, Any], bool]:
    """Return the entries of the parameter `candidates` by label, and whether it asks for defaults.

    An entry's label is by default its text. None, and the entry True, stand for the defaults.
    """
    if candidates is None:
        return {}, True
    entries = [candidates] if isinstance(candidates, str) else candidates
    if not isinstance(entries, list | tuple) or not any(each is not False for each in entries):
        raise ValueError(f"candidates must be a list of at least one; got {candidates!r}.")
    named = {}
    for entry in filterfalse(_is_flag, entries):
        label, given = entry if isinstance(entry, tuple) else (str(entry), entry)
        if label in named:
            raise ValueError(f"candidates has {label!r} twice.")
        named[label] = given
    return named, any(filter(_is_flag, entries))


def parse_partners(partner: object, by_default: bool) -> tuple[bool, list[object]]:
    """Return whether the parameter `partner` asks for the default partner, and its other partners.

    `by_default` says whether None stands for the default partner.
    """
    if partner is None:
        return by_default, []
    entries = list(partner) if isinstance(partner, list | tuple) else [partner]
    flags = [entry for entry in entries if _is_flag(entry)]
    return any(flags), [_resolve_partner(entry) for entry in entries if not _is_flag(entry)]


def _is_flag(entry: object) -> bool:
    """Return whether the entry is True or False, which may be written as 1 or 0."""
    return isinstance(entry, Integral | np.bool_) and entry in (0, 1)


def registered_kind(name: str, kinds: Sequence[str], role: str, others: Iterable[str] = ()) -> str:
    """Return the first of `kinds` under which `name` is registered.

    If there is none, the error calls the name a `role`, and lists `others` among the known names.
    """
    for kind in kinds:
        if name.rpartition(":")[2] in registry.names(kind):
            return kind
    known = ", ".join([*others, *(each for kind in kinds for each in registry.names(kind))])
    raise ValueError(f"Unknown {role} {name!r}. Known names: {known}.")


def _resolve_partner(entry: object) -> object:
    """Return the object that one entry of `partner` stands for, or raise if it cannot be one."""
    if isinstance(entry, str):
        return registry.get(registered_kind(entry, _NAMED_KINDS, "partner"), entry)()
    if isinstance(entry, type):
        raise TypeError(f"partner takes an object, not a class: write {entry.__name__}().")
    if not (isinstance(entry, Member) or is_dynamics(entry)):
        raise TypeError(
            "partner must be True, False, a registered name, a member, dynamics, a forecaster, a "
            f"scikit-learn regressor, or a list of those; got {entry!r}."
        )
    return entry


def partner_candidates(
    partners: list[object],
    with_dynamics: Callable[[Dynamics], Candidate],
    history: History,
    rows: Rows,
    columns: pd.Index,
) -> list[Candidate]:
    """Return a candidate for each partner that the user has listed.

    Dynamics cannot forecast rows alone, so `with_dynamics` adds the forecaster's other stages.
    """
    candidates = []
    for given in partners:
        if isinstance(given, Member | BaseForecaster):
            member = as_member(inherit_settings(given, rows, None), history, rows, columns)
            candidates.append(Candidate(type(given).__name__, member))
        else:
            candidates.append(with_dynamics(as_dynamics(fresh(given))))
    return [candidate._replace(is_users=True) for candidate in candidates]


# A plain movement is strong evidence, so transport has about the prior weight of all others
# together.
_TRANSPORT_PRIOR = 4.0
# Cross-validation flatters a regression on curves that drift, since it sees the periods on both
# sides of a fold. The prior weight of the trends makes up for that.
_TRENDS_PRIOR = 8.0


def extrapolations(history: History, rows: Rows) -> list[Candidate]:
    """Return the default partners that follow a movement or a trend, if the history shows one.

    A folded series passes an empty history, and so gets none of them.
    """
    if not (rows.is_pointwise and history.length):
        return []
    values, candidates = interpolate_gaps(history.values, rows.grid.points), []
    if (movement := find_movement(values, rows.grid)).is_plain:
        candidates.append(Candidate("Transport", Transport(movement.speed), _TRANSPORT_PRIOR))
    if isinstance(rows, Curves) and may_trend(values):
        candidates.append(Candidate("DampedTrends", DampedTrends(), _TRENDS_PRIOR))
    return candidates


def is_dynamics(candidate: object) -> bool:
    """Return whether `as_dynamics` accepts the object."""
    return isinstance(candidate, Dynamics) or all(hasattr(candidate, n) for n in ("fit", "predict"))


def as_dynamics(candidate: object) -> Dynamics:
    """Return dynamics unchanged, and wrap an sktime forecaster or a regressor as dynamics."""
    if isinstance(candidate, Dynamics):
        return candidate
    if isinstance(candidate, BaseForecaster):
        return SktimeDynamics(candidate)
    if is_dynamics(candidate):
        return RegressorDynamics(candidate)
    raise TypeError(
        "dynamics must be Dynamics, an sktime forecaster or a scikit-learn regressor; "
        f"got {candidate!r}."
    )


def named_forecaster(name: str, observations: str) -> BaseForecaster:
    """Return a new forecaster from the name of a preset or a registered name.

    A member runs alone, in the automatic forecaster for these `observations`.
    """
    if name in PRESETS:
        return PRESETS[name]()
    if registered_kind(name, ["forecaster", "member"], "model", PRESETS) == "forecaster":
        return registry.get("forecaster", name)()
    host = {"series": "auto-series", "curves": "auto-curve"}.get(observations, "auto-density")
    return registry.get("forecaster", host)(candidates=[name])
