"""The demo command."""

from argparse import Namespace
from pathlib import Path

from .. import datasets
from .._methods.joint.forecaster import JointDensityForecaster
from . import _backtest, _files, _forecast, _models, _output
from ._arguments import make_parser

_PICTURE = Path("distforecasters-demo.png")
_WARM_DAY = 8.0  # °C


def demo(arguments: Namespace) -> None:
    from matplotlib.figure import Figure

    from .. import plotting

    figure = Figure(figsize=(13, 7), layout="constrained")
    top, bottom = figure.subplots(2, 3)

    print("Densities: each day's arrival delays of flights from JFK, in minutes")
    print("(the first run compiles a few loops)\n", flush=True)
    delays, model = datasets.load_flight_delays(), _models.build("lqd-kalman", "samples")
    models = {"lqd-kalman": model} | _backtest.baselines("samples")
    flags = make_parser().parse_args(["backtest", "-", "--origins", "30", "--no-progress"])
    print(_backtest.show(_backtest.rank(models, delays, None, "samples", flags)[0]))
    print("\nTomorrow's delays:")
    print(_forecast.summarise(model.fit(delays), 1).round(1).rename_axis(None).to_string())
    plotting.plot_heatmap(model.smoothed_densities(), top[0])
    top[0].set(title="Densities: flight delays at JFK", ylabel="minutes")
    plotting.plot_forecast(model, ax=bottom[0]).set(title="Tomorrow's delays", xlabel="minutes")

    print("\nCurves: two simulated peaks whose timing follows a Markov chain\n", flush=True)
    curves = datasets.make_warped_curves(n_periods=150, n_points=60)
    models = {name: _models.build(name, "curves") for name in ["shape-preserving", "functional-ar"]}
    models = {name: each.set_params(progress=False) for name, each in models.items()}
    peaks = {name: each.fit(curves).predict(1).iloc[0] for name, each in models.items()}
    print(f"{'Typical height of the first peak:':45}{curves.max(axis=1).mean():.2f}")
    for name, curve in peaks.items():
        print(f"{f'Forecast by {name}:':45}{curve.max():.2f} at time {curve.idxmax():.2f}")
    top[1].plot(curves.iloc[-25:].T, lw=0.8)
    top[1].set(title="Curves: peaks that move", xlabel="time within the period")
    plotting.plot_forecast(models["shape-preserving"], ax=bottom[1])
    bottom[1].plot(peaks["functional-ar"], "--", color="C3", label="without warping")
    bottom[1].set(title="The next curve", xlabel="time within the period")
    bottom[1].legend()

    print("\nA value and its predictor: Seattle's daily high, in degrees Celsius\n", flush=True)
    joint = JointDensityForecaster().fit(datasets.load_seattle_weather()["temp_max"])
    table = _forecast.summarise(joint, [1, 2, 3]).round(1)
    table[f"P(above {_WARM_DAY:g})"] = joint.predict_exceedance(
        [1, 2, 3], threshold=_WARM_DAY
    ).round(2)
    print(table.rename_axis(None).to_string())
    plotting.plot_joint_density(joint, ax=top[2]).set(
        title="Joint density: Seattle's daily high", ylabel="°C"
    )
    plotting.plot_forecast(joint, range(1, 15), ax=bottom[2]).set(
        title="The next two weeks", ylabel="°C"
    )

    _files.write_all({_PICTURE: _output.to_image(figure, _PICTURE)})
    print(f"\nWrote {_PICTURE}")
