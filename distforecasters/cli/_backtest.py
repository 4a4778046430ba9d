"""The backtest command: a call of `compare`, and its ranking."""

import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster

from .._base.frames import split
from .._comparison.compare import compare
from .._comparison.entrants import entrant
from .._comparison.origins import season_of
from .._comparison.result import Comparison
from .._comparison.scoring import USUAL_METRICS
from ..reading._table import summary
from . import _files, _models, _output

_BASELINES = ("last", "mean", "seasonal")
_LEVELS = (0.05, 0.95)


def ranking(result: Comparison, metrics: list[str]) -> pd.DataFrame:
    """Rank the models by the first metric, and test each against the best baseline."""
    losses = pd.DataFrame({name: result.table(name, "dataset").iloc[:, 0] for name in metrics})
    baselines = losses.iloc[losses.index.isin(_BASELINES), 0].dropna()
    if baselines.empty and not result.failures.empty:
        raise ValueError(result._failure_reports()[-1])
    if baselines.empty:
        raise ValueError("The periods to be forecast are all empty. Use more --origins.")
    tests = result.test_against(baselines.idxmin()).set_index("forecaster")
    table = losses.assign(
        vs_baseline=tests["ratio"],
        seconds=result.seconds.iloc[:, 0],
        coverage=result.coverage.iloc[:, 0],
        p_value=tests["pvalue"],
    )
    return table.sort_values(metrics[0], kind="stable").rename_axis("model")


def show(table: pd.DataFrame) -> str:
    forms = {
        "vs_baseline": "{:.3f}",
        "seconds": "{:.2f}",
        "coverage": "{:.0%}",
        "p_value": "{:.3f}",
    }
    formatters = {name: forms.get(name, "{:.5g}").format for name in table}
    return table.reset_index().to_string(index=False, formatters=formatters, na_rep="")


def _picture(result: Comparison, table: pd.DataFrame, coverage: float, path: Path) -> bytes:
    from matplotlib.figure import Figure

    from ..plotting._axes import plain, times

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[5, 2])
    names, losses = [plain(name) for name in table.index], result._by_origin("y", None, None)
    lines = left.plot(times(losses.index, left), losses[table.index], ".-", label=names)
    left.set(ylabel=table.columns[0], xlabel="last period known")
    left.set_ylim(bottom=None if (losses < 0).any(axis=None) else 0)
    right.barh(names, table["coverage"], color=[line.get_color() for line in lines])
    right.axvline(coverage, color="0.2", ls="--")
    right.set(xlabel=f"coverage of the {coverage:.0%} interval", xlim=(0, 1))
    right.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=min(len(names), 5), frameon=False)
    return _output.to_image(figure, path)


def _listed(flags: list[str] | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for given in flags or [] for name in given.split(",")))


def _named_models(arguments: Namespace, kind: str) -> dict[str, BaseForecaster]:
    folds = kind == "series" and arguments.period is not None
    names = _listed(arguments.model) or _models.DEFAULT_MODELS[kind] + (["folded"] if folds else [])
    models = {name: _models.build(name, kind) for name in names if name not in _BASELINES}
    for setting in arguments.set:
        if not any(_models.takes(model, setting) for model in models.values()):
            raise ValueError(f"None of the models has the parameter {setting!r}.")
    for name, model in models.items():
        own = {key: value for key, value in arguments.set.items() if _models.takes(model, key)}
        models[name] = _models.configure(model, own, kind, arguments.period)
    return models


class _SeasonalNaive(NaiveForecaster):
    """Repeat the last season, or the last value where a panel's series has under two seasons."""

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon) -> BaseForecaster:
        self.sp: int = self.sp if len(y) >= 2 * self.sp else 1
        return super()._fit(y, X, fh)


def _baselines(y: pd.DataFrame, kind: str) -> dict[str, BaseForecaster]:
    season = season_of(max(split(y).values(), key=len))
    models = {name: entrant(name, kind).forecaster for name in ("last", "mean")}
    seasonal = _SeasonalNaive() if kind == "series" else models["last"].clone()
    return models | ({"seasonal": seasonal.set_params(sp=season)} if season else {})


def backtest(arguments: Namespace) -> str:
    reading = _models.added(_models.read(arguments), arguments.holidays, None)
    kind = str(reading.options.kind)
    named, metrics = _named_models(arguments, kind), _listed(arguments.metric)
    models, metrics = named | _baselines(reading.y, kind), metrics or USUAL_METRICS[kind][:1]
    for model in models.values() if arguments.skip_broken else ():
        model.set_config(broken_series="skip")
    levels, parallel = arguments.quantiles or _LEVELS, _models.parallel(arguments.jobs)
    result = compare(
        models,
        reading.y,
        kind,
        fh=arguments.horizon,
        origins=arguments.origins,
        metrics=metrics,
        X=reading.X,
        coverage=(min(levels), max(levels)),
        spacing=arguments.step,
        backend=parallel["backend:parallel"],
        backend_params=parallel["backend:parallel:params"],
    )
    if named and set(named) <= set(result.failures["forecaster"]):  # only baselines are left
        raise ValueError(result._failure_reports()[0])
    for each in result.adaptations.itertuples():
        warnings.warn(f"{each.forecaster} was adapted. {each.adaptation}", stacklevel=1)
    table, files = ranking(result, metrics), {}
    if arguments.out:
        files[arguments.out] = _output.to_csv({None: table}, ["model"]).encode()
    if arguments.plot:
        files[arguments.plot] = _picture(result, table, np.ptp(levels), arguments.plot)
    _files.write_all(files, show(table) + "\n")
    return summary(reading)
