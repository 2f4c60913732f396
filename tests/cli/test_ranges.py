"""The command's default model takes the range from a file that has one."""

import numpy as np
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.cli import main

PRICES = sp500.load().iloc[-200:]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", ["fit", "forecast", "backtest"])
@pytest.mark.parametrize(
    ("table", "flags", "realized", "said"),
    [
        (PRICES, [], "range", "--no-range leaves"),
        (PRICES, ["--no-range"], False, "recommended"),
        (PRICES[["Close"]], [], False, "recommended"),
        (PRICES.assign(Low=PRICES["High"]), [], False, "using the closes alone"),
        (PRICES, ["--leverage"], False, ""),
        (PRICES, ["--leverage", "--range"], "range", "199 ranges"),
        (PRICES, ["--model=garch", "--range"], True, "199 ranges"),
    ],
)
def test_what_is_chosen_and_said(monkeypatch, capsys, command, table, flags, realized, said):
    def stop(model, y, **given):
        assert model.realized == realized
        assert (given["realized"] is not None) == bool(realized)
        raise KeyboardInterrupt

    for name in ("fit", "backtest"):
        monkeypatch.setattr(jaxsv, name, stop)
    table.to_csv("p.csv")
    assert main([command, "p.csv", *flags]) == 130
    assert said in capsys.readouterr().err


def test_a_range_that_is_asked_for_must_be_there(capsys):
    PRICES[["Close"]].to_csv("p.csv")
    assert main(["fit", "p.csv", "--range"]) == 2
    assert "No columns have the highs" in capsys.readouterr().err


def test_only_the_rivals_that_take_the_range_get_it(capsys):
    PRICES.to_csv("p.csv")
    assert main(["backtest", "p.csv", "--models", "har", "ewma", "--loss", "qlike"]) == 0
    assert "by the QLIKE loss" in capsys.readouterr().out


@pytest.mark.costly
def test_an_update_carries_the_range_on_and_judges_a_tick_by_the_fits_own_days():
    PRICES.iloc[:-3].to_csv("p.csv")
    assert main(["fit", "p.csv", "--draws=100", "--warmup=100", "--save=fit.nc"]) in (0, 3)
    prices = PRICES.copy()
    prices.iloc[-3, 2] /= 10
    prices.to_csv("all.csv")
    prices.iloc[-4:].to_csv("new.csv")
    prices.iloc[-4:][["Adj Close"]].to_csv("bare.csv")
    right = jaxsv.read_ranges("all.csv")
    assert np.isnan(right.iloc[-3])
    for words in (["new.csv"], ["all.csv", "--only-new"], ["bare.csv"]):
        assert main(["update", "fit.nc", *words, "--kind=prices", "--save=later.nc"]) in (0, 3)
        right.iloc[-3:] *= np.nan if words == ["bare.csv"] else 1
        assert_allclose(jaxsv.load("later.nc").realized, right)
