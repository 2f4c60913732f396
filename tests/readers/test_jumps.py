"""Splits, bad prices and suspensions, in the S&P 500's closes."""

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500, wti
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

from jaxsv.inputs.zeros import treat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PRICES = sp500.load()["Close"][:"2017-12-29"][-631:]
RETURNS = 100 * np.log(PRICES).diff().dropna()


def after(day, factor):
    return PRICES * np.where(PRICES.index >= day, factor, 1)


@pytest.mark.parametrize("day", ["2016-06-01", "2017-12-29"])
@pytest.mark.parametrize("ratio", [5 / 4, 4 / 3, 3 / 2, 2, 7, 20, 1 / 2, 1 / 10, 1 / 35])
def test_a_split_is_refused_until_it_is_settled(read, day, ratio):
    text = after(day, 1 / ratio).to_csv()
    with pytest.raises(ValueError, match=f"on {day}, like a split.*splits="):
        read(text)
    assert_allclose(read(text, splits={day: ratio}), RETURNS)
    for real in ({pd.Timestamp(day): 1}, False):
        assert read(text, splits=real)[day] == pytest.approx(RETURNS[day] - 100 * np.log(ratio))


def test_splits_of_several_columns_go_by_name(read):
    text = pd.DataFrame({"A": PRICES, "B": after("2017-03-01", 0.5)}).to_csv()
    with pytest.raises(ValueError, match=r"splits=\{'B': \{'2017-03-01': 2\}\}"):
        read(text, columns="all")
    assert_allclose(read(text, columns="all", splits={"B": {"2017-03-01": 2}})["B"], RETURNS)
    for splits, message in (({"2017-03-01": 2}, "by their names"), ({"C": {}}, "has 'C'")):
        with pytest.raises(ValueError, match=message):
            read(text, columns="all", splits=splits)


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        ({"2017-03-01": 0.5}, "makes that move larger"),
        ({"2017-03-01": 2, "2017-03-02": 2}, "makes that move larger"),
        ({"2017-03-04": 2}, "has no return"),
        ({"2017-03-01": 0}, "positive number"),
        ({"soon": 2}, "goes by dates"),
        (True, "must read like"),
    ],
)
def test_a_wrong_split_is_named(read, splits, message):
    with pytest.raises(ValueError, match=message):
        read(after("2017-03-01", 0.5).to_csv(), splits=splits)


@pytest.mark.parametrize("name", ["Close", "Adj Close"])
@pytest.mark.parametrize("factor", [1.08, 0.87, 0.5, 10])
def test_a_lone_spike_is_refused_until_it_is_confirmed(read, name, factor):
    text = (PRICES * np.where(PRICES.index == "2017-03-01", factor, 1)).rename(name).to_csv()
    with pytest.raises(ValueError, match="2017-03-01 and straight back"):
        read(text)
    assert read(text, splits={"2017-03-01": 1}).sum() == pytest.approx(RETURNS.sum())


def test_real_crashes_read_with_no_fuss(read):
    october_1987 = [-1.0, -0.5, 1.6, -3.0, -2.4, -5.3, -22.9, 5.2, 8.7, -4.0, 0.0, -8.6]
    crash = PRICES.copy()
    crash.iloc[-12:] = PRICES.iloc[-13] * np.exp(np.cumsum(october_1987) / 100)
    real = sp500.load()["Close"], nasdaq.load()["Close"], wti.load().dropna().squeeze()
    others = after("2017-03-01", 0.71), after("2017-03-01", 0.5).rename("Adj Close")
    for prices in (*real, crash, crash[:-5], *others):
        assert read(prices.to_csv()).sum() == pytest.approx(100 * np.log(prices).diff().sum())


@pytest.mark.parametrize("seed", range(8))
def test_no_gap_loses_a_move_and_absent_rows_are_empty_rows(read, seed):
    rng, days = np.random.default_rng(seed), pd.bdate_range("2020", periods=400, name="Date")
    prices = pd.Series(100 * np.exp(rng.normal(0, 0.01, 400).cumsum()), days, name="Close")
    for start in rng.integers(5, 300, 2):
        prices.iloc[start : start + rng.choice([1, 9, 10, 11, 12, 60])] = np.nan
    y = read(prices.to_csv())
    assert y.sum() == pytest.approx(100 * np.log(prices.iloc[-1] / prices.iloc[0]))
    assert_series_equal(read(prices.dropna().to_csv()), y, check_freq=False)


def test_a_fall_across_a_suspension_is_one_days(read):
    prices = after("2017-12-27", 0.71)
    prices.iloc[-14:-3] = np.nan
    y = read(prices.to_csv())
    assert y.iloc[-14:-3].isna().all()
    assert y["2017-12-27"] == pytest.approx(RETURNS.iloc[-14:-2].sum() + 100 * np.log(0.71))


def test_half_a_years_drift_is_not_one_days(read):
    y = read(PRICES.drop(PRICES.index[-133:-3]).to_csv())
    with pytest.warns(UserWarning, match="filled-in price"):
        seen = treat(y, "auto")[PRICES.index[-133] :].dropna()
    days, drift = len(y[PRICES.index[-133] : "2017-12-27"]), RETURNS.iloc[-133:-2].sum()
    assert_allclose(seen, [drift / days**0.5, *RETURNS.iloc[-2:]])
