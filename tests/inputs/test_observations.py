import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from numpy.testing import assert_array_equal

import jaxsv
from jaxsv.inputs.dates.labels import dates_of
from jaxsv.inputs.observations import each_series, observe
from jaxsv.inputs.zeros import treat
from jaxsv.models.arguments import Covariates

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Y, Z = np.random.default_rng(0).normal(size=(2, 200))
GAPPY = np.append(Y, np.nan)
DAYS = pd.bdate_range("2020-01-01", periods=200)
PRICES = 100 + Y.cumsum()
LABELS = {
    "timestamps": DAYS,
    "zoned": DAYS.tz_localize("Asia/Tokyo"),
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "American text": DAYS.strftime("%m/%d/%Y"),
    "named months": DAYS.strftime("%d %b %y"),
    "date objects": pd.Index(DAYS.date),
    "periods": DAYS.to_period("D"),
    "Arrow": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "categories": pd.CategoricalIndex(DAYS),
    "digits": DAYS.strftime("%Y%m%d").astype(int),
    "a level": pd.MultiIndex.from_arrays([["SPY"] * 200, DAYS]),
    "three levels": pd.MultiIndex.from_arrays(
        [DAYS.year, DAYS.month, DAYS.day], names=["year", "month", "day"]
    ),
}
TABLES = {
    "pandas": lambda columns: pd.DataFrame(columns),
    "Polars": pl.DataFrame,
    "lazy Polars": pl.LazyFrame,
    "Arrow": pa.table,
    "dict": dict,
    "records": lambda columns: pd.DataFrame(columns).to_dict("records"),
    "structured": lambda columns: pd.DataFrame(columns).to_records(index=False),
    "xarray": lambda columns: pd.DataFrame(columns).set_index("when").to_xarray(),
}


def series(y, model=None, x=None):
    return observe(model or jaxsv.SV(), y, Covariates(x)).y


@pytest.mark.parametrize(
    "y",
    [
        [*Y, None],
        GAPPY[:, None],
        pd.DataFrame({"x": GAPPY}),
        pd.Series([*Y, pd.NA], dtype="Float64"),
        np.ma.masked_greater(np.append(Y, 99), 50),
        pl.Series([*Y, None]),
        pa.chunked_array([Y, [None]]),
        xarray.DataArray(GAPPY),
        dict(enumerate(GAPPY)),
    ],
)
def test_every_container_gives_the_same_numbers(y):
    assert_array_equal(series(y), GAPPY)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    "when", [list(DAYS.date), list(DAYS.strftime("%Y-%m-%d"))], ids=["dates", "text"]
)
def test_a_column_of_dates_labels_any_table(kind, when):
    one, two = (TABLES[kind]({"when": when, "a": Y} | more) for more in ({}, {"b": Z}))
    assert series(one).name == "a"
    panel = series(two, jaxsv.MSV())
    assert_array_equal(panel[["a", "b"]], np.column_stack([Y, Z]))
    for found in (series(one), panel, series(each_series(two)["b"])):
        assert_array_equal(dates_of(found.index), DAYS)
    with pytest.raises(ValueError, match="oldest to newest"):
        series(TABLES[kind]({"when": when[::-1], "a": Y}))


@pytest.mark.parametrize("kind", LABELS)
def test_dates_count_in_whatever_form(kind):
    y = pd.Series(Y, LABELS[kind])
    assert series(y).index.equals(y.index)
    with pytest.raises(ValueError, match="oldest to newest"):
        series(y[::-1])
    with pytest.raises(ValueError, match="repeats 1 of its dates"):
        series(y.iloc[[0, *range(200)]])
    shuffled = pd.DataFrame({"z": Z}, DAYS).sample(frac=1, random_state=0)
    assert_array_equal(observe(jaxsv.SV(), y, Covariates(shuffled)).x["z"], Z)


@pytest.mark.parametrize("labels", [np.arange(200)[::-1], [f"row {i}" for i in range(200)][::-1]])
def test_other_labels_have_no_order(labels):
    assert_array_equal(series(pd.Series(Y, labels)), Y)


