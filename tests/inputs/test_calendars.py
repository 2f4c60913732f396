import numpy as np
import pandas as pd
import pytest

from jaxsv.inputs.dates.calendars import following

HOURS = pd.date_range("2024-01-01", periods=24 * 90, freq="h")


@pytest.mark.parametrize(
    "dates",
    [
        *(
            pd.date_range("2001-01-01", periods=80, freq=frequency)
            for frequency in ("D", "B", "W-FRI", "MS", "ME", "BME", "BMS", "QE", "YS", "4W", "5min")
        ),
        pd.date_range("2001-01-15", periods=80, freq=pd.DateOffset(months=1)),
        pd.bdate_range("2024-01-01", periods=80, tz="Europe/London"),
        pd.bdate_range("2024-01-01", periods=80, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        HOURS[(HOURS.day_of_week < 5) & (HOURS.hour > 8) & (HOURS.hour < 17)],
        pd.period_range("2001Q1", periods=80, freq="Q"),
        pd.bdate_range("2024-01-01", periods=80).to_period("D"),
    ],
    ids=lambda dates: str(dates.freqstr),
)
def test_the_calendar_goes_on_as_it_went(dates):
    past = dates[np.delete(np.arange(len(dates) - 20), 7)]  # with a holiday, and no frequency
    assert list(following(past, 20)) == list(dates[-20:])


@pytest.mark.parametrize("special", [["2023-11-12"], ["2023-11-12", "2024-01-20", "2024-03-02"]])
def test_a_few_weekend_sessions_leave_weekends_closed(special):
    days = pd.bdate_range("2023-01-02", "2024-03-22").union(pd.DatetimeIndex(special))
    assert following(days, 6).equals(pd.bdate_range("2024-03-25", periods=6))


def test_a_market_that_changed_its_week_keeps_the_new_one():
    old = pd.bdate_range("2015", "2021-12-30", freq="C", weekmask="Sun Mon Tue Wed Thu")
    days = old.union(pd.bdate_range("2022-01-03", "2022-12-30"))
    assert following(days, 6).equals(pd.bdate_range("2023-01-02", periods=6))
