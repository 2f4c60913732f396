"""The command where things go wrong, on a saved fit that has not converged."""

import errno
import io
import os
import sys

import numpy as np
import pandas as pd
import pytest

import jaxsv
from jaxsv.cli import main
from jaxsv.cli.advice import in_flags
from tests import series
from tests.made_up import fit_at


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = series.sp500()[-30:].rename("日経")
    x = pd.DataFrame({"a": np.arange(30.0), "b": np.arange(30.0) % 2}, y.index)
    params = {"mu": -30.0, "phi": 0.5, "sigma": 0.1, "coef": [1.0, 10.0]}
    fit_at(jaxsv.SV(regressors=2), params, y, -30.0, x).save("fit.nc")


@pytest.mark.parametrize(
    "arguments",
    [
        ["forecast", "fit.nc", "--draws=1000"],
        ["forecast", "fit.nc", "--demean"],
        ["forecast", "fit.nc", "--model=sv"],
        ["compare", "fit.nc", "fit.nc", "--column=X"],
        ["fit", "fit.nc", "--seed=1"],
        ["fit", "fit.nc", "--plot-kind=trace"],
    ],
)
def test_a_flag_with_no_effect_on_a_saved_fit_is_an_error(arguments, capsys):
    assert main(arguments) == 2
    assert f"{arguments[-1].split('=')[0]} would have no effect" in capsys.readouterr().err


def test_future_regressors_come_from_flags_or_a_file(tmp_path, capsys):
    assert main(["forecast", "fit.nc", "--steps=2"]) == 2
    assert "--future a=0 b=0" in capsys.readouterr().err
    (tmp_path / "x.csv").write_text("date,b,a\n2019-01-03,1,3\n2019-01-02,1,2\n")
    for future in (["b=1", "a=2,3"], ["x.csv"]):
        assert main(["forecast", "fit.nc", "--steps=2", "--csv=f.csv", "--future", *future]) == 3
        assert pd.read_csv("f.csv")["return mean"].tolist() == pytest.approx([12, 13])


def test_a_write_that_fails_costs_neither_the_results_nor_the_older_file(
    tmp_path, monkeypatch, capsys
):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "old.nc").write_text("older")
    monkeypatch.setattr(os, "fsync", fail)
    assert main(["fit", "fit.nc", "--save=old.nc"]) == 2
    out, err = capsys.readouterr()
    assert "coef[b]" in out
    assert "could not write old.nc: No space left on device. The older file is kept." in err
    assert (tmp_path / "old.nc").read_text() == "older"


def test_a_closed_pipe_keeps_the_status(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["fit", "fit.nc"]) == 3


def test_a_terminal_that_is_not_unicode(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
    assert main(["fit", "fit.nc"]) == 3
    assert rb"2 \xd7 10 draws" in raw.getvalue()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_plots_of_a_saved_fit(tmp_path):
    assert main(["plot", "fit.nc", "--kind", "volatility", "trace", "--plot=a.png"]) == 3
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [
        "a-trace.png",
        "a-volatility.png",
    ]
    assert main(["plot", "fit.nc", "--kind=log_weights", "--plot=a.png"]) == 2
    assert main(["plot", "fit.nc", "--kind=correlation", "--plot=a.png"]) == 2


@pytest.mark.parametrize(
    ("message", "flags"),
    [
        ("with dayfirst=True or dayfirst=False.", "with --dayfirst or --no-dayfirst."),
        ("use missing=-1.5 or kind='returns'.", "use --missing -1.5 or --kind returns."),
        ("in date_format='%d.%m', or dates=False.", "in --date-format '%d.%m', or --no-dates."),
        ("Try draws=2000 and a longer warmup.", "Try --draws 2000 and a longer --warmup."),
        ("with column=, or columns=.", "with --column, or --columns."),
        ("of SV(in_mean='sd', ar=1)", "of SV(in_mean='sd', ar=1)"),
    ],
)
def test_advice_is_in_flags(message, flags):
    assert in_flags(message) == flags
