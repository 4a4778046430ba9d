"""Default settings against published records: python benchmarks/records.py FOLDER

docs/benchmarks.md lists the files that FOLDER should hold. A task whose file is absent is skipped,
and the manual's table is then left as it is.
"""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from common import data_file, data_folder, publish, quietly  # isort: skip

import numpy as np
import pandas as pd
from sklearn.metrics import mean_pinball_loss

import distforecasters as df

PERCENTILES = [k / 100 for k in range(1, 100)]
JULY, DECEMBER = (4, 9, 13, 16, 18, 19, 20, 24, 25), (7, 8, 17)
PRICE_DAYS = [f"2013-07-{day:02}" for day in JULY] + [f"2013-12-{day:02}" for day in DECEMBER]
WIND_MONTHS = ["2013-01", "2013-04", "2013-07", "2013-10"]
DAILY_TOTALS = ["VAR169", "VAR175", "VAR178", "VAR228"]  # which start anew each day
Score = tuple[float, float]  # ours, and the reference's


def hourly(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True)


def pinball(actual: pd.Series, quantiles: pd.DataFrame) -> float:
    known = actual.notna().to_numpy()
    pairs = zip(PERCENTILES, quantiles.to_numpy()[known].T, strict=True)
    return float(np.mean([mean_pinball_loss(actual[known], q, alpha=level) for level, q in pairs]))


def daily_model(table: pd.DataFrame) -> df.FoldedForecaster:
    """The first column is the price, and the others are its drivers."""
    model = df.FoldedForecaster(df.CurveForecaster(progress=False), "D")
    return model.fit(table.iloc[:, 0], table.iloc[:, 1:])


def prices(record: float, path: Path) -> Score:
    """In sample, each day gets the forecast that was made the day before, from fixed parameters."""
    table, errors, fortnight = hourly(path), [], 14 * 24
    for start in range(len(table) - 728 * 24, len(table), fortnight):
        model, later = daily_model(table[:start]), table[start : start + fortnight]
        model.update(later.iloc[:, 0], later.iloc[:, 1:], update_params=False)
        medians = model.predict_quantiles(later.index, alpha=0.5).iloc[:, 0]
        errors.append((medians - later.iloc[:, 0]).abs().mean())
    return float(np.mean(errors)), record


def gefcom_price(path: Path) -> Score:
    table, losses = hourly(path), []
    for day in PRICE_DAYS:
        today, model = table.loc[day], daily_model(table[table.index < day])
        quantiles = model.predict_quantiles(today.index, today.iloc[:, 1:], PERCENTILES)
        losses.append(pinball(today.iloc[:, 0], quantiles))
    return float(np.mean(losses)), 2.723


def gefcom_wind(path: Path) -> Score:
    table, losses = hourly(path), []
    for _, farm in table.groupby(table.columns[0]):
        power, weather = farm.iloc[:, 1], farm.iloc[:, 2:]
        months = (farm.index - pd.Timedelta(minutes=1)).to_period("M")  # stamps end their hours
        for month in WIND_MONTHS:
            past, ahead = months < month, months == month
            model = df.JointDensityForecaster(bounds=(0, 1)).fit(power[past], weather[past])
            quantiles = model.predict_quantiles(farm.index[ahead], weather[ahead], PERCENTILES)
            losses.append(pinball(power[ahead], quantiles))
    return float(np.mean(losses)), 0.03609


def by_month(table: pd.DataFrame, first: str, is_weather_known: bool) -> float:
    """Twelve months of the first column, each forecast whole. Stamps end their hours."""
    table, losses = table.set_axis(table.index - pd.Timedelta(hours=1)), []
    for month in pd.period_range(first, periods=12, freq="M"):
        model, ahead = daily_model(table[table.index < month.start_time]), table.loc[str(month)]
        weather = ahead.iloc[:, 1:] * (1 if is_weather_known else np.nan)
        quantiles = model.predict_quantiles(ahead.index, weather, PERCENTILES)
        losses.append(pinball(ahead.iloc[:, 0], quantiles))
    return float(np.mean(losses))


def gefcom_solar(path: Path) -> Score:
    table, losses = hourly(path), []
    for _, plant in table.groupby(table.columns[0]):
        days = np.arange(len(plant)) // 24
        hours = plant[DAILY_TOTALS].groupby(days).diff().fillna(plant[DAILY_TOTALS])
        losses.append(by_month(plant.iloc[:, 1:].assign(**hours), "2013-07", True))
    return float(np.mean(losses)), 0.01213


def gefcom_load(path: Path) -> Score:
    return by_month(hourly(path), "2011-01", False), 7.505


def m4(pooling: str, path: Path) -> Score:
    """Each series loses its first hours, so that its days end where its forecast starts."""
    table = pd.read_csv(path)
    values = table.groupby("id", sort=False)["y"]
    past = {name: series.to_numpy()[:-48] for name, series in values}
    parts = {name: pd.DataFrame({"y": y[len(y) % 24 :]}) for name, y in past.items()}
    parts = {name: part.set_axis(part.index - len(part) + 2400) for name, part in parts.items()}
    model = df.FoldedForecaster(df.CurveForecaster(progress=False, pooling=pooling), 24)
    medians = model.fit(pd.concat(parts)).predict_quantiles(range(1, 49), alpha=0.5).iloc[:, 0]
    errors = [
        np.abs(medians[name].to_numpy() - series[-48:]).mean() / series[:-48].diff(24).abs().mean()
        for name, series in values
    ]
    return float(np.mean(errors)), 0.681


