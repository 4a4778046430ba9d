"""Rows and values that a reader could drop, garble or refuse for no good reason."""

import datetime
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from distforecasters import read_table


def edges(table):
    return [*table.columns.left, table.columns.right[-1]]


def test_series_keep_their_own_buckets(read):
    own = {"a": {1: 4, 2: 6, "+Inf": 7}, "b": {0.5: 1, 2: 4, "+Inf": 4}}
    rows = [f"|{s},{t},{le},{n}" for s in own for t in (1, 2) for le, n in own[s].items()]
    table = read("s,t,le,n" + "".join(rows), id="s", grid="le", time="t")
    assert edges(table) == [0, 0.5, 1, 2, 3, 3.5]
    assert_allclose(table, np.repeat([[2, 2, 2, 1, 0], [1, 1, 2, 0, 0]], 2, axis=0))


def test_series_keep_their_own_bins(read):
    table = read("s,t,0-5,5-10,0-10,10-20|a,1,1,2,,3|b,1,,,8,2", "densities", id="s", time="t")
    assert edges(table) == [0, 5, 10, 20]
    assert_allclose(table, [[1, 2, 3], [4, 4, 2]])


def test_a_bucket_at_zero_reaches_no_lower(read):
    table = read("t,0,5,10,+Inf|1,7,8,9,9|2,6,8,9,10")
    assert edges(table)[:3] == [0, 0.005, 5]
    assert_array_equal(table, [[7, 1, 1, 0], [6, 2, 1, 1]])


def test_the_sum_and_count_beside_buckets(read):
    wide = read("t,w_count,le=1,le=2,le=+Inf,w_sum|1,9,5,8,9,7.5|2,7,4,4,7,8.5")
    long = "t,le,n|1,1,5|1,2,8|1,+Inf,9|1,,7.5|1,,9|2,1,4|2,2,4|2,+Inf,7|2,,8.5|2,,7"
    for table in wide, read(long, grid="le"):
        assert_array_equal(table, [[5, 3, 1], [4, 0, 3]])


@pytest.mark.parametrize("names", [("#1", "B"), ("#1", "#2"), ("7", "# 8"), ("#A", "B")])
def test_names_may_start_with_a_hash(read, names):
    rows = [f"|{name},2024-01-0{day},{day}.5" for day in (1, 2, 3) for name in names]
    table = read("# made, 2024, 5|pump,day,flow" + "".join(rows) + "|# checked, twice", id="pump")
    assert table.groupby("pump", sort=False).size().to_dict() == dict.fromkeys(names, 3)


def test_a_name_is_the_same_however_its_accents_are_stored(read):
    table = read("s,day,v|Caf\u00e9,2024-01-01,1|Cafe\u0301,2024-01-02,2", id="s")
    assert list(table.loc["Café", "v"]) == [1, 2]


def test_a_total_is_a_series_only_if_it_has_a_date(read):
    rows = "s,day,v,x" + "".join(f"|a,2024-01-0{day},1.5,2" for day in range(1, 6))
    assert len(read(rows + "|Total,,7.5,10", id="s", value="v")) == 5
    assert len(read(rows + "|Total,2024-01-05,7.5,10", id="s", value="v")) == 6


def test_a_row_that_is_commented_out_stays_out(read):
    assert list(read("day,v|2024-01-01,1|#2024-01-02,9|2024-01-03,3|2024-01-04,4")) == [1, 3, 4]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Омск", "cp1251"),
        ("東京", "shift_jis"),
        ("沪", "gbk"),
        ("서울", "euc_kr"),
        ("Größe", "cp1252"),
    ],
)
def test_garbled_names_bring_a_warning(tmp_path, name, encoding):
    (path := tmp_path / "t.csv").write_text(f"s,year,v\n{name},2020,1\n{name},2021,2", encoding)
    with warnings.catch_warnings(record=True) as caught:
        is_right = read_table(path, id="s").index[0][0] == name
    assert ["--encoding" in str(each.message) for each in caught] == [True] * (not is_right)


