"""The first study of Zes (2010), on Seattle's weather: will tomorrow's high pass 25 °C?

The density is tuned on the log loss of that very event, and then scored on a year it has not seen.
Run this file to print the losses and write threshold_exceedance.png.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from distforecasters import JointDensityForecaster, plotting
from distforecasters.costs import ExceedanceLoss
from distforecasters.datasets import load_seattle_weather

THRESHOLD, TEST_DAYS = 25.0, 365


def study() -> tuple[JointDensityForecaster, pd.Series]:
    """The fitted forecaster, and the mean log loss of it and of two simple rivals."""
    y = load_seattle_weather()["temp_max"]
    past, future = y[:-TEST_DAYS], y[-TEST_DAYS:]
    forecaster = JointDensityForecaster(cost=ExceedanceLoss(THRESHOLD)).fit(past)
    forecaster.update(future, update_params=False)
    # In sample, each day gets the forecast that was made the day before.
    chances = forecaster.predict_exceedance(future.index, threshold=THRESHOLD)[THRESHOLD]

    hot, known = y > THRESHOLD, slice(-TEST_DAYS)
    rivals = {"by month": y.index.month, "by yesterday": hot.shift(fill_value=False).to_numpy(int)}
    table = {"joint density": chances.to_numpy()}
    for name, groups in rivals.items():
        counts = hot[known].groupby(groups[known]).agg(["sum", "size"])
        table[name] = (
            ((counts["sum"] + 0.5) / (counts["size"] + 1)).loc[groups[-TEST_DAYS:]].to_numpy()
        )
    losses = {
        name: -np.log(np.where(future > THRESHOLD, p, 1 - p)).mean() for name, p in table.items()
    }
    return forecaster, pd.Series(losses, name="log loss")


if __name__ == "__main__":
    fitted, results = study()
    print(results.round(3).to_string())
    figure, axes = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
    plotting.plot_joint_density(fitted, ax=axes[0]).axhline(THRESHOLD, color="white", ls="--")
    plotting.plot_risk(fitted, "nu", axes[1])
    plotting.plot_risk(fitted, "x_size", axes[2])
    figure.savefig("threshold_exceedance.png")
