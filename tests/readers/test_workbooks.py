import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose

import jaxsv

DATES = pd.bdate_range("2024-01-02", periods=40, name="Date")
STEPS = np.random.default_rng(0).normal(size=(40, 2))
PRICES = pd.DataFrame(np.exp(STEPS.cumsum(0) / 100) * [1.2, 1200], DATES, ["Open", "Close"]).round(
    3
)
RETURNS = (100 * np.log(PRICES).diff()).iloc[1:]


def as_workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame(["Notes on the data"]).to_excel(
            book, sheet_name="Notes", index=False, header=False
        )
        PRICES[::-1].to_excel(book, sheet_name="Prices", startrow=2, startcol=1)
        book.sheets["Prices"]["A1"] = "Daily prices"


def as_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("prices.csv", PRICES.to_csv())


def as_old_workbook(path):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Prices")
    for spot, row in enumerate([["Date", *PRICES], *PRICES.itertuples()]):
        for column, value in enumerate(row):
            sheet.write(spot, column, value, style if column == 0 else xlwt.XFStyle())
    book.save(path)


WRITERS = {
    "a.xls": as_old_workbook,
    "a.dta": lambda path: PRICES.to_stata(path, convert_dates={"Date": "td"}),
    "a.feather": lambda path: PRICES.reset_index().to_feather(path),
    "a.xlsx": as_workbook,
    "index.parquet": lambda path: PRICES.tz_localize("Asia/Tokyo").to_parquet(path),
    "column.parquet": lambda path: PRICES.reset_index().to_parquet(path),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(PRICES.to_csv().encode())),
    "a.zip": as_zip,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_returns(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    found = jaxsv.read_returns(path, columns=["Close", "Open"])
    assert_allclose(found, RETURNS[["Close", "Open"]])
    assert list(found.index) == list(RETURNS.index)
    assert jaxsv.read_returns(path).name == "Close"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="damaged"):
        jaxsv.read_returns(path)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet"])
def test_a_stored_number_is_taken_as_it_is(tmp_path, name):
    values = pd.DataFrame({"return": STEPS[:, 0].round(3)}, DATES)
    values.iloc[3] = -99
    (values.to_excel if name == "a.xlsx" else values.to_parquet)(path := tmp_path / name)
    found = jaxsv.read_returns(path, kind="returns", decimal=",", missing=-99)
    np.testing.assert_array_equal(found.dropna(), values["return"].drop(DATES[3]))


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        (PRICES**2).to_excel(book, sheet_name="A")
        PRICES.to_excel(book, sheet_name="B")
    with pytest.raises(ValueError, match=r"sheet= from: A, B"):
        jaxsv.read_returns(path)
    assert_allclose(jaxsv.read_returns(path, sheet="B"), RETURNS["Close"])


def test_tickers_name_their_closes_and_keep_their_own_holidays(tmp_path):
    prices = PRICES.set_axis(["X", "Y"], axis=1)
    prices.iloc[5, 0] = np.nan
    pd.concat({"Close": prices, "High": 2 * prices + 1}, axis=1).to_csv(path := tmp_path / "a.csv")
    found = jaxsv.read_returns(path, columns=["X", "Y"])
    assert np.isnan(found["X"].iloc[4])
    assert found["X"].iloc[5] == pytest.approx(RETURNS["Open"].iloc[4:6].sum())
    assert_allclose(found["Y"], RETURNS["Close"])
