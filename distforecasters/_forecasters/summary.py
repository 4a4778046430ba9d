"""Describe a fitted forecaster: the text of `summary`, and the table `screened_`.

A summary has a list of facts, such as the season and the bounds, a table of the members, and a note
on how their errors were measured. The tables of a paper's method follow. For a panel, the facts and
the tables of its series are aggregated.
"""

from collections import Counter
from collections.abc import Hashable
from html import escape
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._auto.axis import Axis
from .._auto.calibration import Calibrated
from .._auto.engines import OnAxis
from .._auto.folded import FoldedEngine
from .._auto.logarithms import LogCalibrated
from .._auto.powers import Power
from .._auto.screening.triage import Finding, in_words
from .._base.member import Engine, Member
from .._base.rows import Rows
from .reports import Tables

if TYPE_CHECKING:
    from .base import Forecaster

_LISTED = 3  # the most values of one fact that a panel's summary lists

Facts = dict[str, str]  # the lines of a summary, by their headings


class Summary(str):
    """A string that prints as plain text in a terminal, and displays as tables in a notebook."""

    _html: str

    @classmethod
    def of(cls, title: str, facts: Facts, members: pd.DataFrame, note: str, more: Tables) -> Self:
        """Lay out the parts of a summary, both as text and as HTML."""
        width, style = max(map(len, facts)) + 2, {"float_format": "{:.3g}".format, "na_rep": "-"}
        members = members.dropna(axis=1, how="all").rename_axis(None)
        lines = [title, *(f"{name + ':':{width}}{value}" for name, value in facts.items())]
        lines += ["", members.to_string(**style), "", note]
        rows = [f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items()]
        html = [f"<p><b>{escape(title)}</b></p>", "<table>", *rows, "</table>"]
        html += [members.to_html(**style), f"<p>{escape(note)}</p>"]
        for heading, table in more.items():
            if not table.empty:
                lines += ["", heading, table.to_string(**style)]
                html += [f"<p><b>{escape(heading)}</b></p>", table.to_html(**style)]
        summary = cls("\n".join(lines))
        summary._html = "".join(html)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def axis_of(member: Member) -> str:
    """Name the working axis of a member or an engine, or of the engine that it wraps."""
    axis = getattr(member, "axis", None)
    axis = axis.bend if isinstance(axis, Axis) else axis
    if isinstance(axis, Power):
        return str(axis)
    return axis_of(member.inner) if isinstance(member, FoldedEngine) else "linear"


def engine_facts(engine: Engine, state: Any) -> Facts:
    """Describe the season, the axis and the bounds of the engine that runs the members."""
    seasons = " and ".join(f"{each:.5g}" for each in (engine.season, *engine.cycles) if each)
    facts = {"Season": f"{seasons} periods" if seasons else "none", "Axis": axis_of(engine)}
    low, high = -np.inf, np.inf
    if isinstance(engine, Calibrated):
        low, high = state.low, engine.high
        if isinstance(engine, LogCalibrated):
            low, high = engine.axis.value(np.array([low, high]))
        if engine.kind.name == "densities":
            low, high = engine.kind.bounds
    elif isinstance(engine, OnAxis):
        values = engine.axis.values
        low, high = values.bounds
        low = low if engine.axis.bend is None else max(low, 0)
        if values.step is not None:
            facts["Axis"] += f", in steps of {values.step:g}"
        elif len(values.points):
            facts["Axis"] += f", with masses at {', '.join(map('{:g}'.format, values.points))}"
    ends = [f"at least {low:g}"] if np.isfinite(low) else []
    ends += [f"at most {high:g}"] if high < np.inf else []
    return facts | {"Bounds": ", ".join(ends) or "none"}


def note_on_errors(kind: Rows, far_step: int | None) -> str:
    """Return the note that says which error the table shows, and how far ahead "far" is."""
    errors = "root mean squared errors" if kind.name == "curves" else "Cramér distances"
    is_on_axis = kind.is_mapped or not kind.is_pointwise
    errors += ", on the axis in use," * is_on_axis
    far = f" Far is {far_step} or more periods ahead." if far_step and far_step > 1 else ""
    return f"Errors are {errors} of forecasts for periods that the member had not seen.{far}"


