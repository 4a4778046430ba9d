"""How much of a fault in the past reaches the forecast: python benchmarks/mishaps.py FOLDER

A real series gets one kind of fault. Its forecasts are compared with those from the same past with
the faulty cells blank, with screening and without. docs/benchmarks.md lists the files in FOLDER.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from common import data_file, data_folder, publish, quietly  # isort: skip

import numpy as np
import pandas as pd

import distforecasters as df
from distforecasters.datasets import load_flight_delays

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
AHEAD, UPDATED = 7, 10  # periods; the latest come through `update` at every other origin
HELD_BACK = (7, 20, 33, 46)
Fault = Callable[[np.ndarray], tuple[Any, Any]]  # from the past to some cells, and their values

FAULTS: dict[str, Fault] = {
    "A spike 500 times the record, a month ago": lambda y: (np.s_[-30, 0], 500 * np.nanmax(y)),
    "One of 10 times, last week": lambda y: (np.s_[-7, 0], 10 * np.nanmax(y)),
    "One of 10 times, in the last period": lambda y: (np.s_[-1, 0], 10 * np.nanmax(y)),
    "Four codes such as −9999": lambda y: (np.s_[[-80, -41, -17, -5], 0], -99.99 * np.nanmax(y)),
    "A week of zeros": lambda y: (np.s_[-11:-4], 0),
    "Zeros until two months ago": lambda y: (np.s_[:-60], 0),
    "Another unit in the first third": lambda y: (np.s_[: len(y) // 3], 1000 * y[: len(y) // 3]),
}


def subjects(folder: Path) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    def first_series(name: str) -> pd.DataFrame:
        path = data_file(folder, name) or sys.exit(1)
        return pd.read_csv(path, index_col="time", parse_dates=True).iloc[:, :1].astype(float)

    hours = first_series("traffic_hourly")[: 24 * 300]
    days = pd.DataFrame(hours.to_numpy().reshape(-1, 24), hours.index[::24])
    yield "Traffic curves", df.CurveForecaster(), days
    yield "Births", df.JointDensityForecaster(), first_series("births_daily")[-730:]
    yield "Texas load", df.AutoSeriesForecaster(), first_series("texas_daily")[-730:]
    yield "Flight delays", df.DensityForecaster("samples"), load_flight_delays().iloc[:200, :100]


def loss(model: Any, y: pd.DataFrame, fault: Fault, is_blank: bool) -> float:
    """The pinball loss over all origins."""
    total = 0.0
    for k, back in enumerate(HELD_BACK):
        values, actual = y.to_numpy(float)[:-back].copy(), y.to_numpy()[-back:][:AHEAD, :, None]
        cells, wrong = fault(values)
        values[cells] = np.nan if is_blank else wrong
        past = pd.DataFrame(values, y.index[:-back], y.columns)
        past = past.loc[past.first_valid_index() :]
        if k % 2:
            model.fit(past[:-UPDATED]).update(past[-UPDATED:], update_params=False)
        else:
            model.fit(past)
        quantiles = model.predict_quantiles(AHEAD, alpha=list(LEVELS)).to_numpy()
        misses = actual - quantiles.reshape(AHEAD, -1, len(LEVELS))
        total += np.nanmean(misses * (LEVELS - (misses < 0)))
    return total


def harm(model: Any, y: pd.DataFrame, fault: Fault) -> str:
    blank, screened = (loss(model, y, fault, is_blank) for is_blank in (True, False))
    unscreened = loss(model.clone().set_params(screen=False), y, fault, False)
    return f"{screened / blank:.2f} ({unscreened / blank:,.{2 if unscreened < 10 * blank else 0}f})"


if __name__ == "__main__":
    cases = list(subjects(data_folder(__doc__)))
    rows = [
        [name, *(quietly(partial(harm, model, y, fault)) for _, model, y in cases)]
        for name, fault in FAULTS.items()
    ]
    publish("mishaps", ["Fault", *(name for name, *_ in cases)], rows)