def test_a_repeated_row_counts_once(read):
    assert list(read("year,v|2020,1|2021,2|2021,2.0|2022,3")) == [1, 2, 3]
    assert list(read("year,v|2020,1|2021,NA|2021,2|2022,3")) == [1, 2, 3]
    assert_array_equal(read("t,g,v|1,0,1|1,0,1|1,1,2", "curves", grid="g"), [[1, 2]])
    assert_array_equal(read("t,v|1,5|1,5|2,3|2,4", "samples"), [[5, 5], [3, 4]])


def test_flags_are_no_part_of_a_value(read):
    found = read("year,v|2017,519 b|2018,540p|2019,7.1*|2020,: c|2021,5% ep|2022,8 (r)")
    assert_array_equal(found, [519, 540, 7.1, np.nan, 0.05, 8])


@pytest.mark.parametrize("cell", ["5k", "2b", "3 s", "<0.5"])
def test_no_advice_discards_a_value(read, cell):
    with pytest.raises(ValueError, match="Line 3") as error:
        read(f"year,v|2020,1|2021,{cell}|2022,3")
    assert "--missing" not in str(error.value)


def test_one_clash_is_not_taken_for_draws(read):
    with pytest.raises(ValueError, match=r"Lines 3 and 4.*one line of them"):
        read("year,v|2020,1|2021,2|2021,3|2022,4|2023,5")


def test_remarks_after_the_last_column(read):
    table = read("year a b|2020 1 2|2021 3 4 Moved in 2021|2022 5 6 Provisional", "curves")
    assert_array_equal(table, [[1, 2], [3, 4], [5, 6]])


@pytest.mark.slow
@pytest.mark.parametrize("header", ["Month,Day,v", "date,v"])
@pytest.mark.parametrize("first", ["2022-12-30", "2024-02-27", "2023-12-15"])
def test_dates_without_a_year(read, header, first):
    days = pd.date_range(first, periods=90)
    spelt = days.strftime("%m,%d" if "Day" in header else "%m-%d")
    found = read("|".join([header, *(f"{day},1.5" for day in spelt)])).index
    assert list(found.strftime("%m%d")) == list(days.strftime("%m%d"))
    assert (found[-1] - found[0]).days == 89


@pytest.mark.slow
@pytest.mark.parametrize("form", ["%b %d", "%d-%b", "%B %d", "%d.%m.", "%m/%d"])
@pytest.mark.parametrize(("first", "count"), [("2022-11-15", 90), ("2023-01-01", 31)])
@pytest.mark.parametrize("name", ["", "a,"])
def test_any_spelling_of_a_month_and_a_day(read, form, first, count, name):
    days = pd.date_range(first, periods=count)
    rows = "".join(f"|{name}{day:{form}},1.5" for day in days)
    table = read("s,date,v" + rows, id="s") if name else read("date,v" + rows)
    assert list(table.index.get_level_values(-1).strftime("%m%d")) == list(days.strftime("%m%d"))


@pytest.mark.parametrize("dates", ["Nov 22|Dec 22|Jan 23|Feb 23", "Feb 21|Feb 22|Feb 23"])
def test_a_month_may_still_have_a_year_of_two_digits(read, dates):
    assert str(read("date,v|" + dates.replace("|", ",1|") + ",1").index[-1])[:7] == "2023-02"


@pytest.mark.parametrize("form", ["w_le_{}", "w{{le={}}}"])
def test_more_spellings_of_buckets(read, form):
    header = ",".join(["t", *map(form.format, [1, 2, "inf"])])
    assert_array_equal(read(header + "|1,5,8,9|2,4,4,7"), [[5, 3, 1], [4, 0, 3]])


