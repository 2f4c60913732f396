import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsv.data.checks import as_returns

Y = np.random.default_rng(0).normal(size=200)
GAPPY = np.append(Y, np.nan)


@pytest.mark.parametrize(
    "y",
    [
        [*Y, None],
        GAPPY[:, None],
        pd.DataFrame({"x": GAPPY}),
        pd.Series([*Y, pd.NA], dtype="Float64"),
        np.ma.masked_greater(np.append(Y, 99), 50),
    ],
)
def test_every_container_gives_the_same_numbers(y):
    assert_array_equal(as_returns(y), GAPPY)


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
        (pd.Series(Y, pd.date_range("2020", periods=200)[::-1]), "oldest to newest"),
    ],
)
def test_bad_series_are_refused(y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_returns(y)


@pytest.mark.parametrize(
    ("y", "message"),
    [(100 + Y.cumsum(), "like prices"), (Y**2, "squared")],
)
def test_doubtful_series_get_a_warning(y, message):
    with pytest.warns(UserWarning, match=message):
        as_returns(y)
