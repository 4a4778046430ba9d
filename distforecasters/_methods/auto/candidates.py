"""From the parameter `candidates` to engines, and from their weights to a table."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ... import registry
from ..._core.checks import check_count
from ..._core.component import fresh
from ..._rows.base import Rows
from ..._sktime.members import member_engine
from ..._time.history import History
from ...dynamics import StateSpace
from .engine import AutoEngine


@dataclass(frozen=True)
class Field:
    """The default candidates of an automatic forecaster, and how it reads a user's own."""

    method: Any  # the forecaster class that takes the components which are named as candidates
    favourites: dict[str, Any]  # these have a head start
    others: dict[str, Any]

    def engine(self, auto: Any, history: History, rows: Rows, columns: pd.Index) -> AutoEngine:
        """The engine that the parameters of the forecaster `auto` call for."""
        by_default = auto.candidates is None
        members = self.favourites | self.others if by_default else self._read(auto.candidates)
        passed_on = {"observations": rows.name, "bounds": getattr(auto, "bounds", None)}
        for member in members.values():
            # Attributes are set directly: sktime's set_params is slow beside a baseline's fit.
            for name, value in (passed_on | {"progress": False}).items():
                if hasattr(member, name) and value is not None:
                    setattr(member, name, value)
            if hasattr(member, "pooling") and getattr(member, "_kind", None) is type(rows):
                member._pool = auto._pool
        return AutoEngine(
            {label: member_engine(m, history, rows, columns) for label, m in members.items()},
            tuple(self.favourites) if by_default else (),
            rows,
            None if auto.n_origins is None else check_count("n_origins", auto.n_origins),
            auto.progress,
        )

    def _read(self, candidates: Any) -> dict[str, Any]:
        if not isinstance(candidates, list | tuple) or not candidates:
            raise ValueError(f"candidates must be a list of at least one; got {candidates!r}.")
        members = {}
        for entry in candidates:
            label, given = entry if isinstance(entry, tuple) else (str(entry), entry)
            if label in members:
                raise ValueError(f"candidates has {label!r} twice.")
            members[label] = self._named(given) if isinstance(given, str) else fresh(given)
        return members

    def _named(self, name: str) -> Any:
        """The forecaster of that name, or the method with the component of that name."""
        parameters = {stage.kind: key for key, stage in reversed(self.method._stages.items())}
        kinds = ["forecaster", *parameters, "filter"]
        found = [kind for kind in kinds if name.rpartition(":")[2] in registry.names(kind)]
        if not found:
            known = ", ".join(known for kind in kinds for known in registry.names(kind))
            raise ValueError(f"Unknown candidate {name!r}. Known names: {known}.")
        if found[0] == "forecaster":
            return registry.get("forecaster", name)()
        if found[0] == "filter":
            return self.method(dynamics=StateSpace(filter=name))
        return self.method(**{parameters[found[0]]: name})


def describe(engine: AutoEngine) -> dict[str, Any]:
    """The fitted attributes of an automatic forecaster."""
    weights = [engine.weights.get(name, 0.0) for name in engine.errors]
    table = pd.DataFrame({"error": pd.Series(engine.errors), "weight": weights})
    table = table.rename_axis("candidate")
    return {"candidates_": table, "weights_": table["weight"]}
