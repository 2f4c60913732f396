import pandas as pd
import pytest

from jaxsv.readers.holdings import Reading, read_holdings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ASSETS = ["IBM", "AA", "7203"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, role="positions", encoding="utf-8", **options):
        path = tmp_path / ("book.json" if text.startswith(("{", "[")) else "book.csv")
        path.write_bytes(text.encode(encoding))
        return read_holdings(path, ASSETS, Reading(role, **options)).amounts

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "IBM,1500000.5\nAA,-250000\n",
        "asset,position\r\nIBM,1500000.5\r\nAA,-2.5e5\r\n",
        "\ufeffIBM,AA\n1500000.5,-250000",
        ",IBM,AA\nvalue,1500000.5,-250000\n",
        'Ticker,Market Value (USD)\nIBM,"$1,500,000.50"\nAA,"(250,000)"\n',
        "Titel;Wert\nIBM;1.500.000,50\nAA;-250.000\n",
        "IBM\t1500000.5\nAA\t-250000\n",
        "Side,Ticker,Value,Ccy\nLong,IBM,1500000.5,USD\nSHORT,AA,250000,USD\n",
        "Ticker,Side,Value\nIBM,Buy,1500000.5\nAA,Sell,-250000\n",
        "Ticker,Value\nIBM,1000000\nAA,-250000\n\nIBM,500000.5\n",
        '{"IBM": 1500000.5, "AA": -250000}',
    ],
)
def test_every_layout_gives_the_same_book(read, text):
    assert read(text).squeeze().to_dict() == {"IBM": 1500000.5, "AA": -250000}


def test_several_portfolios_percentages_and_numbered_assets(read):
    table = read("asset,long,hedged\n7203,60%,60%\nAA,40%,0\n", "weights", "utf-16")
    assert table.to_dict() == {"long": {"7203": 0.6, "AA": 0.4}, "hedged": {"7203": 0.6, "AA": 0}}
    assert read("Ticker,Weight (%)\nIBM,60\nAA,40\n", "weights").squeeze().tolist() == [0.6, 0.4]
    for text in ("IBM,2\n", "IBM\n2\n", '{"IBM": 2}'):
        assert read(text).to_dict() == {"1": {"IBM": 2}}


@pytest.mark.parametrize(
    "text",
    [
        "Date,Ticker,Value\n2024-01-02,IBM,1\n2024-01-02,AA,2\n2024-01-15,IBM,3\n",
        "Date,IBM,AA\n2024-01-02,1,2\n2024-01-15,3,0\n",
        "Ticker,01/02/2024,01/15/2024\nIBM,1,3\nAA,2,0\n",
        '{"2024-01-02": {"IBM": 1, "AA": 2}, "2024-01-15": {"IBM": 3}}',
    ],
)
def test_every_layout_gives_the_same_dates(read, text):
    table = read(text).squeeze().unstack(fill_value=0)
    assert list(table.index) == list(pd.to_datetime(["2024-01-02", "2024-01-15"]))
    assert table[["IBM", "AA"]].to_numpy().tolist() == [[1, 2], [3, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Ticker,Shares\nIBM,2500\n", "'Shares' does not stand for money"),
        ("Ticker,Qty,Price\nIBM,2500,100\n", "'Qty' does not stand for money"),
        ("Ticker,Value ($m)\nIBM,2.5\n", "does not stand for money in full"),
        ("Ticker,Weight\nIBM,0.5\n", "'Weight' does not stand for money"),
        ("Ticker,Anzahl\nIBM,2500\n", "'Anzahl' is not known to mean positions"),
        ("Ticker,Value,Delta\nIBM,2500,0.5\n", "'Delta' is not known"),
        ("Ticker,Type,Value\nIBM,Put,2500\n", "'Type' has no numbers"),
        ("Ticker,Side,Value\nIBM,Flat,2500\n", "neither Long nor Short"),
        ("Ticker,Side,Value\nIBM,Long,-2500\n", "long, and its number is negative"),
        ("Ticker,Currency,Value\nIBM,USD,1\nAA,JPY,2\n", "currencies 'JPY', 'USD'"),
        ("IBM,$1\nAA,¥2\n", "currencies 'JPY', 'USD'"),
        ("Ticker,Value (EUR)\nIBM,USD 1\n", "currencies 'EUR', 'USD'"),
        ("Ticker;Value\nIBM;250.000\nAA;-250.000\n", "decimals or thousands"),
        ("Ticker,Value\nIBM,1\nAA,\n", "AA has '' for a number"),
        ("IBM,1\nAA,n/a\n", "AA has 'n/a'"),
        ("IBM,1\nAA,1.5m\n", "AA has '1.5m'"),
        ("IBM,1\nAA,1.5 b\n", "AA has '1.5 b'"),
        ("IBM,5%\nAA,3%\n", "Percentages cannot stand for money"),
        ("IBM,1\n,900\nAA,2\n", "A row has no asset"),
        ("IBM,1\nAA,2\nTotal,3\n", "'Total' is not one of the assets"),
        ("GE,1\nIBM,2\n", "'GE' is not one of the assets"),
        ("GE,1m\nIBM,2\n", "'1m' is not known"),
        ("IBM,GE\n1,2\n", "'GE' is not one of the assets"),
        ("GE,1\n", "none of the assets"),
        ("Date,IBM\n01/02/2024,1\n", "dayfirst=True or"),
        ('{"IBM": 1, "AA": null}', "a number for each asset"),
        ('{"IBM": true}', "a number for each asset"),
        ('{"IBM": 1, "IBM": 2}', "twice"),
        ("{}", "a number for each asset"),
        ("[1]", "a number for each asset"),
    ],
)
def test_nothing_is_dropped_or_guessed(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_options_settle_what_is_open(read):
    assert read("Ticker;Value\nIBM;250.000\n", decimal=",").squeeze() == 250_000
    assert read("Ticker,Shares,Book\nIBM,25,2500\n", portfolio="Book").squeeze() == 2500
    with pytest.raises(ValueError, match="looks like a percentage or money"):
        read("Ticker,Weight\nIBM,60\nAA,40\n", "weights")