def died_by(rates: np.ndarray) -> np.ndarray:
    """The cdf of the age at death. Nobody outlives the last age."""
    return np.pad(
        1 - np.cumprod(1 - np.minimum(rates[:, :-1], 1), axis=1),
        [(0, 0), (0, 1)],
        constant_values=1,
    )


def standard_forecasts(logs: np.ndarray) -> Iterator[np.ndarray]:
    """Ten years of death rates: by Lee and Carter, and by each age's drift over twenty years."""
    direction = np.linalg.svd(logs - logs.mean(axis=0), full_matrices=False).Vh[0]
    lee_carter = (logs[-1] - logs[0]) @ direction * direction / (len(logs) - 1)
    for drift in lee_carter, (logs[-1] - logs[-21]) / 20:
        yield np.exp(logs[-1] + np.outer(np.arange(1, 11), drift))


def life_tables(path: Path) -> Score:
    table, distances = pd.read_csv(path, index_col=["country", "sex", "year", "age"]), []
    for _, population in table["qx"].unstack().groupby(level=[0, 1]):
        rates = population.to_numpy().clip(1e-5, 1 - 1e-5)
        cdfs = died_by(rates)
        deaths = pd.DataFrame(np.diff(cdfs, prepend=0), columns=population.columns)
        for origin in len(rates) - 10 - np.arange(20):
            ours = df.DensityForecaster().fit(deaths[:origin]).predict(10).cumsum(axis=1).to_numpy()
            found = [ours / ours[:, -1:], *map(died_by, standard_forecasts(np.log(rates[:origin])))]
            distances.append(
                ((np.array(found) - cdfs[origin : origin + 10]) ** 2).sum(axis=2).mean(axis=1)
            )
    ours, *rivals = np.mean(distances, axis=0)
    return ours, min(rivals)


def hamilton_perry(people: np.ndarray) -> Iterator[np.ndarray]:
    """Each cohort changes as those of the last five years did, and births follow ages 20 to 39."""

    def aged(rows: np.ndarray) -> np.ndarray:  # the last age is open-ended
        return np.column_stack([rows[:, :-2], rows[:, -2:].sum(axis=1)])

    ratios = (people[-5:, 1:].sum(axis=0) + 1) / (aged(people[-6:-1]).sum(axis=0) + 1)
    fertility, latest = people[-5:, 0].sum() / people[-5:, 20:40].sum(), people[-1]
    for _ in range(10):
        latest = np.r_[0, ratios * aged(latest[None])[0]]
        latest[0] = fertility * latest[20:40].sum()
        yield latest


def pyramid(path: Path) -> Score:
    table, misplaced = pd.read_csv(path, index_col=0).rename(columns=float), []
    people = table.to_numpy()
    for origin in len(table) - 10 - 3 * np.arange(8):
        ours = df.DensityForecaster().fit(table.iloc[:origin]).predict(range(1, 11)).to_numpy()
        found = np.array([people[origin : origin + 10], ours, [*hamilton_perry(people[:origin])]])
        shares = found / found.sum(axis=2, keepdims=True)
        misplaced.append(np.abs(shares[1:] - shares[0]).sum(axis=2).mean(axis=1) / 2)
    ours, rule = np.mean(misplaced, axis=0)
    return ours, rule


TASKS = [
    ("Prices, Nord Pool", "prices_np", partial(prices, 1.58)),
    ("Prices, Belgium", "prices_be", partial(prices, 5.87)),
    ("Prices, Germany", "prices_de", partial(prices, 3.29)),
    ("GEFCom2014 price", "gefcom_price", gefcom_price),
    ("GEFCom2014 wind", "gefcom_wind", gefcom_wind),
    ("GEFCom2014 solar", "gefcom_solar", gefcom_solar),
    ("GEFCom2014 load", "gefcom_load", gefcom_load),
    ("M4 hourly", "m4_hourly", partial(m4, "local")),
    ("M4 hourly, pooled", "m4_hourly", partial(m4, "global")),
    ("Age pyramid", "norway_ages", pyramid),
    ("Life tables", "life_tables", life_tables),
]

if __name__ == "__main__":
    folder, rows = data_folder(__doc__), []
    for label, name, task in TASKS:
        if not (path := data_file(folder, name)):
            continue
        start = time.process_time()
        ours, record = quietly(partial(task, path))
        seconds = time.process_time() - start
        rows.append(
            [label, f"{ours:.4g}", f"{record:.4g}", f"{ours / record:.2f}", f"{seconds:.0f}"]
        )
        print(*rows[-1], flush=True)
    if len(rows) == len(TASKS):
        publish("records", ["Task", "Ours", "Reference", "Ratio", "CPU seconds"], rows)