def test_a_clock_may_turn_back():
    times = pd.date_range("2023-11-04", periods=200, freq="15min", tz="America/New_York")
    assert_array_equal(series(pd.Series(Y, times.tz_localize(None))), Y)


def test_text_dates_that_are_jumbled_are_refused():
    with pytest.raises(ValueError, match="2020-01-01 comes after 2020-01-02"):
        series(pd.Series(Y, LABELS["ISO text"]).iloc[[1, 0, *range(2, 200)]])


def test_stacked_series_are_named():
    stacked = pd.DataFrame({"a": Y, "b": Z}, DAYS).stack()
    for y, level in ((stacked, 1), (stacked.swaplevel().sort_index(), 0)):
        with pytest.raises(ValueError, match=rf"stacked \(a, b\).*unstack\({level}\)"):
            series(y)
    with pytest.raises(ValueError, match="stacked, by the column 'level_1'"):
        series(pl.from_pandas(stacked.rename("r").reset_index()), jaxsv.MSV())


def test_a_dict_of_series_is_joined_by_date():
    first, second = pd.Series(Y, LABELS["American text"]), pd.Series(Z, LABELS["date objects"])
    panel = series({"a": first[5:], "b": second}, jaxsv.MSV())
    assert_array_equal(panel, np.column_stack([np.where(np.arange(200) < 5, np.nan, Y), Z]))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.append(Y, np.inf), "infinite at 200"),
        ([*Y, "x"], "has 'x' at 200"),
        ([], "0 observed values"),
        (Y[:4], "at least 10"),
        (np.ones(50), "constant"),
        (Y.reshape(4, 50), r"shape \(4, 50\)"),
        (pd.DataFrame({"a": Y, "b": Y}), "Pick one of a, b"),
        ("prices.csv", "read_returns"),
        (Y > 0, "real numbers"),
    ],
)
def test_bad_series_are_refused(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        series(y)


@pytest.mark.parametrize(
    ("y", "model", "x", "message"),
    [
        (Y**2, jaxsv.SV(), None, "squared"),
        (PRICES, jaxsv.SV(), None, "like prices"),
        (PRICES - PRICES.mean(), jaxsv.GARCH(), None, "like prices"),
        (PRICES, jaxsv.SV(constant=True), None, "like prices"),
        (PRICES, jaxsv.SV(in_mean="sd", ar=1), None, "like prices"),
        (PRICES, jaxsv.SV(), Z, "like prices"),
        (np.column_stack([Z, PRICES - 100]), jaxsv.MESV(), None, r"y\[1\] looks like prices"),
    ],
)
def test_what_is_not_returns_is_refused(y, model, x, message):
    with pytest.raises(ValueError, match=message):
        series(y, model, x)


def test_a_mean_that_explains_the_series_gets_no_warning():
    assert_array_equal(series(PRICES + Z, x=PRICES), PRICES + Z)
    assert_array_equal(series(Y + 10, jaxsv.SV(constant=True)), Y + 10)


@pytest.mark.parametrize(
    "call",
    [
        jaxsv.fit,
        jaxsv.maximum_likelihood,
        jaxsv.posterior_mode,
        lambda model, y: jaxsv.backtest(model, y, window=100),
    ],
)
def test_every_entry_point_checks(call):
    with pytest.raises(ValueError, match="oldest to newest"):
        call(jaxsv.SV(), pd.Series(Y, LABELS["ISO text"])[::-1])
    with pytest.raises(ValueError, match="like prices"):
        call(jaxsv.SV(constant=True), pl.Series(PRICES))


def test_many_series_are_checked_too():
    with warnings.catch_warnings(action="ignore"):
        fits = jaxsv.fit_many(jaxsv.SV(), pl.DataFrame({"day": list(DAYS.date)[::-1], "a": Y}))
    assert "oldest to newest" in fits.failures["a"]


def test_levels_pass_where_a_model_is_made_for_them():
    class Trend(jaxsv.SV):
        has_mean = True

    assert len(series(PRICES, Trend())) == len(PRICES)
    assert len(series(PRICES - PRICES.mean(), jaxsv.SV(ar=1))) == len(PRICES)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(UserWarning, match="exact zeros") as caught:
        treat(pd.Series(np.round(Y)), "auto")
    assert caught[0].filename == __file__
