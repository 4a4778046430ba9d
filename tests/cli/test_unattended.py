"""What a job meets when nobody watches: late files, gaps, changing clocks, shared logs."""

import io
import pickle
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from distforecasters import CurveForecaster
from distforecasters._comparison.origins import rows_held_back
from distforecasters.cli._files import reserved

DAYS = pd.date_range("2024-01-01", periods=60, name="day")
HOURS = pd.date_range("2024-01-01", periods=24 * 12, freq="h", name="time")


@pytest.mark.parametrize("late", [slice(48, 72), slice(50, 60), slice(24 * 10, 24 * 11)])
@pytest.mark.parametrize("panel", [False, True])
def test_a_late_file_is_taken_in(run, random, late, panel):
    load = pd.DataFrame({"site": "a", "load": random.normal(9, 1, len(HOURS))}, HOURS)
    load.to_csv("all.csv")
    load.drop(load.index[late]).to_csv("past.csv")
    load[late].to_csv("late.csv")
    flags = "--kind curves --period D --model mean --set screen=false" + " --id site" * panel
    run(f"forecast past.csv {flags} --save m")
    pd.testing.assert_frame_equal(
        run("update m late.csv"), run(f"forecast all.csv {flags}"), atol=1e-4
    )


def test_a_part_of_a_known_period_does_not_replace_its_draws(run, random):
    (draws := pd.Series(random.normal(9, 1, len(HOURS)), HOURS, name="v")).to_csv("past.csv")
    draws[30:34].to_csv("late.csv")
    before = run("forecast past.csv --kind samples --period D --model mean --save m")
    assert run("update m late.csv").equals(before) and "left out" in run.said


@pytest.mark.parametrize("late", [slice(30, 34), slice(28, 48), slice(24, 48)])
def test_late_events_join_those_of_their_period(run, random, late):
    draws = pd.Series(random.normal(9, 1, len(HOURS)), HOURS, name="v")
    draws.drop(HOURS[late]).to_csv("past.csv")
    draws[late].to_csv("late.csv")
    run("forecast past.csv --kind samples --period D --model mean --save m")
    run("update m late.csv")
    kept = pickle.loads(Path("m").read_bytes())._model.history.values[1]
    assert_allclose(np.sort(kept)[:24], np.sort(draws[24:48]))


def test_a_late_file_needs_no_drivers_that_the_model_has(run, random):
    table = pd.DataFrame({"x": random.normal(size=60)}, DAYS).eval("v = 9 + 2 * x")
    table["v"] = table["v"][:-2] + random.normal(0, 0.1, 58)
    table.drop(DAYS[50]).to_csv("past.csv")
    table[50:51].to_csv("late.csv")
    run("forecast past.csv --x x --model joint-density --save m")
    assert_allclose(run("update m late.csv")["mean"], 9 + 2 * table["x"][-2:], atol=0.2)


def test_absent_days_are_counted_and_can_be_zeros(run, random):
    units = pd.Series(random.poisson(0.8, 60), DAYS, name="units").mask(DAYS.isin(DAYS[[0, -1]]), 1)
    units[units > 0].to_csv("sold.csv")
    run("forecast sold.csv")
    assert f"{(units == 0).sum()} absent periods" in run.said and "--absent zero" in run.said
    mean = run("forecast sold.csv --absent zero --save m")["mean"].item()
    assert mean == pytest.approx(units.mean(), rel=0.3)
    Path("new.csv").write_text("day,units\n2024-03-05,1")
    run("update m new.csv")
    assert "5 periods from 2024-03-01" in run.said


def test_blank_drivers_are_counted(run, random):
    table = pd.DataFrame(random.normal(50, 1, (60, 2)), DAYS, ["v", "x"])
    table.iloc[[3, 9], 1], table.iloc[-1, 0] = np.nan, np.nan
    table.drop(DAYS[20]).to_csv("t.csv")
    run("forecast t.csv --x x --model joint-density")
    assert run.said.endswith("1 absent period, drivers x with 2 missing cells\n")


def test_a_folded_series_follows_the_local_clock(run, random):
    times = pd.date_range("2024-03-05", "2024-04-01 23:00", freq="h", tz="Europe/Paris")
    pd.Series(10 * times.hour + random.normal(size=len(times)), times, name="v").to_csv("t.csv")
    forecast = run("forecast t.csv --kind series --period D --horizon 24")
    assert_allclose(forecast["mean"], 10 * np.arange(24), atol=2)


