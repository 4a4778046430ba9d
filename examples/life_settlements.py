"""The second study of Zes (2010), on simulated policies: what will each one cost its buyer?

The outlay compounds until the holder dies, so its expectation needs the whole distribution of the
remaining years. Run this file to print the errors and write life_settlements.png.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot

from distforecasters import JointDensityForecaster, plotting
from distforecasters.costs import SettlementLoss
from distforecasters.datasets import make_life_settlements

LOSS, TEST_POLICIES = SettlementLoss(price=100, premium=1, rate=0.004), 1000


def study() -> tuple[JointDensityForecaster, pd.Series]:
    """The fitted forecaster, and the root mean squared error of its outlay and of the table's."""
    policies = make_life_settlements()
    past, future = policies[:-TEST_POLICIES], policies[-TEST_POLICIES:]
    forecaster = JointDensityForecaster(predictor="expectancy", cost=LOSS, bounds=(0, None))
    forecaster.fit(past["years"], past[["expectancy"]])
    forecaster.update(future["years"], future[["expectancy"]], update_params=False)
    expected = {
        "joint density": forecaster.predict_expectation(
            range(1 - TEST_POLICIES, 1), function=LOSS.outlay
        ),
        "life expectancy alone": LOSS.outlay(future["expectancy"]),
    }
    actual = LOSS.outlay(future["years"])
    errors = {name: np.sqrt(np.mean((value - actual) ** 2)) for name, value in expected.items()}
    return forecaster, pd.Series(errors, name="RMSE")


if __name__ == "__main__":
    fitted, results = study()
    print(results.round(1).to_string())
    figure, axes = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
    plotting.plot_conditionals(fitted, ax=axes[0]).set_xlabel("remaining years")
    plotting.plot_risk(fitted, "nu", axes[1])
    plotting.plot_risk(fitted, "x_size", axes[2])
    figure.savefig("life_settlements.png")
