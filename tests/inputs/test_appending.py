import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsv.inputs.appending import appended
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.units import with_unit
from jaxsv.models.arguments import Covariates

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2020-01-01", periods=45)
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(45, 2)), DAYS, ["a", "b"])
Y, UNDATED = TABLE["a"], TABLE["a"].reset_index(drop=True)


def after(old, y, x=None, past=None):
    return appended(Observations(old, past), y, Covariates(x))


@pytest.mark.parametrize(
    "new",
    [
        Y[40:],
        TABLE[40:],
        Y[40:].set_axis(DAYS[40:].strftime("%Y-%m-%d")),
        Y[40:].tz_localize("Asia/Tokyo"),
        Y[40:].to_period("D"),
        Y[40:].to_dict(),
        Y[40:].reset_index(),
    ],
)
def test_dates_join_in_any_form(new):
    assert after(Y[:40], new).y.equals(Y)


@pytest.mark.parametrize("new", [TABLE.iloc[44], TABLE.iloc[44][::-1], TABLE[44:][["b", "a"]]])
def test_a_row_goes_by_its_names(new):
    assert after(TABLE[:44], new).y.equals(TABLE)


@pytest.mark.parametrize("new", [Y.iloc[44], [Y.iloc[44]], {"a": Y.iloc[44]}, UNDATED[44:]])
def test_without_dates_a_day_is_the_next(new):
    assert after(UNDATED[:44], new).y.equals(UNDATED)
    with pytest.warns(UserWarning, match="dated from 2020-03-03"):
        assert after(Y[:44], new).y.equals(Y)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (Y[:40], Y[39:], "overlap or go back"),
        (Y[20:], Y[:5], "overlap or go back"),
        (Y[:40], Y[40:][::-1], "oldest to newest"),
        (Y[:40], Y[:0], "no new days"),
        (Y[:40], Y[40:] * np.inf, "infinite"),
        (UNDATED[:40], UNDATED[39:], "label 39 already"),
        (UNDATED[:40], Y.to_numpy(), "40 of the fit's own days"),
        (TABLE[:40], Y[40:], "the columns a, b"),
        (TABLE[:40], TABLE[40:].rename(columns={"b": "c"}), "the columns a, b"),
        (with_unit(Y[:40].copy(), "%"), with_unit(Y[40:].copy(), "bp"), "is in bp"),
    ],
)
def test_what_cannot_follow_is_refused(old, new, message):
    with pytest.raises(ValueError, match=message):
        after(old, new)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (Y[40:] + 100, "times the size"),
        (Y[40:] / 100, "times the size"),
        (TABLE["b"][40:], "named b"),
        (Y[44:], "starts only at"),
    ],
)
def test_what_is_doubtful_is_refused(new, message):
    with pytest.raises(ValueError, match=message):
        after(Y[:40], new)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("hour", [0, 16])
@pytest.mark.parametrize("new_zone", [None, "UTC", "America/New_York", "America/Los_Angeles"])
def test_the_last_day_is_not_new_at_another_time_or_in_another_zone(zone, hour, new_zone):
    old = Y[:40].shift(hour, freq="h").tz_localize(zone)
    new = Y.shift(18, freq="h").tz_localize(new_zone)
    with pytest.raises(ValueError, match="overlap"):
        after(old, new[39:])
    assert len(after(old, new[40:]).y) == 45


def test_each_asset_is_checked_and_a_new_one_is_named():
    with pytest.raises(ValueError, match=r"values of .*b.* are .* times the size") as caught:
        after(TABLE[:40], TABLE[40:] * [1, 0.01])
    assert "'a'" not in str(caught.value)
    with pytest.warns(UserWarning, match="y has c, which the fit lacks"):
        after(TABLE[:40], TABLE[40:].assign(c=1.0))


def test_a_demeaned_zero_stays_equal_to_the_old_ones():
    old = Y[:40].mask(Y[:40] > 1, -0.03)
    assert after(old, Y[40:41] * 0 + (0.27 - 0.3)).y.iloc[-1] == -0.03 != 0.27 - 0.3


def test_regressors_go_by_names_and_dates():
    assert after(Y[:40], Y[40:], TABLE[["b", "a"]][::-1], TABLE[:40]).x.equals(TABLE)
    assert_array_equal(after(Y[:44], Y[44:], dict(TABLE.iloc[44]), TABLE[:44]).x, TABLE)
    for x, message in ((None, "needs x"), (TABLE[:43], "none for 2020-03-02")):
        with pytest.raises(ValueError, match=message):
            after(Y[:40], Y[40:], x, TABLE[:40])


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_percents_after_decimals_are_refused_however_few(count):
    with pytest.raises(ValueError, match="times the size"):
        after(Y[:40] / 100, 0.5 + Y[40 : 40 + count].abs())


@pytest.mark.parametrize("new", [[-22.0], [-22.0, 5.0], [0.001], [-9.0, 7.0, -12.0, 6.0]])
def test_a_crash_and_a_quiet_day_are_not_other_units(new):
    days = pd.Series(new, DAYS[40 : 40 + len(new)], name="a")
    assert after(Y[:40] / 2, days).y.iloc[40:].tolist() == new


def test_a_named_unit_confirms_values_of_any_size():
    old, new = with_unit(Y[:40].copy(), "%"), with_unit(Y[40:41] * 0 + 60, "%")
    assert after(old, new).y.iloc[-1] == 60