@pytest.mark.parametrize("flags", ["", "--kind curves --period D"])
def test_a_panel_may_have_a_series_of_one_row(run, random, flags):
    old = pd.Series(random.normal(9, 1, len(HOURS)), HOURS, name="v")
    pd.concat({"old": old, "new": old[-1:]}, names=["shop"]).to_csv("t.csv")
    forecast = run(f"forecast t.csv --id shop {flags}")
    assert list(forecast["shop"]) == ["old", "new"] and forecast["time"].nunique() == 1


def test_an_update_may_hold_the_buckets_of_one_series(run):
    own = {"a": {1: 4, 2: 6, "+Inf": 8}, "b": {0.5: 1, 2: 4, "+Inf": 4}}
    rows = [f"{s},{day:%F},{le},{n}\n" for day in DAYS[:9] for s in own for le, n in own[s].items()]
    Path("past.csv").write_text("s,day,le,n\n" + "".join(rows[:-6]))
    Path("new.csv").write_text("s,day,le,n\n" + "".join(rows[-6:-3]))
    run("forecast past.csv --id s --grid le --model last --quantiles 0.5 --save m")
    assert_allclose(run("update m new.csv")["q50"], [1, 1], atol=0.05)


def test_a_job_on_events_keeps_its_bins(run, random):
    times = DAYS[0] + pd.to_timedelta(np.sort(random.uniform(0, 10, 3000)), "D").round("s")
    log = pd.Series(random.exponential(size=3000), times.rename("time"), name="ms")
    log[:2500].to_csv("past.csv")
    log[2500:].to_csv("new.csv")
    run("forecast past.csv --kind densities --period D --quantiles 0.5 --model mean --save m")
    forecast = run("update m new.csv")
    assert forecast["time"].item() == "2024-01-11"
    assert forecast["q50"].item() == pytest.approx(np.log(2), rel=0.1)


@pytest.mark.skipif(sys.platform == "win32", reason="It has neither modes nor /dev/stdout.")
def test_files_keep_their_permissions_and_logs_their_past(run, random):
    pd.DataFrame(random.normal(size=(9, 3)), DAYS[:9]).to_csv("t.csv")
    run("forecast t.csv --kind curves --model last --save m")
    Path("m").chmod(0o640)
    Path("log").write_text("yesterday\n")
    with open("log", "a") as log:
        command = [sys.executable, "-m", "distforecasters", "update", "m", "t.csv"]
        subprocess.run([*command, "--out", "/dev/stdout"], stdout=log, check=True)
    assert Path("log").read_text().startswith("yesterday\ntime,")
    assert stat.S_IMODE(Path("m").stat().st_mode) == 0o640


def test_origins_spread_over_the_hours_of_several_days():
    y = pd.Series(0.0, pd.date_range("2024", periods=24 * 61, freq="h"))
    origins = y.index[-rows_held_back(y, 1, None, None)]
    assert origins.hour.nunique() == 20 and (origins[-1] - origins[0]).days > 14
    assert list(rows_held_back(y, 2, 3, 24)) == [50, 26, 2]


@pytest.mark.parametrize("kind", ["series", "curves"])
def test_a_table_without_dates_shows_its_own_season(run, random, kind):
    cycle = np.resize([0.0, 4, 9, 2, 6], 90)[:, None]
    table = pd.DataFrame(cycle + random.normal(0, 0.1, (90, 1 if kind == "series" else 3)))
    table.add_prefix("v").to_csv("t.csv", index_label="period")
    run(f"backtest t.csv --kind {kind} --time period --model last --origins 4 --out r.csv")
    scores = pd.read_csv("r.csv", index_col="model").iloc[:, 0]
    assert scores["seasonal"] < scores["last"] / 10


def test_the_seasonal_baseline_keeps_its_phase_over_gaps(run):
    pd.Series(HOURS.hour + 0.5, HOURS, name="v").drop(HOURS[[100, 101, -20]]).to_csv("t.csv")
    run("backtest t.csv --model last --horizon 12 --step 7 --out r.csv")
    scores = pd.read_csv("r.csv", index_col="model")["crps"]
    assert scores["seasonal"] < 1e-6 < 1 < scores["last"]


@pytest.mark.slow
def test_jobs_change_no_result_and_lose_no_warning(run, random):
    y = {name: pd.Series(random.normal(9, 1, 60), DAYS, name="v") for name in "abc"}
    y["c"] = y["c"].iloc[np.r_[:5, 50:60]]
    pd.concat(y, names=["s"]).to_csv("t.csv")
    flags = "t.csv --id s --model joint-density"
    assert run(f"forecast {flags}").equals(run(f"forecast {flags} --jobs 2"))
    assert "rows for only 15 of its 60 periods" in run.said
    for jobs in (1, 2):
        run(f"backtest {flags} --origins 3 --jobs {jobs} --out {jobs}.csv")
    assert pd.read_csv("1.csv")["crps"].equals(pd.read_csv("2.csv")["crps"])


