"""What screening finds, and what it leaves alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import distforecasters as df
from distforecasters._auto.screening.departures import tiers
from distforecasters._auto.screening.events import _chance_of_runs
from distforecasters._numerics.mixtures import on_lattice

N = 400
DAYS = pd.period_range("2021-01-01", periods=N, freq="D")
T = np.arange(N)
HUMP = np.sin(np.pi * np.arange(24) / 24) ** 2

pytestmark = pytest.mark.filterwarnings("ignore:y has one column")


def found(y, observations="curves", X=None):
    """The rows of `screened_`, with positions for periods."""
    y = pd.DataFrame(y).astype(float)
    model = df.LastPeriodForecaster(observations) if X is None else df.JointDensityForecaster()
    table = model.fit(y, X).screened_
    for end in "start", "end":
        table[end] = y.index.get_indexer(table[end])
    return list(table.drop(columns="n_values").itertuples(index=False, name=None))


@pytest.fixture
def curves(random):
    return 50 * (1 + HUMP) * random.lognormal(0, 0.05, (N, 1)) + random.normal(size=(N, 24))


@pytest.fixture
def series(random):
    return 100 + 10 * (T % 7 < 5) + lfilter([2], [1, -0.6], random.normal(size=N))


def test_a_heavy_tail_has_a_gap_as_seldom_as_theory_says(random):
    """The two largest of Pareto's values are 3 times apart with probability 3 ** -index."""
    for index in 1, 2, 4:
        share = np.mean([bool(tiers(1 + random.pareto(index, 500))) for _ in range(400)])
        assert share <= min(1.2 * 3.0**-index, 0.2)


def test_the_chance_of_a_long_run_is_that_of_a_shuffle(random):
    """Six sales in 40 days leave seven gaps, of which at most one can last 20 days."""
    days = np.sort(random.random((20_000, 40)).argsort()[:, :6])
    longest = np.diff(days, prepend=-1, append=40).max(axis=1) - 1
    assert _chance_of_runs(1, 20, 14, 7) == pytest.approx(np.mean(longest >= 20), rel=0.08)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15 / 7])
def test_a_lattice_needs_evidence_in_any_unit(unit):
    for like, expected in ([9.99, 12.99], 11.2), ([0, 1], 11), ([3, 4, 50_000], 11):
        rounded = on_lattice(np.array([11.2 * unit]), unit * np.array(like))
        assert rounded / unit == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_a_counter_that_was_reset_starts_anew(random, unit):
    y = random.poisson(50, N).cumsum()
    y[-15:] -= y[-16]
    assert found(unit * y) == [(0, N - 16, None, "before a change", "missing")]


def test_orders_of_two_dozen_are_no_code(random):
    y = random.choice([1, 1, 2, 2, 3, 24], N) * (random.random(N) < 0.2)
    assert {row[3:] for row in found(y)} == {("spike", "tails")}


def test_spikes_of_very_different_sizes_are_all_found(curves):
    curves[100, 3], curves[200, 20], curves[-1, -1] = 1e7, 900, 0
    assert found(curves) == [
        (row, row, column, "spike", "missing") for row, column in [(100, 3), (200, 20), (N - 1, 23)]
    ]


@pytest.mark.parametrize("count", [3, 15])
def test_codes_are_set_aside_however_many(series, random, count):
    series[2 * random.choice(60, count, replace=False) + 270] = -999
    assert [row[3:] for row in found(series)] == [("code", "missing")] * count


def test_dead_and_frozen_stretches(curves):
    curves[:30], curves[100:107], curves[200:205] = 0, 0, curves[199]
    curves[300, 5:15] = curves[300, 5]
    assert [(row[:2], row[3]) for row in found(curves)] == [
        ((0, 29), "before the start"),
        ((100, 106), "dead"),
        ((199, 204), "frozen"),
        ((300, 300), "frozen"),
    ]


def test_an_outage_is_told_from_the_zeros_of_every_night(curves):
    curves[:, :6], curves[200:207] = 0, 0
    assert [(row[0], row[3]) for row in found(curves)] == [(200, "dead")]


def test_zeros_stand_out_among_other_ties(series):
    series = series.round()
    series[300:308] = 0
    assert found(series) == [(300, 307, None, "dead", "missing")]


@pytest.mark.parametrize("factor", [1e3, 1e-3])
@pytest.mark.parametrize("form", ["curves", "series", "returns", "samples"])
def test_an_old_stretch_in_another_unit(curves, series, random, form, factor):
    y = {
        "curves": curves,
        "series": series,
        "returns": random.standard_t(5, N),
        "samples": random.standard_t(5, (N, 40)),
    }[form]
    y[:150] *= factor
    [(start, end, _, *verdict)] = found(y, "curves" if form == "curves" else "samples")
    assert (start, verdict) == (0, ["before a change", "missing"]) and abs(end - 149) <= 1


def test_a_stretch_that_ends_is_an_episode(series):
    series[-12:-2] *= 50
    assert found(series) == [(N - 12, N - 3, None, "episode", "missing")]


def test_a_spike_is_measured_against_the_season(random):
    y = 100 + 50 * np.sin(2 * np.pi * T / 20) + random.normal(size=N)
    y[215] += 40  # which stays within the range of every cycle
    assert found(y) == [(215, 215, None, "spike", "missing")]


