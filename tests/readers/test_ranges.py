import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose

import jaxsv

PRICES = sp500.load().iloc[-80:].drop(columns="Volume")
RIGHT = ((100 * np.log(PRICES["High"] / PRICES["Low"])) ** 2 / np.log(16)).iloc[1:]
OTHER = PRICES.iloc[::-1].set_axis(PRICES.index)
BOTH = pd.concat({"A": OTHER, "B": PRICES}, axis=1)
GERMAN = ["Eröffnung", "Hoch", "Tief", "Schluss"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PRICES.to_csv(), {}),
        (PRICES[::-1].to_csv(), {}),
        (PRICES.assign(**{"Adj Close": PRICES["Close"] / 2}).to_csv(), {}),
        (PRICES.drop(columns="Close").assign(**{"Adj Close": PRICES["Close"] / 2}).to_csv(), {}),
        (PRICES.assign(**{"52 Week High": 9000.5, "52 Week Low": 90.5}).to_csv(), {}),
        (PRICES.iloc[:, :4].set_axis(GERMAN, axis=1).to_csv(sep=";", decimal=","), {}),
        (BOTH.swaplevel(axis=1).to_csv(), {"column": "B"}),
        (BOTH.set_axis(map(".".join, BOTH.columns), axis=1).to_csv(), {"column": "B.Close"}),
        (pd.concat({"A": OTHER, "B": PRICES}, names=["Ticker"]).to_csv(), {"column": "B"}),
    ],
    ids=[
        "plain",
        "reversed",
        "adjusted",
        "only adjusted",
        "yearly",
        "German",
        "two rows",
        "dots",
        "long",
    ],
)
def test_it_is_parkinsons_variance_on_the_returns_dates(tmp_path, text, options):
    (path := tmp_path / "p.csv").write_text(text, "utf-8")
    found = jaxsv.read_ranges(path, **options)
    assert found.index.equals(jaxsv.read_returns(path, **options).index)
    assert_allclose(found, RIGHT)


def test_days_that_measure_nothing_are_missing_and_no_later_day_matters(tmp_path):
    prices, path = PRICES.copy(), tmp_path / "p.csv"
    prices.iloc[:20, 1] = prices.iloc[:20, 2] = prices["Close"].iloc[:20]
    prices.iloc[40, 1] = prices["Close"].iloc[40] - 1
    prices.iloc[50, 2] /= 10
    prices.iloc[60, 2] = 0
    prices.iloc[70, 1:3] = prices["Close"].iloc[70] + np.array([0.01, -0.01])
    prices.to_csv(path)
    found = jaxsv.read_ranges(path)
    assert np.flatnonzero(found.isna()).tolist() == [*range(19), 39, 49, 59, 69]
    assert "2 that look like bad ticks" in found.attrs["source"]
    prices.iloc[:51].to_csv(path)
    assert jaxsv.read_ranges(path).equals(found.iloc[:50])


def test_several_columns_and_a_file_of_decimal_returns(tmp_path):
    BOTH.swaplevel(axis=1).to_csv(path := tmp_path / "p.csv")
    assert_allclose(jaxsv.read_ranges(path, columns=["A", "B"])["B"], RIGHT)
    PRICES[["High", "Low"]].assign(ret=PRICES["Close"].pct_change()).iloc[1:].to_csv(path)
    assert_allclose(jaxsv.read_ranges(path, column="ret"), RIGHT / 1e4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PRICES[["Close"]], "No columns have the highs"),
        (PRICES.assign(Low=PRICES["High"]), "No day has"),
    ],
)
def test_a_file_with_no_range_is_refused(tmp_path, table, message):
    table.to_csv(path := tmp_path / "p.csv")
    with pytest.raises(ValueError, match=message):
        jaxsv.read_ranges(path)
