"""Files that could be misread get the right series, or a message that names the doubt."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.readers.test_returns import DATES, PRICES, RETURNS, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO = "{d:%Y-%m-%d},{d.day}.5,{p}"


@pytest.mark.parametrize(
    "head",
    [
        "Date,BETA_ADJ_OVERRIDABLE,PX_LAST",
        "Date,Price to Book,Close (USD)",
        "Date,EPS adjusted,Last Traded Price",
        "Date,XYZ.Close,XYZ.Adjusted",
        "Date,Volume,Gold Price",
        "日期,后复权因子,收盘",
    ],
)
def test_the_price_is_found_by_its_name(read, head):
    assert_allclose(read(table(head, TWO)), RETURNS)


@pytest.mark.parametrize(
    "first", ["Adjusted Beta", "Price to Book", "Last Dividend", "Close Yield"]
)
def test_any_other_name_gets_the_list(read, first):
    with pytest.raises(ValueError, match=f"column= from: {first}, XYZ"):
        read(table(f"Date,{first},XYZ", TWO))


def test_a_lone_candidate_is_read_and_a_likely_one_is_not(read):
    assert_allclose(read(table("Date,Volume,XYZ", TWO)), RETURNS)
    with pytest.raises(ValueError, match="column= from: XYZ, Strike Price"):
        read(table("Date,XYZ,Strike Price", TWO))


def test_a_heading_over_several_rows_counts_whole(read):
    with pytest.raises(ValueError, match="column="):
        read(table(",S&P,Real\nDate,P,Price", "{d:%Y-%m-%d},{p},9{d.day}.5"))
    assert_allclose(read(table(",Real,Closing\nDate,Price,Value", TWO)), RETURNS)


def test_tickers_one_after_the_other_are_refused(read):
    with pytest.raises(ValueError, match="one after the other"):
        read(table("Date,Ticker,Close", "{d:%Y-%m-%d},{d:%b},{p}"))


@pytest.mark.parametrize("name", ["begin", None])
def test_a_printed_table_keeps_its_headings_over_their_columns(read, name):
    frame = pd.DataFrame({"open": PRICES[::-1], "close": PRICES, "high": PRICES + 1}, DATES)
    frame = frame.assign(end=DATES + pd.Timedelta("23:59:59")).rename_axis(name)
    assert_allclose(read(frame.to_string()), RETURNS)


@pytest.mark.parametrize("gap", [" ", "  "])
def test_a_heading_that_ends_with_a_word_of_a_quoted_date_stays_in_its_column(read, gap):
    rows = [f'"{day} de febrero de 1999"{gap}1.3{day}\n' for day in range(1, 9)]
    assert read("".join(["V0 AAPL.Adjusted\n", *rows])).name == "AAPL.Adjusted"


@pytest.mark.parametrize("order", [["one", "other", "Close"], ["one", "Close", "other"]])
def test_two_columns_of_dates_must_agree(read, order):
    frame = pd.DataFrame({"one": DATES, "Close": PRICES, "other": DATES + pd.Timedelta("16h")})
    assert_allclose(read(frame[order].to_csv(index=False)), RETURNS)
    text = frame.assign(other=DATES[::-1])[order].to_csv(index=False)
    with pytest.raises(ValueError, match="disagree"):
        read(text)
    assert_allclose(read(text, dates="one"), RETURNS)


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_out_of_order_is_named(read, order):
    with pytest.raises(ValueError, match=r"2024-02-10(.*)out of order|out of order(.*)2024-02-10"):
        read(table(order=order).replace("2024-01-10", "2024-02-10"))


def test_a_shuffled_file_is_sorted(read):
    head, *rows = table().splitlines()
    assert_allclose(read("\n".join([head, *np.random.default_rng(0).permutation(rows)])), RETURNS)


@pytest.mark.parametrize("typo", ["2025-03-25", "2034-03-25"])
def test_a_mistyped_year_on_the_last_row_is_refused(read, typo):
    with pytest.raises(ValueError, match=f"no rows between 2024-03-22 and {typo}"):
        read(table().replace("2024-03-25", typo))


@pytest.mark.parametrize("head", ["Date,Close", "When,Close"])
def test_a_number_that_its_thousands_mark_splits_is_refused(read, head):
    rows = [f"{d:%Y-%m-%d},{6 * p:,.2f}" for d, p in zip(DATES, PRICES, strict=True)]
    with pytest.raises(ValueError, match="Line 2 has 3 fields, and the headings have 2"):
        read("\n".join([head, *rows]))


def test_other_rows_wider_than_the_headings_are_named(read):
    with pytest.raises(ValueError, match="Line 2 has 3 fields"):
        read(table(row="{d:%Y-%m-%d},{comma}"))
    with pytest.raises(ValueError, match="Line 2 has 3 fields"):
        read(table(row="{d:%Y-%m-%d},{p},{d.day}.5"))


def test_garbled_headings_point_to_the_encoding(read):
    content = table("日付,始値,終値", TWO).encode("cp932")
    with pytest.raises(ValueError, match="encoding="):
        read(content)
    assert_allclose(read(content, encoding="cp932"), RETURNS)


def test_years_of_the_taiwanese_calendar(read):
    assert read(table(row="113/{d:%m/%d},{p}")).index.equals(DATES[1:].rename("date"))


def test_a_fall_and_a_rebound_among_wild_days_is_no_bad_price(read):
    def prices(moves):
        returns = np.concatenate([RETURNS[:30] / 2, moves, RETURNS[30:] / 2])
        days = pd.bdate_range("2020-01-01", periods=len(returns), name="Date")
        return pd.Series(100 * np.exp(returns.cumsum() / 100), days, name="Close").to_csv()

    read(prices([-3.5, -1.7, -7.9, 4.8, -5, -10, 8.9, -12.8, 5.8, -5.3, 0.5, -4.4]))
    with pytest.raises(ValueError, match="a bad price"):
        read(prices([-10, 8.9]))
