"""One line that says how a table was understood."""

from typing import Any

import pandas as pd

from .._time.frequency import is_fixed
from .._time.opening import Opening
from .._time.timeline import Timeline
from ._absent import count_absent, look_like_zeros
from ._options import Reading


def _name(label: Any) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def _step(times: pd.Index) -> str:
    step = times.freq if isinstance(times, pd.PeriodIndex) else Timeline.of(times).step
    if isinstance(step, int | Opening):
        return str(step)
    if is_fixed(step):
        return f"{pd.Timedelta(step).total_seconds() / 60:g} min"
    if months := step.kwds.get("months"):
        return f"{months} month"
    unit = type(step).__name__.removesuffix("Begin").removesuffix("End")
    return f"{step.n} {unit.replace('Business', 'working ').lower()}"


def summary(reading: Reading) -> str:
    y, kind = pd.DataFrame(reading.y), reading.options.kind
    times = y.index.get_level_values(-1).unique().sort_values()
    parts = [f"{len(y.index.droplevel(-1).unique())} series"] if y.index.nlevels > 1 else []
    span = f"{len(times)} periods from {_name(times[0])} to " if len(times) > 1 else "the period "
    parts.append(span + _name(times[-1]))
    if len(times) > 2:
        try:
            parts.append(f"step {_step(times)}")
        except ValueError:  # the series of a panel need not keep step with each other
            parts.append("no common step")
    if kind == "samples":
        counts = y.notna().sum(axis=1)
        parts.append(f"{counts.min()} to {counts.max()} draws each")
    elif isinstance(y.columns, pd.IntervalIndex):
        parts.append(f"{y.shape[1]} bins from {y.columns[0].left:g} to {y.columns[-1].right:g}")
    elif kind != "series":
        parts.append(f"{y.shape[1]} points from {_name(y.columns[0])} to {_name(y.columns[-1])}")
    if kind != "samples":
        parts.append(f"{y.isna().to_numpy().sum()} missing cells")
    notes = list(reading.notes)
    if absent := count_absent(y):
        parts.append(f"{absent} absent period{'s' * (absent > 1)}")
        if kind == "series" and reading.options.absent is None and look_like_zeros(y, absent):
            notes.append("if the absent periods are zeros, use --absent zero")
    if reading.X is not None:
        names, blank = (
            reading.X.columns.get_level_values(0).unique(),
            reading.X.isna().to_numpy().sum(),
        )
        parts.append(f"drivers {', '.join(names)}" + f" with {blank} missing cells" * bool(blank))
    return f"{kind}: {'; '.join([', '.join(parts), *dict.fromkeys(notes)])}"
