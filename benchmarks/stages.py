"""Run every forecaster of sktime that can be built here as a stage: python benchmarks/stages.py

The series jumps from 20 to 120 after the fit. A stage is right if, once the jump has been observed,
the forecast lies near that of the same forecaster on its own: updated, or fitted again. Otherwise
it must be refused by an error that names it.
"""

import sys
from collections import Counter
from contextlib import suppress
from typing import Any

from common import publish, quietly  # isort: skip

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sktime.registry import all_estimators
from sktime.utils.dependencies import _check_estimator_deps

import distforecasters as df

KNOWN, JUMP = 36, 100
Y = pd.Series(20 + np.random.default_rng(0).normal(size=KNOWN + 6), name="y")
Y[KNOWN:] += JUMP
Y.index = pd.period_range("2000-01", periods=len(Y), freq="M")


def on_its_own(stage: Any, y: pd.Series, fitted: int) -> list[float]:
    """How much of the jump the forecaster takes up: fitted again, and updated if that moves it."""
    jumps = [np.diff([stage.clone().fit(part, fh=1).predict().iloc[0] for part in (y[:KNOWN], y)])]
    with suppress(Exception):  # some have no update of their own
        alone, forecasts = stage.clone().fit(y[:fitted], fh=1), []
        for row in range(fitted, len(y)):
            forecasts.append(alone.predict().iloc[0])
            alone.update(y[row : row + 1], update_params=False)
        jumps.append(alone.predict().iloc[0] - forecasts[KNOWN - fitted])
    return [np.squeeze(jump) / JUMP for k, jump in enumerate(jumps) if not k or abs(jump) > 1]


def as_stage(stage: Any, role: str) -> str:
    model, y, seen = df.JointDensityForecaster(stage, warm_up=KNOWN - 8, centre=True), Y, Y
    if role == "dynamics":  # it gets scores, which are centred and numbered
        model, y = df.CurveForecaster(dynamics=stage, progress=False), Y.to_frame()
        seen = (Y - Y[:KNOWN].mean()).reset_index(drop=True)
    model.set_params(screen=False)  # or else the jump would be followed whatever the stage does
    try:
        model.fit(y[:KNOWN]).predict_interval([1, 2])
        before = model.predict([1]).to_numpy().item()
        after = model.update(y[KNOWN:], update_params=False).predict([1]).to_numpy().item()
    except (ValueError, TypeError, ImportError) as error:
        return "refused" if type(stage).__name__ in str(error) else f"unclear: {error!r:.200}"
    taken, expected = (
        (after - before) / JUMP,
        on_its_own(stage, seen, getattr(model, "warm_up", KNOWN)),
    )
    if np.abs(np.subtract(expected, taken)).min() > 0.15:
        return f"wrong: it took up {taken:.2f} of the jump, not {expected}"
    return "right"


def verdicts(cls: type) -> dict[str, str]:
    try:
        stage = cls.create_test_instance()
    except Exception:  # it needs a package that is not installed
        return {}
    if not _check_estimator_deps(stage, severity="none"):
        return {}
    return {role: quietly(lambda r=role: as_stage(stage, r)) for role in ("dynamics", "predictor")}


if __name__ == "__main__":
    found = [
        (name, cls)
        for name, cls in all_estimators("forecaster")
        if _check_estimator_deps(cls, severity="none") and name in (sys.argv[1:] or [name])
    ]
    results = Parallel(2, return_as="generator")(delayed(verdicts)(cls) for _, cls in found)
    counts: Counter[tuple[str, str]] = Counter()
    for (name, _), result in zip(found, results, strict=True):
        counts.update((role, verdict.partition(":")[0]) for role, verdict in result.items())
        print(name, result, flush=True)
    kinds = ["right", "refused", "unclear", "wrong"]
    rows = [[f"`{role}`", *(counts[role, k] for k in kinds)] for role in ("dynamics", "predictor")]
    publish("stages", ["As", *map(str.capitalize, kinds)], rows)