def test_a_series_may_have_only_two_buckets(read):
    rows = "s,t,le,n|a,1,1,4|a,1,2,6|a,1,+Inf,7|b,1,2,4|b,1,+Inf,6"
    assert_allclose(read(rows, id="s", grid="le", time="t").loc["b"], [[2, 2, 1, 1]])


def test_a_name_with_a_hash_before_words_and_signs(read):
    rows = "".join(f"|{s},Jan 0{day} 2024,${day}" for day in (1, 2) for s in ("a", "#b", "c"))
    assert len(read("shop,date,v" + rows, id="shop")) == 6


def test_monash_files(read):
    head = "# A comment|@relation R|@attribute name string|@attribute start date|@frequency monthly"
    table = read(head + "|@data|A:2020-11-01 00-00-00:1,?,3.5|B:2021-01-01 00-00-00:4,5")
    assert table.index[2] == ("A", pd.Timestamp("2021-01-01")) and table.index[3][0] == "B"
    assert_array_equal(table["value"], [1, np.nan, 3.5, 4, 5])
    with pytest.raises(ValueError, match=r"Line 7.*'x'"):
        read(head + "|@data|A:2020-11-01 00-00-00:1,x")


def test_a_workbook_that_starts_in_1900(tmp_path):
    book = openpyxl.Workbook()
    for row in [("date", "v"), *((datetime.datetime(1900, k, 1), k) for k in range(1, 6))]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert list(read_table(tmp_path / "t.xlsx").index) == list(
        pd.date_range("1900", "1900-05", freq="MS")
    )


def test_absent_periods_as_zeros_run_to_the_end_of_the_table(read):
    rows = "s,day,v|a,2024-01-05,1|a,2024-01-07,|a,2024-01-08,2|b,2024-01-06,3"
    assert_array_equal(read(rows, id="s", absent="zero")["v"], [1, 0, np.nan, 2, 3, 0, 0])


@pytest.mark.parametrize("n_days", [20, 3000])
def test_a_line_within_a_quoted_cell_is_no_comment(read, n_days):
    days = pd.date_range("2010-01-01", periods=n_days).astype(str)
    notes = ["ok", '"see ticket|#123 closed"', 'ok|# a "real comment']
    rows = "".join(f"|{day},{k},{notes[k % 3]}" for k, day in enumerate(days))
    assert read("day,sales,note" + rows, value="sales").tolist() == list(range(n_days))


@pytest.mark.parametrize("months", [["November", "December"], [11, 12], ["M11", "M12"]])
def test_a_year_beside_an_unlabelled_month(read, months):
    rows = "".join(f"|{year};{month};{year}.5" for year in (2020, 2021) for month in months)
    times = read(";;Index" + rows, value="Index").index.strftime("%Y-%m")
    assert times.tolist() == ["2020-11", "2020-12", "2021-11", "2021-12"]


def test_an_unlabelled_column_may_tell_repeated_years_apart(read):
    months = "Januar", "März", "Mai"
    rows = "".join(f"|{year};{month};7.5" for year in (2020, 2021) for month in months)
    with pytest.raises(ValueError, match="repeat"):
        read(";;Index" + rows, value="Index")


def test_buckets_that_are_respelt_or_fall_by_a_rounding_error(read):
    rows = "t,le,n|1,1,5|1,2,8.0001|1,+Inf,8|2,1.0,4|2,2.0,4|2,+Inf,7"
    assert_allclose(read(rows, grid="le"), [[5, 3, 0], [4, 0, 3]], atol=1e-3)


def test_times_that_drift_by_milliseconds(read):
    clocks = "00:00:00.000", "00:59:59.999", "02:00:00.003", "02:59:59.990"
    y = read("time,v" + "".join(f"|2024-01-01 {clock},1.5" for clock in clocks))
    assert y.index.tolist() == pd.date_range("2024-01-01", periods=4, freq="h").tolist()
    ends = read("time,v|2024-01-01 23:59:59.999,1|2024-01-02 23:59:59.999,2")
    assert ends.index.day.tolist() == [1, 2]
