import pytest

from jaxsv.readers.holdings import read_holdings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ASSETS = ["IBM", "AA", "7203"]


def read(tmp_path, text, name="book.csv", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_holdings(tmp_path / name, ASSETS)


@pytest.mark.parametrize(
    "text",
    [
        "IBM,1500000.5\nAA,-250000\n",
        "asset,position\r\nIBM,1500000.5\r\nAA,-2.5e5\r\n",
        "\ufeffIBM,AA\n1500000.5,-250000",
        ",IBM,AA\nbook,1500000.5,-250000\n",
        'Name,Ticker,Value\nBig Blue,IBM,"$1,500,000.50"\nAlcoa,AA,"(250,000)"\n',
        "Titel;Wert\nIBM;1.500.000,50\nAA;-250.000\n",
        "IBM\t1500000.5\nAA\t-250000\n",
    ],
)
def test_every_layout_gives_the_same_book(tmp_path, text):
    assert read(tmp_path, text).squeeze().to_dict() == {"IBM": 1500000.5, "AA": -250000}


def test_several_portfolios_percentages_and_numbered_assets(tmp_path):
    table = read(tmp_path, "asset,long,hedged\n7203,60%,60%\nAA,40%,\n", encoding="utf-16")
    assert table.to_dict() == {"long": {"7203": 0.6, "AA": 0.4}, "hedged": {"7203": 0.6, "AA": 0}}
    for text in ("IBM,2\n", "IBM\n2\n"):
        assert read(tmp_path, text).to_dict() == {"1": {"IBM": 2}}
    assert read(tmp_path, '{"IBM": 2}', "book.json").to_dict() == {"1": {"IBM": 2}}


def test_nothing_is_dropped_or_guessed_in_silence(tmp_path):
    assert list(read(tmp_path, "IBM,1\nAA,2\nGE,3\n").index) == ["IBM", "AA", "GE"]
    with pytest.warns(UserWarning, match="several rows for IBM"):
        assert read(tmp_path, "IBM,1\nAA,2\nIBM,3\n").loc["IBM", "1"] == 4
    with pytest.warns(UserWarning, match="250,000 is read as 250000"):
        read(tmp_path, 'IBM,"250,000"\nAA,2\n')
    for text, message in (("IBM,1\nAA,n/a\n", "'n/a' where"), ("GE,1\n", "none of the assets")):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, text)