def test_an_alert_fires_after_a_short_past_or_says_that_it_cannot(run, random):
    pd.Series(random.normal(9, 1, 60), DAYS, name="v").to_csv("past.csv")
    for value, level, said in [(900, 0.001, "unusual"), (9, 1e-9, "out of reach"), (9, 0.01, "")]:
        run("forecast past.csv --model joint-density --save m")
        Path("new.csv").write_text(f"day,v\n2024-03-01,{value}\n")
        run(f"update m new.csv --alert {level}")
        assert all((words in run.said) == (words == said) for words in ["unusual", "out of reach"])


@pytest.mark.parametrize("year", ["2042", "2025", "2004"])
@pytest.mark.parametrize("flags", ["", "--absent zero", "--id s", "--kind samples --period D"])
def test_a_mistyped_year_is_refused_with_its_line(run, random, year, flags):
    table = pd.DataFrame({"s": "a", "v": random.normal(9, 1, 60)}, DAYS)
    Path("t.csv").write_text(table.to_csv().replace("2024-02-10", f"{year}-02-10"))
    run(f"forecast t.csv --value v {flags}", 1)
    assert f"Line 42: {year}-02-10 lies far" in run.said


@pytest.mark.parametrize("kind", ["series", "samples"])
def test_a_blank_line_confirms_a_lone_date(run, random, kind):
    days = DAYS.repeat(1 if kind == "series" else 5)
    text = pd.Series(random.normal(9, 1, len(days)), days, name="v").to_csv()
    Path("t.csv").write_text(text + "2025-06-01,\n2025-06-02,9\n")
    run(f"forecast t.csv --kind {kind} --value v --model mean --horizon 1")
    assert "2025-06-03" in run.printed


@pytest.mark.parametrize("flags", ["", "--id s"])
def test_refit_accepts_one_value_after_a_long_gap(run, random, flags):
    pd.DataFrame({"s": "a", "v": random.normal(9, 1, 60)}, DAYS).to_csv("past.csv")
    run(f"forecast past.csv --value v --model mean --horizon 1 --save m {flags}")
    Path("new.csv").write_text("day,s,v\n2026-06-02,a,9\n")
    run("update m new.csv", 1)
    run("update m new.csv --refit")
    assert "2026-06-03" in run.printed


def test_an_update_does_not_fill_zeros_up_to_a_mistyped_year(run, random):
    pd.Series(random.poisson(9, 60), DAYS, name="v").to_csv("past.csv")
    run("forecast past.csv --model mean --absent zero --save m")
    Path("new.csv").write_text("day,v\n2042-03-01,9\n")
    run("update m new.csv", 1)
    assert "2042-03-01 lies far after" in run.said


def test_updates_at_the_same_time_lose_no_day(run, random):
    sales = pd.Series(random.normal(9, 1, len(DAYS)), DAYS, name="sales")
    sales[:58].to_csv("past.csv")
    run("forecast past.csv --model mean --save m")
    for k in 58, 59:
        sales[k : k + 1].to_csv(f"{k}.csv")
    command = [sys.executable, "-m", "distforecasters", "update", "m"]
    with reserved([Path("m")]):  # so that both are under way before either may begin
        jobs = [subprocess.Popen([*command, f"{k}.csv"]) for k in (58, 59)]
        with pytest.raises(subprocess.TimeoutExpired):
            jobs[0].wait(6)
    assert [job.wait() for job in jobs] == [0, 0]
    assert_allclose(pickle.loads(Path("m").read_bytes())._model.history.values[:, 0], sales)
    assert not list(Path().glob(".*"))


def test_the_drafts_of_a_killed_command_are_cleared(run):
    pd.Series(np.arange(60.0), DAYS, name="sales").to_csv("past.csv")
    for name in ".m.4711.part", ".m.lock", ".m.old.4711.part":
        Path(name).touch()
    run("forecast past.csv --model mean --save m")
    assert [path.name for path in Path().glob(".*")] == [".m.old.4711.part"]


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    model = CurveForecaster()
    model.unsaveable = (each for each in ())
    with pytest.raises(TypeError, match="generator"):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_a_name_that_the_console_cannot_spell(run, monkeypatch):
    pd.DataFrame({"city": "東京", "sales": np.arange(60.0)}, DAYS).to_csv("past.csv")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    run("forecast past.csv --id city --model mean")
    assert "東京" in console.buffer.getvalue().decode() and "UTF-8" in run.said
