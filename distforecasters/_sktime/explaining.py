"""What every forecaster tells of its fit: `members_` and `summary`."""

from typing import Any

import pandas as pd

from .._combination.report import Share
from .._panel.hooks import OfPanels
from .model import Model
from .summary import Facts, Summary, engine_facts, note_on_errors, panel_facts, panel_members


class Explaining(OfPanels):
    _model: Model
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
        table = self.forecasters_
        rows = [
            pd.concat({name: each.members_ for name, each in row.items()}, names=["variable"])
            if len(row) > 1
            else row.iloc[0].members_
            for _, row in table.iterrows()
        ]
        if self._series_levels is None or self._y_metadata["scitype"] == "Series":
            return rows[0]
        return pd.concat(rows, keys=table.index, names=self._series_levels)

    def summary(self) -> str:
        """The fitted model in words and a table, for a terminal or a notebook.

        It gives the members with their weights and errors, and the season, axis, bounds and drivers
        in use. For a panel, it gives the mean weights and the median errors.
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
