"""What every forecaster tells of its fit: `members_`, `screened_` and `summary`."""

from operator import attrgetter
from typing import Any

import pandas as pd

from .._combination.report import Share
from .._panel.hooks import OfPanels
from .._screening.findings import Finding, in_words
from .model import Model
from .summary import Facts, Summary, engine_facts, note_on_errors, panel_facts, panel_members


class Explaining(OfPanels):
    _model: Model
    _rows: Any
    _columns: pd.Index
    _series_levels: Any = None  # the names of a panel's outer levels, which sktime forgets

    def _running(self) -> tuple[Any, Any]:
        """The engine that runs the members, and its state."""
        return self._model.engine, self._model.state

    @property
    def members_(self) -> pd.DataFrame:
        """A row for each member, and in a panel for each series.

        `weight` and `error` are for the next step, and `far_weight` and `far_error` for several
        steps ahead. Errors are those of periods that the member had not seen; NaN if not measured.
        """
        self.check_is_fitted()
        if not self._is_vectorized:
            alone = [Share(type(self).__name__, 1.0, 1.0)]
            shares = getattr(self._running()[0].inner, "shares", None) or alone
            return pd.DataFrame(shares).set_index("member")
        return self._of_each_series("members_")

    @property
    def screened_(self) -> pd.DataFrame:
        """What screening has found: a row for each stretch of periods, and in a panel per series.

        It has the stretch's `start` and `end`, its `column` if it lies in only one,
        `n_values`, the `reason` and the `treatment`.
        """
        self.check_is_fitted()
        if self._is_vectorized:
            return self._of_each_series("screened_")
        table = pd.DataFrame(self._findings, columns=Finding._fields).astype({"n_values": int})
        for end in "start", "end":
            table[end] = self._model.history.timeline.labels(table[end].to_numpy(int))
        has_places = self._rows.is_pointwise and len(self._columns) > 1
        places: dict[Any, Any] = dict(enumerate(self._columns)) if has_places else {}
        table["column"] = pd.Series([places.get(each.column) for each in self._findings], dtype="O")
        return table

    @property
    def _findings(self) -> tuple[Finding, ...]:
        return () if self._model.screening is None else self._model.screening.findings

    def _of_each_series(self, attribute: str) -> pd.DataFrame:
        table, get = self.forecasters_, attrgetter(attribute)
        rows = [
            pd.concat({name: get(each) for name, each in row.items()}, names=["variable"])
            if len(row) > 1
            else get(row.iloc[0])
            for _, row in table.iterrows()
        ]
        if self._series_levels is None or self._y_metadata["scitype"] == "Series":
            return rows[0]
        return pd.concat(rows, keys=table.index, names=self._series_levels)

    def summary(self) -> str:
        """The fitted model in words and a table, for a terminal or a notebook.

        It gives the members with their weights and errors, and the season, axis, bounds and drivers
        in use, and what screening has found. For a panel, it gives the mean weights and the
        median errors.
        """
        members = self.members_
        each = list(self.forecasters_.to_numpy().ravel()) if self._is_vectorized else [self]
        engine = each[0]._running()[0]
        far_steps = {getattr(one._running()[0].inner, "far_step", None) for one in each}
        note = note_on_errors(engine.kind, far_steps.pop() if len(far_steps) == 1 else None)
        facts = each[0]._facts()
        if self._is_vectorized:
            facts = panel_facts([one._facts() for one in each])
            members = panel_members(members, len(each))
            note += " Weights are means over the series, and errors are medians."
        screens = any(one._model.screening is not None for one in each)
        found = [finding for one in each for finding in one._findings]
        facts["Screened"] = (in_words(found) or "nothing found") if screens else "no"
        if members["weight"].equals(members["far_weight"]) and members["far_error"].isna().all():
            members = members.drop(columns="far_weight")
        return Summary.of(type(self).__name__, facts, members, note)

    def _facts(self) -> Facts:
        history, (engine, state) = self._model.history, self._running()
        first, last = history.timeline.labels(pd.Index([0, history.length - 1]).to_numpy())
        rows = engine.kind.name
        if engine.kind.is_pointwise:
            rows += f" of {len(engine.kind.grid.points)} points"
        facts = {"Rows": rows, "Periods": f"{history.length}, from {first} to {last}"}
        facts |= engine_facts(engine, state)
        facts["Drivers"] = ", ".join(map(str, history.regressors.curves)) or "none"
        return facts | ({"Pooled": "yes"} if self._pool is not None else {})
