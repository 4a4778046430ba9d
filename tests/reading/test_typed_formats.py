"""JSON, Parquet, workbooks and .tsf files, with the types and the structure that they declare."""

import datetime
import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from distforecasters import read_table
from distforecasters._numerics.checks import LIMITS

DAYS = pd.date_range("2024-01-01", periods=5).astype(str).tolist()
VALUES = [3.5, 1, 4, 1, 5]
RECORDS = [{"day": day, "v": value} for day, value in zip(DAYS, VALUES, strict=True)]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.fixture
def arrow():
    return pytest.importorskip("pyarrow.parquet")


@pytest.mark.parametrize(
    "content",
    [
        LINES.encode(),
        LINES.replace("\n", "\r\n\r\n").rstrip().encode("utf-8-sig"),
        LINES.encode("utf-16"),
        gzip.compress(LINES.encode(), mtime=0),
        RECORDS,
        json.dumps(RECORDS, indent=2).encode(),
        {"count": 5, "links": [{"next": 2}], "result": {"data": RECORDS}},
        [{"page": 1}, RECORDS],
        {"latitude": 52.5, "daily": {"time": DAYS, "v": VALUES}},
        dict(zip(DAYS, VALUES, strict=True)),
        [{"tags": ["a", "b"], "m": {"v": str(each["v"])}, "at": each["day"]} for each in RECORDS],
    ],
)
def test_json_as_logs_and_services_give_it(path, content):
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    y = read_table(path)
    assert (y.index.astype(str).tolist(), y.tolist()) == (DAYS, VALUES)


@pytest.mark.parametrize("unit", [1, 1.0, 1000])
def test_a_log_may_call_its_unix_times_ts(path, unit):
    seconds = pd.to_datetime(DAYS).as_unit("s").asi8
    log = pd.DataFrame({"level": "info", "v": VALUES, "ts": seconds * unit})
    log.to_json(path, orient="records", lines=True)
    assert read_table(path, value="v").index.astype(str).tolist() == DAYS


def test_a_long_log_whose_records_differ_in_their_keys(path, random):
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(200_000), "s")
    log = pd.DataFrame({"time": times.astype(str), "ms": random.integers(900, size=len(times))})
    late = log[150_000:].assign(host="b")[["host", "ms", "time"]]
    path.write_text(
        "".join(part.to_json(orient="records", lines=True) for part in (log[:150_000], late))
    )
    draws = read_table(path, "samples", period="h", value="ms").to_numpy().ravel()
    assert_array_equal(draws[~np.isnan(draws)], log["ms"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES + '\n{"day": "2024-01-06", "v"', "Line 7, character 26"),
        ("# exported\n" + LINES, "Line 1, character 1: this is not valid JSON"),
        (LINES + "[1]", "Line 6 is not a JSON object"),
        (LINES + '\n{"day": "2024-01-06", "v": "x"}\n' + LINES, "Line 7, column 'v'"),
        (json.dumps({"north": RECORDS, "south": RECORDS}), "'north', 'south'.* --sheet"),
        ('{"a":' * 5000, "nested too deeply"),
        (LINES + json.dumps({"note": "x" * 200_000}), "past the limit"),
    ],
    ids=range(7),
)
def test_bad_json_is_refused_with_its_place(path, text, message):
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        read_table(path)


@pytest.mark.parametrize("unit", ["cells", "cells of text", "bytes in a file", "bytes in memory"])
def test_the_size_limits_hold_for_json(path, monkeypatch, unit):
    monkeypatch.setitem(LIMITS, unit, 4)
    path.write_text(json.dumps(RECORDS, indent=1) if "memory" in unit else LINES)
    with pytest.raises(ValueError, match=f"{unit} is past the limit"):
        read_table(path)


def test_parquet_keeps_its_named_zone(path, arrow):
    hours = pd.date_range("2024-03-29", periods=99, freq="h", tz="Europe/Berlin", name="time")
    pd.DataFrame({"v": 1.5}, hours).to_parquet(path)
    found = read_table(path).index
    assert str(found.tz) == "Europe/Berlin" and (found == hours).all()


@pytest.mark.parametrize("freq", ["Q-MAR", "Q-DEC", "Y-JUN", "M"])
def test_parquet_periods_count_as_their_first_days(path, arrow, freq):
    periods = pd.period_range("2020-06", periods=5, freq=freq, name="period")
    pd.DataFrame({"v": VALUES}, periods).to_parquet(path)
    assert read_table(path).index.tolist() == periods.start_time.tolist()


def test_lists_are_draws_curves_or_whole_series(path, arrow):
    rows = np.arange(15.0).reshape(5, 3)
    pd.DataFrame({"day": DAYS, "n": VALUES, "v": list(rows), "tags": [["a"]] * 5}).to_parquet(path)
    for kind in "samples", "curves":
        assert_array_equal(read_table(path, kind, value="v"), rows)
    assert read_table(path, value="n").tolist() == VALUES
    with pytest.raises(ValueError, match=r"\['n', 'v'\] with --value"):
        read_table(path, "series")
    times = pd.to_datetime(DAYS).to_numpy()
    pd.DataFrame({"id": list("abc"), "time": [times] * 3, "v": list(rows.T)}).to_parquet(path)
    assert_array_equal(read_table(path, id="id").unstack(0), rows)


def test_the_fields_of_a_parquet_column_are_columns(path, arrow):
    pd.DataFrame({"row": RECORDS}).to_parquet(path)
    assert read_table(path, value="row.v").tolist() == VALUES


def test_a_partitioned_folder(path, arrow, monkeypatch):
    table = pd.DataFrame(RECORDS * 2).assign(region=["north"] * 5 + ["south"] * 5, note="ok")
    table.to_parquet(path, partition_cols=["region"])
    (path / "_SUCCESS").touch()
    assert read_table(path, id="region").loc["south"].iloc[:, 0].tolist() == VALUES
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="past the limit"):
        patch.setitem(LIMITS, "cells", 9)
        read_table(path, id="region")
    (path / "notes.csv").write_text("day,v\n2024-01-01,3\n")
    with pytest.raises(ValueError, match="must hold Parquet files"):
        read_table(path, id="region")


def test_parquet_whose_metadata_names_a_dropped_index(path, arrow):
    pd.DataFrame(RECORDS, index=list("abcde")).to_parquet(path)
    arrow.write_table(arrow.read_table(path).select(["day", "v"]), path)
    assert read_table(path).tolist() == VALUES


@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_workbook_that_counts_from_1904(path, as_numbers):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    book.active.append(["date", "v"])
    for day, value in zip(pd.to_datetime(DAYS), VALUES, strict=True):
        book.active.append([(day - book.epoch).days if as_numbers else day, value])
    book.save(path)
    assert read_table(path).index.astype(str).tolist() == DAYS


def test_tsf_with_several_attributes(path):
    kinds = {"state": "string", "shop": "string", "area": "numeric", "start": "date"}
    head = "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
    rows = "".join(f"VIC:{shop}:{k}:2024-01-01 00-00-00:{k},2,3\n" for k, shop in enumerate("ab"))
    path.write_text(f"{head}@frequency daily\n@data\n{rows}")
    assert read_table(path).loc["VIC", "b"]["value"].tolist() == [1, 2, 3]
