"""The combination of an automatic forecaster, and how its `candidates` become members."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ... import registry
from ..._combination.combination import Candidate, Combination
from ..._core.arrays import Array, observed_rows
from ..._core.checks import check_count
from ..._core.context import Context
from ..._core.member import Member
from ..._core.validation import Targets
from ..._rows.base import Rows
from ..._sktime.members import as_member, kind_of, labelled_candidates, told_of, with_pool
from ..._time.history import History
from ...dynamics import StateSpace

_FEWEST_PERIODS = 9  # with fewer, the models have too little to be tested on
_MAIN_PRIOR = 8.0  # of a default model beside a baseline: about its mean weight on real series


@dataclass(eq=False)
class AutoCombination(Combination):
    needs_first: bool = False
    n_origins: int | None = None

    def _judged(self, rows: Array, targets: Targets) -> Targets:
        return targets._replace(periods=targets.periods[-(self.n_origins or len(rows)) :])

    def _learn(
        self, rows: Array, X: Array, context: Context, targets: list[Targets]
    ) -> tuple[Any, list[list[Any]]]:
        count = observed_rows(rows).sum()
        if self.n_origins and self.n_origins >= count:
            raise ValueError(
                f"n_origins={self.n_origins} leaves none of the {count} periods to fit to."
            )
        self.names = [candidate.name for candidate in self.candidates]
        if count < _FEWEST_PERIODS and not self.n_origins:
            self.candidates = self.candidates[:1]
        return super()._learn(rows, X, context, targets)


@dataclass(frozen=True)
class Defaults:
    """The default candidates of an automatic forecaster, and how it reads a user's own."""

    method: Any  # the forecaster class that takes the components which are named as candidates
    main: dict[str, Any]
    others: dict[str, Any]

    def combination(
        self, auto: Any, history: History, rows: Rows, columns: pd.Index
    ) -> AutoCombination:
        """The one that the parameters of the forecaster `auto` call for."""
        by_default, candidates = auto.candidates is None, []
        named = self.main | self.others if by_default else self._read(auto.candidates)
        for name, given in named.items():
            given = told_of(given, rows, getattr(auto, "bounds", None))
            given._is_preset = by_default
            if isinstance(given, Member) and rows.name == "curves":  # which fills their gaps
                member = self.method._alone(as_member(given, history, rows, columns))
            else:
                shares_pool = hasattr(given, "pooling") and getattr(given, "_kind", 0) is type(rows)
                given = with_pool(given, auto._pool) if shares_pool else given
                member = as_member(given, history, rows, columns)
            prior = _MAIN_PRIOR if by_default and name in self.main else 1.0
            candidates.append(Candidate(name, member, prior))
        n_origins = None if auto.n_origins is None else check_count("n_origins", auto.n_origins)
        return AutoCombination(
            candidates, progress=auto.progress and not auto._is_in_panel, n_origins=n_origins
        )

    def _read(self, candidates: Any) -> dict[str, Any]:
        named = labelled_candidates(candidates).items()
        return {label: self._named(g) if isinstance(g, str) else g for label, g in named}

    def _named(self, name: str) -> Any:
        """The forecaster or member of that name, or the method with the component of that name."""
        parameters = {stage.kind: key for key, stage in reversed(self.method._stages.items())}
        kind = kind_of(name, ["forecaster", "member", *parameters, "filter"], "candidate")
        if kind in ("forecaster", "member"):
            return registry.get(kind, name)()
        if kind == "filter":
            return self.method(dynamics=StateSpace(filter=name))
        return self.method(**{parameters[kind]: name})


def describe(combination: Any) -> dict[str, Any]:
    """The fitted attributes of an automatic forecaster."""
    table = pd.DataFrame(combination.shares).set_index("member")[["error", "weight"]]
    table = table.reindex(combination.names).fillna({"weight": 0.0}).rename_axis("candidate")
    return {"candidates_": table, "weights_": table["weight"]}
