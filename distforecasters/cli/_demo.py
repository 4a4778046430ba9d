"""The demo command: run each of the three methods on bundled data, and draw them in one figure."""

from argparse import Namespace
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import datasets, plotting
from .._comparison.compare import compare
from .._forecasters.joint import JointDensityForecaster
from ..plotting._axes import legend_above, shades
from . import _backtest, _files, _forecast, _models, _output

_PICTURE = Path("distforecasters-demo.png")
_WARM_DAY = 8.0  # °C
_DAYS = 14


def _densities(top: Axes, bottom: Axes) -> None:
    print("Densities: each day's arrival delays of flights from JFK, in minutes")
    print("(the first run compiles a few loops)\n", flush=True)
    delays, model = datasets.load_flight_delays(), _models.build("lqd-kalman", "samples")
    rivals = ["lqd-kalman", "last", "mean"]
    result = compare(rivals, delays, "samples", metrics="crps", progress=False)
    print(_backtest.show(_backtest.ranking(result, ["crps"])))
    print("\nTomorrow's delays:")
    table = _forecast.summarise(model.fit(delays), 1).rename_axis(None)
    print(table.to_string(float_format="{:z.1f}".format))
    plotting.plot_heatmap(model.smoothed_densities(), top)
    top.set(title="Densities: flight delays at JFK", ylabel="minutes")
    plotting.plot_forecast(model, ax=bottom).set(title="Tomorrow's delays", xlabel="minutes")


def _curves(top: Axes, bottom: Axes) -> None:
    print("\nCurves: two simulated peaks whose timing follows a Markov chain\n", flush=True)
    curves = datasets.make_warped_curves(n_periods=150, n_points=60)
    models = {
        name: _models.build(name, "curves").set_params(progress=False).fit(curves)
        for name in ["shape-preserving", "functional-ar"]
    }
    peaks = {name: model.predict(1).iloc[0] for name, model in models.items()}
    print(f"{'Typical height of the first peak:':45}{curves.max(axis=1).mean():.2f}")
    for name, curve in peaks.items():
        print(f"{f'Forecast by {name}:':45}{curve.max():.2f} at time {curve.idxmax():.2f}")
    top.plot(curves.iloc[-25:].T, lw=0.8)
    top.set(title="Curves: peaks that move", xlabel="time within the period")
    paths = models["shape-preserving"].simulate(1, n_paths=1000).quantile([0.05, 0.95])
    bottom.plot(peaks["shape-preserving"], color=shades(1)[0], label="forecast")
    bottom.plot(peaks["functional-ar"], "--", color="C3", label="no warping")
    style = {"color": shades(1)[0], "alpha": 0.15, "lw": 0, "label": "90% of paths"}
    bottom.fill_between(curves.columns, *paths.to_numpy(), **style)
    legend_above(bottom)
    bottom.set(title="The next curve", xlabel="time within the period")


def _drivers(top: Axes, bottom: Axes) -> None:
    print("\nA value and its drivers: Seattle's daily high in degrees Celsius,")
    print("given that day's low, wind and rain\n", flush=True)
    X = datasets.load_seattle_weather()
    y = X.pop("temp_max")
    model = JointDensityForecaster().fit(y[:-_DAYS], X)
    table = _forecast.summarise(model, 3).round(1)
    table[f"P(above {_WARM_DAY:g})"] = model.predict_exceedance(3, threshold=_WARM_DAY).round(2)
    print(table.assign(actual=y).rename_axis(None).to_string())
    plotting.plot_joint_density(model, ax=top)
    top.set(title="Joint density: Seattle's daily high", ylabel="°C")
    bottom.plot(y[-_DAYS:].to_timestamp(), ".", color="C3", label="what came", zorder=4)
    plotting.plot_forecast(model, _DAYS, coverage=0.9, ax=bottom)
    bottom.set(title="From the low, wind and rain", ylabel="°C")


def demo(arguments: Namespace) -> None:
    figure = Figure(figsize=(13, 7), layout="constrained")
    for show, column in zip([_densities, _curves, _drivers], figure.subplots(2, 3).T, strict=True):
        show(*column)
    _files.write_all({_PICTURE: _output.to_image(figure, _PICTURE)}, f"\nWrote {_PICTURE}\n")
