"""Bins as statistical offices write them."""

import pandas as pd
import pytest

import distforecasters as df

THOUSANDS = [0, 15_000, 30_000, 45_000]


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ("Under $15,000; $15,000 to $29,999; $30,000 or more", THOUSANDS),
        ("Less than $15,000; $15,000 under $30,000; $30,000 and over (1)", THOUSANDS),
        ("<15k; 15k-30k; 30k+", THOUSANDS),
        ("£0-15k; £15-30k; More than £30k", THOUSANDS),
        ("0k-14k; 15k-29k; 30k-44k", THOUSANDS),
        ("Up to 14 999 €; 15 000 – 29 999 €; 30 000 € and above", THOUSANDS),
        ("unter 15.000 EUR; 15.000 bis unter 30.000 EUR; 30.000 EUR und mehr", THOUSANDS),
        ("$0.00 to $14,999.99; $15,000.00 to $29,999.99; $30,000.00 plus", THOUSANDS),
        ("Under $500k; $500k-$1m; $1m-$2.5m", [0, 5e5, 1e6, 2.5e6]),
        ("0-5m; 5-10m; 10-20m", [0, 5, 10, 20]),
        ("Under 1 year; 1 year; 2 to 4 years; 5 years and older", [0, 1, 2, 5, 8]),
        ("14 and under; From 15 to 19 years; 20 years or over", [0, 15, 20, 25]),
        ("0.0-0.4 ha; 0.5-0.9 ha; 1.0-1.9 ha", [0, 0.5, 1, 2]),
        ("1.125-1.250; 1.250-1.375; 1.375-1.500", [1.125, 1.25, 1.375, 1.5]),
    ],
)
@pytest.mark.parametrize("layout", ["wide", "long", "sideways"])
def test_the_edges_are_read_and_the_summaries_dropped(read, labels, edges, layout):
    labels = ["All households", "Unit", *labels.split("; "), "Median (dollars)"]
    cells = [99, "persons", *range(1, len(edges)), 52]
    table = pd.DataFrame([cells] * 3, pd.Index([2020, 2021, 2022], name="year"), labels)
    if layout != "wide":
        table = table.T.rename_axis("bracket") if layout == "sideways" else table.stack()
    if layout == "long":
        table = table.rename_axis(["year", "bracket"]).rename("n")
    y = read(table.to_csv(), "densities", grid="bracket" if layout == "long" else None)
    assert [*y.columns.left, y.columns.right[-1]] == pytest.approx(edges)
    assert y.to_numpy().tolist() == [list(range(1, len(edges)))] * 3


def test_dollars_keep_their_thousands_beside_decimal_commas(read):
    y = read("year;$0 to $14,999;$15,000 to $29,999|2020;40,5;59,5|2021;40,2;59,8", "densities")
    assert y.columns.right.tolist() == [15_000, 30_000]


def test_quantiles_on_a_made_up_grid_bring_a_warning(random):
    counts = pd.DataFrame(random.poisson(50, (20, 3)), columns=["low", "middle", "high"])
    model = df.DensityForecaster().fit(counts)
    with pytest.warns(UserWarning, match="made-up scale"):
        model.predict_distribution(1)
    with pytest.warns(UserWarning, match="made-up scale"):
        model.predict_statistic("median", 1)


def test_bins_may_be_listed_from_the_top_down(read):
    y = read("year,65+,15-64,0-14|2020,1,2,3|2021,4,5,6")
    assert (y.columns.left.tolist(), y.iloc[1].tolist()) == ([0, 15, 65], [6, 5, 4])
