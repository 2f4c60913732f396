import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxsv import read_returns

DATES = pd.bdate_range("2024-01-02", periods=60)
PRICES = (980 * np.exp(np.random.default_rng(0).normal(0.003, 0.01, 60).cumsum())).round(2)
RETURNS = 100 * np.diff(np.log(PRICES))


def table(head="Date,Close", row="{d:%Y-%m-%d},{p}", order=1, tail=""):
    rows = [
        row.format(d=d, p=p, comma=str(p).replace(".", ","), serial=d.toordinal() - 693594)
        for d, p in zip(DATES, PRICES, strict=True)
    ]
    return "\n".join([*filter(None, [head]), *rows[::order], tail])


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_returns(path, **options)

    return write_and_read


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


def test_a_long_suspension_is_missing_and_not_one_move(read):
    prices = pd.Series(PRICES, DATES, name="Close").mask((DATES.month == 2) & (DATES.day < 25))
    assert_allclose(read(prices.to_csv()), 100 * np.log(prices).diff()[1:])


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