def panel_facts(each: list[Facts]) -> Facts:
    """Summarise each fact by its most common values, with the number of series that have each."""
    facts = {"Series": str(len(each))}
    for name in dict.fromkeys(name for own in each for name in own):
        counts = Counter(own.get(name, "none") for own in each)
        listed = [f"{value} ({count} series)" for value, count in counts.most_common(_LISTED)]
        more = [f"and {len(counts) - _LISTED} more"] * (len(counts) > _LISTED)
        facts[name] = next(iter(counts)) if len(counts) == 1 else "; ".join(listed + more)
    return facts


def panel_members(members: pd.DataFrame, n_series: int) -> pd.DataFrame:
    """Return each member's mean weights, median errors, and the number of series that use it."""
    groups = members.groupby(level="member", sort=False)
    table = groups[["weight", "far_weight"]].sum() / n_series
    is_used = (members["weight"] + members["far_weight"] > 0).groupby(level="member").sum()
    return table.join(groups[["error", "far_error"]].median()).assign(series=is_used)


def findings_of(forecaster: "Forecaster") -> tuple[Finding, ...]:
    screening = forecaster._model.screening
    return () if screening is None else screening.findings


def screened_table(forecaster: "Forecaster") -> pd.DataFrame:
    """Return a row for each run of periods that screening has flagged in one series."""
    findings = findings_of(forecaster)
    table = pd.DataFrame(findings, columns=Finding._fields).astype({"n_values": int})
    for end in "start", "end":
        table[end] = forecaster._model.history.timeline.labels(table[end].to_numpy(int))
    has_places = forecaster._rows.is_pointwise and len(forecaster._columns) > 1
    places: dict[int | None, Hashable] = dict(enumerate(forecaster._columns)) if has_places else {}
    table["column"] = pd.Series([places.get(each.column) for each in findings], dtype="O")
    return table


def of_each_series(forecaster: "Forecaster", attribute: str) -> pd.DataFrame:
    """Stack the tables that the forecasters of a panel's series hold in the named attribute."""
    table, get = forecaster.forecasters_, attrgetter(attribute)
    rows = [
        pd.concat({name: get(each) for name, each in row.items()}, names=["variable"])
        if len(row) > 1
        else get(row.iloc[0])
        for _, row in table.iterrows()
    ]
    if forecaster._series_levels is None or forecaster._y_metadata["scitype"] == "Series":
        return rows[0]
    return pd.concat(rows, keys=table.index, names=forecaster._series_levels)


def summarise(forecaster: "Forecaster") -> Summary:
    """Return the summary of a fitted forecaster of one series or of a panel."""
    members, is_panel = forecaster.members_, forecaster._is_vectorized
    each = list(forecaster.forecasters_.to_numpy().ravel()) if is_panel else [forecaster]
    engines = [one._engine_and_state()[0] for one in each]
    far_steps = {engine.far_step for engine in engines}
    note = note_on_errors(engines[0].kind, far_steps.pop() if len(far_steps) == 1 else None)
    facts = each[0]._summary_facts()
    if is_panel:
        facts = panel_facts([one._summary_facts() for one in each])
        members = panel_members(members, len(each))
        note += " Weights are means over the series, and errors are medians."
    screens = any(one._model.screening is not None for one in each)
    found = [finding for one in each for finding in findings_of(one)]
    facts["Screened"] = (in_words(found) or "nothing found") if screens else "no"
    if members["weight"].equals(members["far_weight"]) and members["far_error"].isna().all():
        members = members.drop(columns="far_weight")
    more = {} if is_panel else forecaster._summary_tables()
    return Summary.of(type(forecaster).__name__, facts, members, note, more)


def series_facts(forecaster: "Forecaster") -> Facts:
    """Return the facts of one series' summary, apart from its members and its screening."""
    history, (engine, state) = forecaster._model.history, forecaster._engine_and_state()
    first, last = history.timeline.labels(pd.Index([0, history.length - 1]).to_numpy())
    rows = engine.kind.name
    if engine.kind.is_pointwise:
        rows += f" of {len(engine.kind.grid.points)} points"
    facts = {"Rows": rows, "Periods": f"{history.length}, from {first} to {last}"}
    facts |= engine_facts(engine, state)
    if days := getattr(forecaster._model.screening, "days", None):
        facts["Calendar"] = str(days)
    facts["Drivers"] = ", ".join(map(str, history.regressors.curves)) or "none"
    return facts | ({"Pooled": "yes"} if forecaster._pool is not None else {})
