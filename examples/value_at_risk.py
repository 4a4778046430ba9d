"""Value at risk and expected shortfall of returns whose volatility comes in spells.

The returns follow a GJR-GARCH process with Student errors, so the true risk of each day is known.
The forecaster is fitted to 3,000 days and judged on 3,000 more, one day ahead. Run this file to
print the coverage tests and write value_at_risk.png.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats

from distforecasters import JointDensityForecaster

LEVEL, DAYS = 0.025, 3000
TAIL = list(LEVEL * (np.arange(50) + 0.5) / 50)  # the shortfall is the mean of these quantiles
SHOCKS = stats.t(6, scale=np.sqrt(4 / 6))


def simulate(n_days: int, seed: int = 0) -> tuple[pd.Series, np.ndarray]:
    """Returns in percent, and their true standard deviations."""
    shocks, variances = SHOCKS.rvs(n_days, random_state=seed), np.ones(n_days)
    for day, shock in enumerate(shocks[:-1]):
        reaction = 0.14 if shock < 0 else 0.02
        variances[day + 1] = 0.02 + (0.9 + reaction * shock**2) * variances[day]
    return pd.Series(np.sqrt(variances) * shocks), np.sqrt(variances)


def judge(returns: pd.Series, risk: pd.DataFrame) -> dict[str, float]:
    """A sound value at risk is passed at its stated rate, and not in clusters."""
    breached = returns < risk["value"]
    lately = breached.rolling(10).max().shift().fillna(0) > 0
    return {
        "pinball loss": ((LEVEL - breached) * (returns - risk["value"])).mean(),
        "breaches": breached.mean(),
        "p of that rate": stats.binomtest(breached.sum(), len(returns), LEVEL).pvalue,
        "p of no clusters": stats.fisher_exact(pd.crosstab(lately, breached)).pvalue,
        "loss over shortfall": (returns / risk["shortfall"])[breached].mean(),
    }


def study() -> tuple[pd.Series, dict[str, pd.DataFrame], np.ndarray]:
    """The returns that are judged, each method's risk figures, and the true value at risk."""
    returns, deviations = simulate(2 * DAYS)
    past, future, risks = returns[:DAYS], returns[DAYS:], {}
    for name, scale in [("joint density", None), ("without a scale", False)]:
        forecaster = JointDensityForecaster(scale=scale).fit(past)
        forecaster.update(future, update_params=False)
        # In sample, each day gets the forecast that was made the day before.
        quantiles = forecaster.predict_quantiles(range(1 - DAYS, 1), alpha=[*TAIL, LEVEL])
        value, tail = quantiles.iloc[:, -1], quantiles.iloc[:, :-1]
        risks[name] = pd.DataFrame({"value": value, "shortfall": tail.mean(axis=1)})
    year = returns.shift().rolling(250)
    shortfall = year.apply(lambda days: np.quantile(days, TAIL).mean(), raw=True)
    risks["last 250 days"] = pd.DataFrame({"value": year.quantile(LEVEL), "shortfall": shortfall})[
        DAYS:
    ]
    return future, risks, deviations[DAYS:] * SHOCKS.ppf(LEVEL)


if __name__ == "__main__":
    future, risks, truth = study()
    table = pd.DataFrame({name: judge(future, risk) for name, risk in risks.items()}).T
    results = table["pinball loss"]
    print(table.round(3).to_string())
    figure, ax = pyplot.subplots(figsize=(11, 4), layout="constrained")
    shown, ours = future[-750:], risks["joint density"][-750:]
    ax.plot(shown, ".", color="0.6", markersize=3, label="return")
    ax.plot(shown.index, truth[-750:], "k", linewidth=0.8, label="true value at risk")
    ax.plot(ours["value"], "C0", label="value at risk")
    ax.plot(ours["shortfall"], "C3", linewidth=0.8, label="expected shortfall")
    ax.set(xlabel="day", ylabel="percent")
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig("value_at_risk.png")
