"""Files that are read in blocks, by what a sample of their rows has shown."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from distforecasters import read_table, to_samples
from distforecasters._numerics.checks import LIMITS
from distforecasters.reading import _lines
from distforecasters.reading._sources import base, text

TIMES = pd.date_range("2023-01-01", periods=9000, freq="h")
VALUES = np.random.default_rng(0).normal(50, 9, len(TIMES)).round(2)
HIDDEN = 5400  # a row that the sample lacks


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.csv"


def lines(form="%Y-%m-%d %H:%M", pattern="{},{}"):
    return list(map(pattern.format, TIMES.strftime(form), VALUES))


def test_the_sample_is_small_and_lacks_the_hidden_row(path, monkeypatch):
    sample, seen = text.Text.sample, []
    monkeypatch.setattr(text.Text, "sample", lambda *args: seen.extend(sample(*args)) or seen)
    path.write_text("\n".join(["time,v", *lines()]))
    assert_array_equal(read_table(path), VALUES)
    assert len(seen) < 1500 and HIDDEN + 2 not in [row.line for row in seen]


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    ["%FT%TZ", "%FT%T.000+01:00", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%Y%m%d%H", "%d %b %Y %R"],
)
def test_times(path, form):
    path.write_text("\n".join(["time,v", *lines(form)]))
    assert list(read_table(path).index.tz_localize(None)) == list(TIMES)


def test_offsets_and_unix_times(path):
    zoned = TIMES.tz_localize("UTC").tz_convert("Europe/Berlin")
    pd.Series(VALUES, zoned.rename("time"), name="v").to_csv(path)
    assert (read_table(path).index == zoned).all()
    pd.DataFrame({"time": TIMES.as_unit("s").asi8 + 0.25, "v": VALUES}).to_csv(path, index=False)
    assert (read_table(path).index == TIMES + pd.Timedelta("250ms")).all()


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_what_lies_between_the_rows(path, encoding):
    rows = [row.replace(".", ",") for row in lines(pattern='{};{};"é; ""a""\nb"')]
    rows[HIDDEN] = f"{TIMES[HIDDEN]:%d.%m.%Y %R}; 1.234,5 p;x;Provisional"
    rows[3000] += "\n\n# checked\n;;\ntime;v;note"
    content = "\r\n".join(["A title", "time;v;note", *rows, "Source: made up"]).encode(encoding)
    path.write_bytes(gzip.compress(content))
    found = read_table(path, value="v", dayfirst=True)
    assert list(found.index) == list(TIMES)
    assert_array_equal(found, np.where(np.arange(len(TIMES)) == HIDDEN, 1234.5, VALUES))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{},oops", ", column 'v': 'oops' is not a number"),
        ("{},inf", ", column 'v': 'inf' is not a number"),
        ("{},1,5", " has 3 cells; the header has 2"),
        ("now,1", ", column 'time': 'now' is not a date"),
        (",1", ", column 'time': '' is not a date"),
        ("2023-02-30 00:00,1", ", column 'time': .* is not a valid date"),
        ('{},"1', " (opens a quotation mark|is not valid CSV)"),
        ("2023-01-01 05:00,1", " have the same time"),
    ],
)
def test_a_fault_outside_the_sample_names_its_line(path, row, message):
    rows = lines()
    rows[HIDDEN], rows[2000] = row.format(TIMES[HIDDEN]), rows[2000] + "\n\n# two more lines"
    path.write_text("\n".join(["time,v", *rows]))
    with pytest.raises(ValueError, match=f"(Line|and) {HIDDEN + 4}{message}"):
        read_table(path, "series")


def test_a_code_outside_the_sample_names_its_line(path):
    pd.Series(VALUES, TIMES, name="v").mask(TIMES[HIDDEN] == TIMES, -9999).to_csv(path)
    with pytest.warns(UserWarning, match=f"Line {HIDDEN + 2}, column 'v': -9999"):
        read_table(path)


def test_a_row_that_contradicts_the_sample_is_not_lost(path):
    rows = lines(pattern="{},{},1.5")
    rows[HIDDEN] += ",7,8"
    path.write_text("\n".join(["time,draws", *rows]))
    assert_array_equal(read_table(path, "samples").iloc[HIDDEN], [VALUES[HIDDEN], 1.5, 7, 8])
    table = pd.DataFrame({"1": VALUES, "2": VALUES, "zone": 0.0}, TIMES)
    table.iloc[HIDDEN, 2] = 4
    table.to_csv(path)
    assert read_table(path, "samples").shape[1] == 3


def test_all_digits_are_kept(path, random):
    values = random.lognormal(-6, 2, len(TIMES))
    pd.Series(values, TIMES, name="v").to_csv(path)
    assert_array_equal(read_table(path), values)


@pytest.mark.slow
def test_periods_as_columns(path, random):
    table = pd.DataFrame(random.integers(9, size=(500, 200)), columns=TIMES[::24][:200].date)
    table.rename(index="#{}".format).to_csv(path, index_label="shop")
    assert_array_equal(read_table(path, "series", id="shop").to_numpy().ravel(), table.values.flat)


@pytest.fixture
def log(path, random, monkeypatch):
    """Three days of requests, the second of them quiet; read in chunks."""
    monkeypatch.setattr(_lines, "_CHUNK", 2000)
    days = np.repeat([0, 1, 2], [12_000, 300, 8000])
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta(days + random.random(len(days)), "D")
    table = pd.DataFrame({"time": times.round("ms"), "ms": random.exponential(1 + days).round(4)})
    table.sample(frac=1, random_state=0).sort_values("time").to_csv(path, index=False)
    return pd.read_csv(path, parse_dates=["time"])


@pytest.mark.slow
def test_a_log_in_chunks_gives_all_its_samples(path, log):
    expected = to_samples(log, time="time", value="ms", freq="D")
    assert_array_equal(read_table(path, period="D"), expected)
    chunks = pd.read_csv(path, chunksize=999)
    assert_array_equal(to_samples(chunks, time="time", value="ms", freq="D"), expected)


@pytest.mark.slow
def test_only_the_busy_periods_of_a_long_log_are_thinned(path, log, monkeypatch):
    monkeypatch.setattr(_lines, "MOST_EVENTS", 4300)
    samples = read_table(path, "samples", period="D")
    assert_allclose(samples.count(axis=1), [2000, 300, 2000], rtol=0.06)
    for day, (_, draws) in enumerate(samples.iterrows()):
        assert stats.kstest(draws.dropna(), stats.expon(scale=1 + day).cdf).pvalue > 0.01
    counts = read_table(path, "densities", period="D")
    assert_allclose(counts.sum(axis=1), [12_000, 300, 8000])
    assert_allclose(counts @ counts.columns.mid / counts.sum(axis=1), [1, 2, 3], rtol=0.1)


def test_a_long_regular_table_is_never_thinned(path, monkeypatch):
    monkeypatch.setattr(_lines, "_CHUNK", 2000)
    monkeypatch.setattr(_lines, "MOST_EVENTS", 1000)
    path.write_text("\n".join(["time,v", *lines()]))
    assert_array_equal(read_table(path, "densities", period="D").to_numpy().ravel(), VALUES)


def test_parquet_keeps_its_types(path, monkeypatch):
    pytest.importorskip("pyarrow")
    spell, spelt = base.as_text, []
    monkeypatch.setattr(base, "as_text", lambda value: spelt.append(value) or spell(value))
    pd.DataFrame({"time": TIMES, "id": "a", "v": VALUES}).to_parquet(path, row_group_size=999)
    assert_array_equal(read_table(path, id="id")["v"], VALUES)
    assert len(spelt) < len(TIMES) / 2


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1990, 1993),
        pd.Index([1990, 1991, 1993]),
        pd.period_range("1990", periods=3, freq="Y"),
    ],
)
def test_parquet_with_an_unnamed_index_of_years(path, index):
    pytest.importorskip("pyarrow")
    pd.DataFrame({"v": [1.5, 2.5, 4.0]}, index).to_parquet(path)
    assert list(read_table(path).index.astype(str)) == list(index.astype(str))


def test_small_files_that_hold_too_much_are_refused(path, monkeypatch):
    pyarrow = pytest.importorskip("pyarrow")
    from pyarrow import parquet

    one_text = pyarrow.DictionaryArray.from_arrays(np.zeros(100_000, "i4"), ["x" * 10**6])
    parquet.write_table(pyarrow.table({"v": np.ones(100_000), "note": one_text}), path)
    with pytest.raises(ValueError, match="'note' has a text of 1,000,000 characters"):
        read_table(path)
    monkeypatch.setitem(LIMITS, "bytes in memory", 10**6)
    notes = [f"{k}{'x' * 10**5}" for k in range(50)]
    pd.DataFrame({"v": 1.0, "note": notes}).to_parquet(path, compression="gzip")
    with pytest.raises(ValueError, match="100 times the file's own size"):
        read_table(path)
    path.write_bytes(gzip.compress(b"1\n" * 10**7))
    with pytest.raises(ValueError, match="100 times the file's own size"):
        read_table(path)


def test_a_cell_in_the_last_column_of_a_workbook(path):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for year in range(2000, 2010):
        book.active.append([year, 1.5])
    book.active["XFD4"] = 1
    book.save(file)
    path.write_bytes(file.getvalue())
    with pytest.raises(ValueError, match="XFD4"):
        read_table(path)
