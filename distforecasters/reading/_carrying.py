"""The last lines of one file, carried over to the next file of a daily job.

With them a new file can continue a period, give the first difference of a counter, or be too short
to show its own step. They are saved with the model, so they are plain dictionaries.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from ._options import Options
from ._shaping import Lines, period_of
from ._stamps import usual_gap

CARRIED_PERIODS = 2


def last_lines(lines: Lines, labels: list[str] | None, options: Options) -> dict[str, Any] | None:
    """Those of the last `CARRIED_PERIODS` that have a value."""
    periods = _periods(lines.values.index, options)
    seen = periods[lines.has_value]
    if not len(seen):
        return None
    kept = lines.take(np.flatnonzero(np.isin(periods, np.unique(seen)[-CARRIED_PERIODS:])))
    cells = None if labels is None or kept.cells is None else [labels[k] for k in kept.cells]
    return {"values": kept.values, "X": kept.X, "cells": cells, "weights": kept.weights}


def _periods(times: pd.Index, options: Options) -> Array:
    """Numbers that rise with them."""
    if options.period:
        is_ending = options.stamps == "end" and usual_gap(times) < pd.Timedelta(days=1)
        times = period_of(times - usual_gap(times) if is_ending else times, options)
    return times.to_numpy() if times.dtype.kind in "iu" else times.asi8


def continued(lines: Lines, labels: list[str] | None, last: dict[str, Any]) -> tuple[Lines, bool]:
    """With those of the `last` lines that they do not replace; and whether they end before all."""
    before, times = last["values"].index, lines.values.index
    if isinstance(times, pd.DatetimeIndex) != isinstance(before, pd.DatetimeIndex):
        raise ValueError(f"The times, such as {times[0]}, are not like the model's {before[0]}.")
    if getattr(times, "tz", None) is not None:  # a short file has one offset, and keeps it
        times = times.tz_convert(before.tz) if before.tz else times.tz_localize(None)
    elif getattr(before, "tz", None) is not None:
        raise ValueError("The times have no offset from UTC, but the model's had.")
    lines, kept = lines.at(times), np.asarray((before < times.min()) | (before > times.max()))
    if times.max() < before.min() or not kept.any():
        return lines, bool(times.max() < before.min())
    cells, weights = lines.cells, lines.weights
    if cells is not None:
        places = pd.Index(labels).get_indexer(last["cells"])
        kept &= places >= 0
        cells = np.r_[places[kept], cells]
    if weights is not None or last["weights"] is not None:  # a long log brings weights of its own
        own = np.ones(len(times)) if weights is None else weights
        weights = np.r_[
            np.ones(kept.sum()) if last["weights"] is None else last["weights"][kept], own
        ]
    earlier = last["values"][kept]
    if earlier.shape[1] == lines.values.shape[1]:
        earlier = earlier.set_axis(lines.values.columns, axis=1)
    values = pd.concat([earlier, lines.values]).rename_axis(times.name)
    X = pd.concat([last["X"][kept], lines.X]).set_axis(values.index)
    return Lines(values, X, np.r_[np.zeros(kept.sum(), int), lines.numbers], cells, weights), False
