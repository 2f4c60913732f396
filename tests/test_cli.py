import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.cli import main
from tests import series

PRIORS = ["mu=Normal(0, 10)", "phi=SignedBeta(20,1.5)", "rho=SignedBeta(1,1)"]
LEVERAGE = ["--leverage", *(f"--prior={prior}" for prior in PRIORS)]


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    levels = pd.concat([pd.Series({pd.Timestamp("2015-01-01"): 0.0}), series.sp500() + 0.02])
    (100 * np.exp(levels.cumsum() / 100)).rename("Close").to_csv("prices.csv")
    return "prices.csv"


def test_fit_prints_and_writes_what_python_gives(prices, capsys, tmp_path):
    status = main(["fit", prices, *LEVERAGE, "--demean", "--plot=v.png", "--volatility=v.csv"])
    out, err = capsys.readouterr()
    fit = jaxsv.fit(series.LEVERAGE, series.sp500())
    assert status == 0
    assert "1,000 percent log returns from the prices in column 'Close'" in err
    assert f"{fit.draws['rho'].mean():.4f}" in out
    assert_allclose(pd.read_csv("v.csv")["mean"], fit.volatility()["mean"], rtol=1e-3)
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")


def test_a_fit_that_has_not_converged_has_its_own_status(prices, capsys):
    assert main(["fit", prices, *LEVERAGE, "--draws=20"]) == 3
    assert "Try draws=" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["prices.csv", "--column=Open"], "from: Close"),
        (["prices.csv", "--prior=phi=Beta(1,1)"], "should read like"),
        (["prices.csv", "--prior=phi=SignedBeta(1)"], "number of arguments"),
        (["prices.csv", "--volatility=prices.csv"], "overwrite the input"),
        (["prices.csv", "--plot=nowhere/v.png"], "Cannot write"),
        (["prices.csv", "--chains=0"], "chains must be at least 1"),
    ],
)
def test_mistakes_get_one_line(prices, capsys, arguments, message):
    assert main(["fit", *arguments]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
