import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsv.readers.grids import formats

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATES = pd.bdate_range("2024-01-02", periods=60)
PRICES = (980 * np.exp(np.random.default_rng(0).normal(0.003, 0.01, 60).cumsum())).round(2)
RETURNS = 100 * np.diff(np.log(PRICES))


def table(head="Date,Close", row="{d:%Y-%m-%d},{p}", order=1, tail=""):
    rows = [
        row.format(d=d, p=p, comma=str(p).replace(".", ","), serial=d.toordinal() - 693594)
        for d, p in zip(DATES, PRICES, strict=True)
    ]
    return "\n".join([*filter(None, [head]), *rows[::order], tail])


SHAPES = {
    "plain": table(),
    "no heading": table(head=""),
    "newest first": table(order=-1),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16 with tabs": table("Date\tClose", "{d:%Y-%m-%d}\t{p}").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "code page": table("Date;Clôture;Volume", "{d:%d/%m/%Y};{comma};7").encode("cp1252"),
    "old line ends": table().replace("\n", "\r"),
    "german": table("sep=;\nDatum;Schlusskurs", "{d:%d.%m.%y};{comma} €"),
    "polish": table("Data,Otwarcie,Zamknięcie", "{d:%Y-%m-%d},5,{p}"),
    "dollars": table("Date, Close/Last, Open", "{d:%m/%d/%Y}, ${p}, $3"),
    "thousands": table('"Date","Price","Vol."', '"{d:%b %d, %Y}","{p:,.2f}","1.2B"', -1),
    "adjusted close": table("Date,Close,Adj Close", "{d:%Y-%m-%d},5,{p}"),
    "stacked": table("Price,Close,High\nTicker,X,X\nDate,,", "{d:%Y-%m-%d},{p},5"),
    "title and footer": table("As of Jan 3, 2025\n\nDate,Close", tail="\nSource: exchange,\n"),
    "units": table("Date,Open,Close\n,USD,USD", "{d:%Y-%m-%d},5,{p}"),
    "time zone": table(row="{d:%Y-%m-%d} 00:00:00-05:00,{p}"),
    "compact dates": table(row="{d:%Y%m%d},{p}", order=-1),
    "serial dates": table(row="{serial},{p}"),
    "month names": table(row="{d:%d-%b-%y},{p}"),
    "date last": table("X,date", "{p},{d:%Y/%m/%d}"),
    "spaces": table("Date  Close", "{d:%Y-%m-%d}   {p}"),
    "R's write.table": table('"Open" "Close"', '"{d:%Y-%m-%d}" 5 {p}'),
    "R's write.zoo": table('"Index" "X.Close" "X.Volume"', "{d:%Y-%m-%d} 00:00:00 {p} 7"),
    "aligned": table("Date        Close  Adj Close", "{d:%Y-%m-%d}      5  {p:9}"),
    "a space in a heading": table("Date Close Adj Close", "{d:%Y-%m-%d} 5 {p}"),
    "commented heading": table("# made up\n# date,open,close", "{d:%Y-%m-%d},5,{p}"),
    "metadata": table(
        ";A.B;flag\nUnit;USD;\nDigits;4;\nAs of;05.02.2024 16:00 Uhr;", "{d:%Y-%m-%d};{p};"
    ),
    "dates in the preamble": table("From,2024-01-02\nTo,2024-03-25\n\nDate,Close"),
    "numbers as headings": table(",7203", "{d:%Y%m%d},{p}", -1),
    "mangled by Excel": table("Tarih;Şimdi;Açılış", "{d.day}.{d:%m%Y};{p};5", -1),
    "Chinese code page": table("日期,开盘,收盘", "{d:%Y年%m月%d日},5,{p}", -1).encode("gbk"),
    "six digits": table(row="{d:%y%m%d},{p}", order=-1),
    "a constant ticker": table("PERMNO,date,X", "10001,{d:%Y%m%d},{p}"),
    "other dates": table("realtime_start,date,value", "2025-01-01,{d:%Y-%m-%d},{p}", -1),
    "trailing delimiter": table(row="{d:%Y-%m-%d},{p},"),
    "a note on a row": table("Date,Close,Note", '{d:%Y-%m-%d},{p},"two\nlines"'),
    "an average below": table(tail="Average,1000.5"),
    "a date to a column": pd.DataFrame([PRICES], ["Gold"], DATES.date).to_csv(),
    "a weekday in brackets": table("日付,終値", "{d:%Y/%m/%d}(月),{p}", -1),
    "the year last": table(row="{d:%a %b %d %H:%M:%S %Y},{p}", order=-1),
    "R's names": table(row="X{d:%Y.%m.%d},{p}", order=-1),
    "holiday": table().replace("2024-01-08", "2024-01-06,.\n2024-01-07,N/A\n2024-01-08"),
    "repeated row": table(tail=f"2024-01-02,{PRICES[0]}"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_prices_read_right_however_they_were_saved(read, shape):
    y = read(SHAPES[shape])
    assert_allclose(y, RETURNS)
    assert list(y.index) == list(DATES[1:])
    assert "59 percent log returns" in y.attrs["source"]


@pytest.mark.parametrize("head", ["r\n", "", "0\n"])
@pytest.mark.parametrize("mark", ".,")
def test_a_lone_column_of_returns_keeps_its_units(read, head, mark):
    text = head + "\n".join(str(value).replace(".", mark) for value in RETURNS / 100)
    if (head, mark) == ("", ","):  # nothing tells this from two columns of whole numbers
        with pytest.raises(ValueError, match="Several columns"):
            read(text)
    else:
        assert_allclose(read(text), RETURNS / 100)


def test_missing_returns_stay_missing(read):
    written = pd.Series(np.where(np.arange(59) % 9 == 0, np.nan, RETURNS), DATES[1:], name="r")
    assert_allclose(read(written.to_csv()), written)
    assert_allclose(read(written.reset_index(drop=True).to_csv()), written)
    assert_allclose(read(written.to_csv(index=False)), written)


MONTHLY = "Date,Close\n" + "\n".join(f"01/{m:02}/2024,{100 + m}" for m in range(1, 13))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (MONTHLY, "dayfirst", {"dayfirst": True}),
        (table("Date,A,B", "{d:%Y-%m-%d},{p},{p}"), "from: A, B", {"column": "b"}),
        (table(tail="2024-01-03,990"), "2024-01-03 has rows", {"duplicates": "first"}),
        (table(row='{d:%Y-%m-%d},"{p:,.0f}"'), "decimals or thousands", {"decimal": "."}),
        ("x\n" + "\n".join(map(str, 1 + RETURNS / 100)), "neither wanders", {"kind": "returns"}),
        (table().replace(str(PRICES[5]), "0"), "is 0 at 2024-01-09", None),
        (table().replace(str(PRICES[0]), "about 5"), "Line 2: 'about 5'", None),
        (table().replace("2024-01-09", "2024-13-09"), "Line 7: '2024-13-09'", None),
        (table(row="{d:%j-%Y-0},{p}"), "could not be read as dates", {"date_format": "%j-%Y-0"}),
        (table("Date,X", "day {d:%j},{p}"), "could not be read as dates", {"dates": False}),
        (table("when,X", "{d:%d} xyz {d:%m/%y},{p}"), "could not be read as dates", None),
        (table().replace(str(PRICES[5]), "closed"), "missing=", {"missing": "closed"}),
        (table().replace(str(PRICES[5]), "0"), "missing=0", {"missing": 0}),
        (table("Date,Yield"), "looks like a rate", {"kind": "prices"}),
        (table().replace("2024-01-09", ""), "Line 7", None),
        (table().replace(str(PRICES[5]), "1,000.5"), "Line 7 has 3 fields", None),
        (table().replace(str(PRICES[5]), '"5'), "Line 7 opens a quote", None),
        ("<!DOCTYPE html><html>", "web page", None),
        (b"$FL2@(#)", "SPSS", None),
        (bytes(range(256)), "binary", None),
        (table("obs,Close", "{d:%Y%j},{p}", -1), "could not be read", {"date_format": "%Y%j"}),
        (table("when,Close", "week {d:%W %Y day %w},{p}", -1), "could not be read", None),
        ("", "empty", None),
        ("Date,Close\n", "no column of numbers", None),
        (b"PK\x03\x04", "Save it as CSV", None),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_doubts_name_their_cause_and_their_remedy(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    if remedy:
        assert read(content, **remedy).count() > 10


def test_columns_that_are_read_alike_share_a_phrase(read):
    table = pd.DataFrame(dict.fromkeys(("AA", "BB", "CC", "DD", "EE"), PRICES), DATES)
    table["BB"] = np.append(np.nan, RETURNS)
    many, odd = read(table.to_csv(), columns="all").attrs["source"].split("; ")[:2]
    assert "from the prices in column 'AA' and 3 more series" in many
    assert f"{len(RETURNS)} returns in column 'BB'," in odd


LONG = pd.concat(
    {"AAA": pd.Series(PRICES, DATES), "B.B": pd.Series(PRICES[::-1], DATES)[10:]},
    names=["ticker", "date"],
).to_frame("close")


def test_a_long_table_is_pivoted_and_never_spliced(read):
    text = LONG.assign(open=LONG["close"] ** 2).sort_index(level=1).to_csv()
    found = read(text, columns="all")
    assert_allclose(found["AAA"], RETURNS)
    assert_allclose(found["B.B"].dropna(), -RETURNS[::-1][10:])
    assert_allclose(read(text, column="AAA open"), 2 * RETURNS)
    assert_allclose(read(text, column="open", columns=["AAA"])["AAA"], 2 * RETURNS)
    for options in ({}, {"duplicates": "last"}, {"column": "close"}):
        with pytest.raises(ValueError, match=r"'ticker' has AAA, B\.B, so the file holds several"):
            read(text, **options)


def test_merged_headings_and_codes_name_a_column(read):
    text = table(",AAA,,BBB,\nDate,Open,Close,Open,Close", "{d:%Y-%m-%d},5,6,7,{p}")
    assert_allclose(read(text, column="BBB"), RETURNS)
    text = table('Date,"Spot rate [a] XUDLGBD","Spot rate [a] XUDLUSS"', "{d:%Y-%m-%d},5,{p}")
    assert_allclose(read(text, column="XUDLUSS"), RETURNS)


def test_a_second_table_of_the_same_dates_needs_a_choice(read):
    text = table("Value weighted\nDate,A", "{d:%Y%m%d},5") + table(
        "\nEqual weighted\nDate,A", "{d:%Y%m%d},{p}"
    )
    with pytest.raises(ValueError, match="second starts at line 64"):
        read(text, kind="prices")
    assert_allclose(read(text, table=2), RETURNS)


@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z"])
@pytest.mark.parametrize("way", [1, -1])
def test_the_hour_that_a_clock_repeats_keeps_its_place(read, step, form, way):
    times = pd.date_range("2023-11-04 20:00", periods=60, freq=step, tz="America/New_York")
    found = read(pd.Series(PRICES, times.strftime(form), name="Close")[::way].to_csv())
    assert_allclose(found, RETURNS)
    assert list(found.index) == list((times if "%z" in form else times.tz_localize(None))[1:])


def test_codes_are_missing_only_where_they_cannot_be_values(read):
    for scale, count in ((1, 58), (300, 59)):
        values = pd.Series(np.where(np.arange(59) == 3, -99.99, scale * RETURNS), name="r")
        assert read(values.to_csv()).count() == count


def test_returns_that_are_never_negative_are_not_prices(read):
    assert_allclose(read(table("Date,RF", "{d:%Y-%m-%d},0.{serial}")).iloc[0], 0.45293)


def test_a_file_past_the_limit_is_refused_before_it_is_unpacked(read, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 20_000_000)
    with pytest.raises(ValueError, match="over 20 MB"):
        read(gzip.compress(b"1\n" * 20_000_000, 1))