def test_a_spike_that_a_driver_explains_stays(series, random):
    sale = np.isin(T, [40, 170, 215, 390])
    y, noise = series + 500 * sale, random.normal(size=N)
    assert found(y, X=pd.DataFrame({"sale": 1.0 * sale, "noise": noise})) == []
    assert len(found(y, X=pd.DataFrame({"noise": noise}))) == 4


def _dated(values):
    return pd.Series(values, pd.period_range("2020", periods=len(values), freq="D"))


def _summers(random, level):
    y = _dated(random.normal(100, 5, 950))  # it ends in the third
    return y.where(~y.index.month.isin([7, 8]), level * y)


ORDINARY = {
    "noise": lambda r: r.normal(size=N),
    "heavy tails": lambda r: r.standard_t(3, N),
    "walk": lambda r: r.normal(size=N).cumsum(),
    "growth": lambda r: np.exp(0.03 * T + r.normal(0, 0.05, N)),
    "intermittent": lambda r: r.poisson(20, N) * (r.random(N) < 0.15),
    "rates": lambda r: r.choice([0, 0.25, -0.25], N, p=[0.95, 0.03, 0.02]).cumsum(),
    "closed on Sundays": lambda r: r.normal(100, 5, N) * (T % 7 != 0),
    "two Sundays": lambda r: _dated(r.normal(100, 5, 20) * (T[:20] % 7 != 6)),
    "first of the month": lambda r: r.normal(100, 5, N) * (1 + 3 * (DAYS.day == 1)),
    "quiet summers": lambda r: _summers(r, 0.2),
    "closed summers": lambda r: _summers(r, 0),
    "a running total": lambda r: r.lognormal(0, 2, N).cumsum(),
    "a total that rests": lambda r: r.poisson(20 * np.maximum(np.sin(T / 25), 0)).cumsum(),
    "a saturated sensor": lambda r: np.minimum(100, 90 + 15 * np.sin(T / 60) + r.normal(size=N)),
    "rare sales": lambda r: r.geometric(0.3, N) * (r.random(N) < 0.02),
    "a timetable": lambda r: np.resize(0.1 * r.integers(0, 40, 7), N),
    "saw": lambda r: T % 120 + r.normal(0, 0.3, N),
    "a moving peak": lambda r: (
        stats.norm.pdf(np.arange(48), r.normal(24, 3, (100, 1))) + r.normal(0, 0.004, (100, 48))
    ),
    "a weekly backup": lambda r: r.normal(10, 0.3, (N, 24)) + 50 * np.outer(T % 7 == 3, HUMP == 1),
    "draws in two clusters": lambda r: r.normal(size=(200, 60)) + 99 * (r.random((200, 60)) < 0.37),
    "draws with a far tail": lambda r: r.normal(size=(60, 99)) + 99 * (r.random((60, 99)) < 0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_series_are_left_alone(name):
    kind = "samples" if name.startswith("draws") else "curves"
    flagged = [found(ORDINARY[name](np.random.default_rng(seed)), kind) for seed in range(10)]
    assert sum(map(bool, flagged)) <= 1


def test_the_table_and_the_summary(curves):
    y = pd.DataFrame(curves, DAYS, [f"h{hour}" for hour in range(24)])
    y.iloc[50, 7], y.iloc[80:87] = 1e5, 0
    model = df.LastPeriodForecaster("curves").fit(y)
    expected = {
        "start": DAYS[[50, 80]],
        "end": DAYS[[50, 86]],
        "column": ["h7", None],
        "n_values": [1, 168],
        "reason": ["spike", "dead"],
        "treatment": ["missing", "missing"],
    }
    assert model.screened_.to_dict("list") == {name: list(each) for name, each in expected.items()}
    assert "168 values set aside (dead); 1 value set aside (spike)" in model.summary()
    assert "nothing found" in model.fit(y[100:]).summary() and model.screened_.empty

    panel = pd.concat({"clean": y[100:], "dirty": y}, names=["meter", "day"])
    assert model.fit(panel).screened_.index.get_level_values("meter").tolist() == ["dirty"] * 2
    assert "168 values set aside" in model.summary()


def test_screening_can_be_turned_off(curves):
    curves[-1, 3] = 1e5
    model = df.LastPeriodForecaster("curves", screen=False).fit(pd.DataFrame(curves))
    assert model.screened_.empty and model.predict(1).iloc[0, 3] == 1e5
    assert df.FoldedForecaster(model, 24).fit(pd.Series(curves.ravel())).screened_.empty
    with pytest.raises(ValueError, match="screen must be True or False; got 'no'"):
        model.set_params(screen="no").fit(pd.DataFrame(curves))


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_that_moves_about_is_no_fault(seed):
    random, grid = np.random.default_rng(seed), np.linspace(0, 1, 50)
    bend = random.choice([-1, 1], (300, 1)) + random.normal(0, 0.05, (300, 1))
    y = np.exp(-50 * (np.expm1(bend * grid) / np.expm1(bend) - 0.5) ** 2)
    y *= random.choice([2, 2.8], (300, 1))
    assert df.LastPeriodForecaster("curves").fit(pd.DataFrame(y)).screened_.empty
