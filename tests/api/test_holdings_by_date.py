"""A portfolio that changes is, on each day, the fixed portfolio of the day before."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsv
from jaxsv.priors import Fixed
from tests import series

pytestmark = [pytest.mark.tiny, pytest.mark.filterwarnings("error::UserWarning")]

ONE = series.sp500().iloc[-130:]
Y = pd.DataFrame({"a": ONE, "b": 0.5 * ONE + ONE.to_numpy()[::-1]})
HELD = pd.DataFrame({"b": [0.5, 1, 0, -2], "a": [1, -1, 0, 1]}, Y.index[[50, 105, 110, 115]])
GARCH = jaxsv.GARCH(priors={"omega": Fixed(0.1), "alpha": Fixed(0.2), "gamma": Fixed(0.7)})
COLUMNS = ["return", "volatility", "value_at_risk", "expected_shortfall"]


def table(weights, y=Y, **settings):
    return jaxsv.backtest(jaxsv.EWMA(), y, **{"window": 100} | settings, weights=weights).table


@pytest.mark.parametrize(
    ("model", "y", "settings"),
    [
        (jaxsv.EWMA(), Y, {"horizon": 3}),
        (jaxsv.Historical(), Y, {"level": 0.95}),
        (GARCH, Y[["a"]], {"refit": 30, "draws": 8, "warmup": 0}),
    ],
)
def test_each_day_is_that_of_a_fixed_portfolio(model, y, settings):
    def run(positions):
        return jaxsv.backtest(model, y, window=100, positions=positions, unit="%", **settings)

    past = run(HELD[y.columns])
    for row, days in ((0, slice(6)), (1, slice(6, 11)), (3, slice(16, None))):
        assert_frame_equal(past.table[days], run(HELD[y.columns].iloc[row]).table[days])
    assert (past.table[COLUMNS][11:16] == 0).all(axis=None)
    assert past.table["breach"][11:16].isna().all()
    assert (past.portfolios, past.converged) == ([None], True)


@pytest.mark.parametrize(
    "form",
    [
        HELD.T,
        HELD[::-1],
        HELD.reset_index(),
        HELD.set_axis(HELD.index.strftime("%Y-%m-%d")),
        HELD.set_axis(HELD.index + pd.Timedelta("16h")),
        HELD.tz_localize("Asia/Tokyo"),
        HELD.to_dict("index"),
        HELD.reindex(Y.index).ffill(),
        {"book": HELD, "other": [1, 1]},
    ],
)
def test_the_table_may_come_in_any_form(form):
    assert_frame_equal(table(form), table(HELD))


def test_a_row_earns_the_next_days_returns():
    weights = pd.DataFrame({"a": np.linspace(-1, 1, 130), "b": 0.5}, Y.index)
    expected = (Y * weights.shift()).sum(axis=1)[100:]
    assert_allclose(table(weights)["return"], expected)
    undated = (own.reset_index(drop=True) for own in (weights, Y))
    assert_allclose(table(*undated)["return"], expected)
    saturday = pd.DataFrame({"a": [1.0]}, pd.to_datetime(["2018-12-15"]))
    assert_allclose(table(saturday)["return"], Y["a"]["2018-12-17":])


@pytest.mark.parametrize("expanding", [False, True])
def test_forecasts_begin_once_something_is_held(expanding):
    assert_frame_equal(table(HELD[1:], expanding=expanding), table(HELD, expanding=expanding)[6:])


@pytest.mark.parametrize(
    ("weights", "y", "message"),
    [
        (HELD.replace(-2, np.nan), Y, "no number for 'b' at 2018-12-10"),
        (HELD.assign(c=1), Y, "has 'c'"),
        (HELD.iloc[[0, 0]], Y, "one row for each date"),
        (HELD, Y.reset_index(drop=True), "y has no dates"),
        (HELD.shift(1000, freq="D"), Y, "must begin before the last day"),
        (pd.DataFrame({"one": {"a": 1}, "two": {"a": 1, "b": 1}}), Y, "Give 0 for an asset"),
    ],
)
def test_a_table_that_cannot_be_followed_is_refused(weights, y, message):
    with pytest.raises(ValueError, match=message):
        table(weights, y)
