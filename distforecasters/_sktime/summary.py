"""A fitted model in words and a small table."""

from collections import Counter
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd

from .._calibration.calibrated import Calibrated
from .._calibration.logarithmic import LogCalibrated
from .._rows.series import Series
from .._rows.wrapping import OnAxis

_LISTED = 3  # different values of a fact among a panel's series

Facts = dict[str, str]


class Summary(str):
    """Text that a terminal shows as it is, and a notebook as tables."""

    _html: str

    @classmethod
    def of(cls, title: str, facts: Facts, members: pd.DataFrame, note: str) -> Self:
        width, style = max(map(len, facts)) + 2, {"float_format": "{:.3g}".format, "na_rep": "-"}
        lines = [f"{name + ':':{width}}{value}" for name, value in facts.items()]
        members = members.dropna(axis=1, how="all").rename_axis(None)
        summary = cls("\n".join([title, *lines, "", members.to_string(**style), "", note]))
        rows = "".join(
            f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items()
        )
        parts = f"<table>{rows}</table>", members.to_html(**style), f"<p>{escape(note)}</p>"
        summary._html = f"<p><b>{escape(title)}</b></p>{''.join(parts)}"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def engine_facts(engine: Any, state: Any) -> Facts:
    """The season, the axis and the bounds of the engine that runs the members."""
    seasons = " and ".join(f"{each:.5g}" for each in (engine.season, *engine.cycles) if each)
    facts = {"Season": f"{seasons} periods" if seasons else "none", "Axis": "linear"}
    low, high = -np.inf, np.inf
    if isinstance(engine, Calibrated):
        low, high = state.low, engine.high
        if isinstance(engine, LogCalibrated):
            low, high = engine.knee * np.sinh([low, high])
            facts["Axis"] = f"logarithmic above {engine.knee:.3g}"
        if engine.kind.name == "densities":
            low, high = engine.kind.bounds
    elif isinstance(engine, OnAxis):
        values, knee = engine.axis.values, engine.axis.knee
        low, high = values.bounds
        if knee is not None:
            low, facts["Axis"] = max(low, 0), f"logarithmic above {knee:.3g}"
        if values.step is not None:
            facts["Axis"] += f", in steps of {values.step:g}"
        elif len(values.points):
            facts["Axis"] += f", with masses at {', '.join(map('{:g}'.format, values.points))}"
    ends = [f"at least {low:g}"] * bool(np.isfinite(low)) + [f"at most {high:g}"] * bool(
        high < np.inf
    )
    return facts | {"Bounds": ", ".join(ends) or "none"}


def note_on_errors(kind: Any, far_step: int | None) -> str:
    errors = "root mean squared errors" if kind.name == "curves" else "Cramér distances"
    is_on_axis = kind.is_mapped or not (kind.is_pointwise or isinstance(kind, Series))
    errors += ", on the axis in use," * is_on_axis
    far = f" Far is {far_step} or more periods ahead." if far_step and far_step > 1 else ""
    return f"Errors are {errors} of forecasts for periods that the member had not seen.{far}"


def panel_facts(each: list[Facts]) -> Facts:
    """Each fact's commonest values, with the number of series that have them."""
    facts = {"Series": str(len(each))}
    for name in dict.fromkeys(name for own in each for name in own):
        counts = Counter(own.get(name, "none") for own in each)
        listed = [f"{value} ({count} series)" for value, count in counts.most_common(_LISTED)]
        more = [f"and {len(counts) - _LISTED} more"] * (len(counts) > _LISTED)
        facts[name] = next(iter(counts)) if len(counts) == 1 else "; ".join(listed + more)
    return facts


def panel_members(members: pd.DataFrame, n_series: int) -> pd.DataFrame:
    """Mean weights over all series, median errors, and how many series use each member."""
    groups = members.groupby(level="member", sort=False)
    table = groups[["weight", "far_weight"]].sum() / n_series
    is_used = (members["weight"] + members["far_weight"] > 0).groupby(level="member").sum()
    return table.join(groups[["error", "far_error"]].median()).assign(series=is_used)
