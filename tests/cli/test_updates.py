"""An update is the fit of the whole corrected file, or it leaves the saved fit alone."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.cli import main

pytestmark = pytest.mark.tiny

PRICES = sp500.load()["Close"][:"2018-02-16"][-111:]
RETURNS = 100 * np.log(PRICES).diff().dropna()
OLD = PRICES[:"2018-02-02"]
SHORT = ["--chains=1", "--draws=20", "--warmup=20"]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def updated(new, *flags, old=OLD, fitting=()):
    old.to_csv("old.csv")
    new.to_csv("new.csv")
    assert main(["fit", "old.csv", "--model=sv", *SHORT, *fitting, "--save=fit.nc"]) == 3
    before = Path("fit.nc").read_bytes()
    if main(["update", "fit.nc", "new.csv", *flags, "--save=fit.nc"]) != 2:
        return jaxsv.load("fit.nc").y
    assert Path("fit.nc").read_bytes() == before
    return None


@pytest.mark.parametrize("new", [PRICES, PRICES[60:], OLD])
@pytest.mark.parametrize("day", ["2018-02-02", "2018-01-10"])
def test_a_corrected_price_is_taken(new, day):
    old = OLD * np.where(OLD.index == day, 0.97, 1)
    assert_allclose(updated(new, "--only-new", old=old), RETURNS[: new.index[-1]])


def test_a_row_that_the_vendor_adds_is_taken():
    assert_allclose(updated(PRICES, "--only-new", old=OLD.drop("2018-01-10")), RETURNS)


@pytest.mark.parametrize(
    ("new", "flags"),
    [
        (PRICES["2018-02-02":], ["--kind=prices"]),
        (PRICES["2018-02-02":], ["--kind=prices", "--only-new"]),
        (RETURNS["2018-02-05":], ["--kind=returns"]),
        (RETURNS["2018-02-05":] / 100, ["--kind=returns", "--unit=decimal"]),
        (RETURNS["2018-02-05":].rename("ret"), ["--column=ret"]),
        (PRICES.rename("Last"), ["--only-new"]),
        (
            PRICES / np.where(PRICES.index > "2018-02-14", 3, 1),
            ["--only-new", "--splits", "2018-02-15=3"],
        ),
    ],
)
def test_new_days_come_in_many_forms(new, flags):
    assert_allclose(updated(new, *flags), RETURNS)


@pytest.mark.parametrize(
    ("new", "flags", "message"),
    [
        (PRICES["2018-02-05":], ["--kind=prices"], "first new day's return is lost"),
        (PRICES["2018-02-05":], ["--kind=prices", "--only-new"], "first new day's return is lost"),
        (RETURNS["2018-02-05":] / 100, ["--kind=returns"], "times the size"),
        (RETURNS["2018-02-05":][:1] / 100, ["--kind=returns"], "--unit percent or --unit decimal"),
        (RETURNS["2018-02-13":], ["--kind=returns"], "Give the days between"),
        (RETURNS["2018-02-05":].rename("MSFT"), ["--kind=returns"], "--column MSFT"),
        (RETURNS / 100, ["--kind=returns", "--only-new"], "differ from the fit's"),
        (PRICES / np.where(PRICES.index > "2018-02-14", 3, 1), ["--only-new"], "2018-02-15=3"),
    ],
)
def test_what_may_be_wrong_leaves_the_file_alone(capsys, new, flags, message):
    assert updated(new, *flags) is None
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_a_demeaned_fit_needs_days_that_show_its_mean():
    assert updated(PRICES["2018-02-02":], "--kind=prices", fitting=["--demean"]) is None
    found = updated(PRICES["2018-02-01":], "--kind=prices", "--only-new", fitting=["--demean"])
    assert_allclose(found, RETURNS - RETURNS[:"2018-02-02"].mean())


@pytest.mark.parametrize("new", [OLD, OLD[:-5]])
def test_the_window_holds_with_no_new_days(new):
    assert_allclose(updated(new, "--only-new", "--window=90"), RETURNS[:"2018-02-02"][-90:])


@pytest.mark.costly
def test_assets_that_leave_are_named_and_new_ones_bring_their_history(capsys):
    table = pd.DataFrame(
        {
            name: PRICES.to_numpy()[::way] ** power
            for name, way, power in (("a", 1, 1), ("b", -1, 1), ("c", -1, 2))
        },
        PRICES.index,
    )
    table[["a", "b"]][:-3].to_csv("old.csv")
    table[["a", "c"]].to_csv("new.csv")
    assert main(["fit", "old.csv", "--model=bekk", *SHORT, "--save=fit.nc"]) == 3
    capsys.readouterr()
    words = ["new.csv", "--only-new", "--assets=all", "--save=fit.nc", "--json"]
    assert main(["update", "fit.nc", *words]) == 3
    assert "y lacks b" in json.loads(capsys.readouterr().out)["warnings"][0]
    assert_allclose(jaxsv.load("fit.nc").y, 100 * np.log(table[["a", "c"]]).diff().dropna())
