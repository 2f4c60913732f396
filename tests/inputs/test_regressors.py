import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from jaxsv.inputs import future
from jaxsv.inputs.portfolios import as_realized, as_weights
from jaxsv.inputs.regressors import as_past

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.bdate_range("2024-01-01", periods=43)
X = pd.DataFrame(np.arange(86.0).reshape(43, 2), DAYS, ["a", "b"])
PAST, AHEAD = X[:40], X[40:]
Y = PAST["a"]


def as_future(x, past, steps):
    return future.as_future(past.index, steps, x=(x, past))[1]


@pytest.mark.parametrize(
    "x",
    [
        X[::-1],
        X.set_axis(DAYS.strftime("%Y-%m-%d")),
        X.tz_localize("America/New_York"),
        pl.from_pandas(X.reset_index())[::-1],
        {"a": X["a"][::-1], "b": X["b"].set_axis(DAYS.date)},
        X.to_xarray(),
    ],
)
def test_one_dated_table_serves_the_past_and_the_future(x):
    assert as_past(x, Y).equals(PAST)
    assert_array_equal(as_future(x, PAST, 2), AHEAD[:2])


@pytest.mark.parametrize(
    "row",
    [
        {"b": 81, "a": 80},
        AHEAD.iloc[0][::-1],
        next(AHEAD.itertuples()),
        [80, 81],
        [{"b": 81, "a": 80}],
        pl.DataFrame({"b": [81], "a": [80]}),
        pa.table({"c": [0], "b": [81], "a": [80]}),
    ],
)
def test_a_row_is_one_step(row):
    assert_array_equal(as_future(row, PAST, 1), [[80, 81]])


def test_dated_rows_give_the_steps_their_dates_and_periods_are_looked_up():
    past = PAST.drop(DAYS[7])  # so that a holiday is nothing new
    months = pd.Series([1.0, 2.0, 3.0], pd.period_range("2024-01", periods=3, freq="M"), name="m")
    days = pd.bdate_range("2024-02-26", periods=6).delete(1)
    x = pd.DataFrame({"a": range(5), "b": 0}, days)
    pairs = {"w": (months, as_past(months, past["a"])), "x": (x, past)}
    dates, w, values = future.as_future(past.index, 5, **pairs)
    assert dates.equals(days)
    assert (w[:, 0].tolist(), values[:, 0].tolist()) == ([2, 2, 2, 3, 3], [0, 1, 2, 3, 4])
    with pytest.raises(ValueError, match="w has no row for 2024-04-01"):
        future.as_future(past.index, 30, w=pairs["w"])
    with pytest.raises(ValueError, match="w has no row for 2024-02-28"):
        future.as_future(past.index, 2, x=(x, past), w=(x.drop(days[1]), past))


def test_days_that_y_never_has_are_passed_over():
    every = pd.date_range(DAYS[0], "2024-03-10")
    x = pd.DataFrame({"a": every.day, "b": 0}, every)
    assert as_future(x, PAST, 6)[:, 0].tolist() == [26, 27, 28, 29, 1, 4]


def test_booleans_are_dummies():
    dummies = pd.DataFrame({"a": Y > 9, "b": (Y > 19).astype("boolean")})
    assert_array_equal(as_past(dummies, Y).sum(), [35, 30])
    assert_array_equal(as_future({"b": True, "a": False}, PAST, 1), [[0, 1]])


def test_x_may_lack_a_day_that_y_lacks():
    assert as_past(PAST.drop(DAYS[3]), Y.mask(Y == 6)).iloc[3].isna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_past(PAST.drop(DAYS[3]), Y), "none for 2024-01-04"),
        (lambda: as_past(pd.concat([X, X]), Y), "two rows for 2024-01-01"),
        (lambda: as_future(pl.DataFrame({"a": [1], "c": [2]}), PAST, 1), "but has a, c"),
        (lambda: as_future(X, PAST, 5), "3 dates after the fit's last, 2024-02-23"),
        (lambda: as_future({"a": 1, "b": 2}, PAST, 2), "each of the 2 steps"),
        (lambda: as_future(AHEAD.iloc[[0, 0]], PAST, 2), "repeated"),
    ],
)
def test_labels_that_disagree_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_future(PAST[:2], PAST, 2), "0 dates after"),
        (lambda: as_future(AHEAD.shift(30, freq="D"), PAST, 2), "leave out steps"),
        (lambda: as_future(AHEAD["b"], PAST[["a"]], 3), "but has b"),
        (lambda: as_past(PAST[::-1], Y.reset_index(drop=True)), "oldest to newest"),
    ],
)
def test_a_reading_that_may_be_wrong_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_weights_and_realized_covariances_go_by_their_labels():
    assert_array_equal(as_weights(pl.DataFrame({"b": [2], "a": [1]}), PAST), [1, 2])
    table = pl.DataFrame({"day": list(DAYS.date), "b_b": X["b"], "b_a": 0 * X["a"], "a_a": X["a"]})
    found = as_realized(table[::-1], DAYS[1:3].strftime("%Y-%m-%d"), ["a", "b"])
    assert_array_equal(found, [np.diag([2, 3]), np.diag([4, 5])])
