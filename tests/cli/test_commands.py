import io
import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.cli import main
from jaxsv.cli.output import as_csv
from tests import series

pytestmark = pytest.mark.optimised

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
    assert "Try --draws " in capsys.readouterr().out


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


@pytest.mark.costly
def test_a_saved_fit_forecasts_and_compares(prices, capsys):
    assert main(["fit", prices, *LEVERAGE, "--save=fit.nc", "--json"]) == 0
    fit, printed = jaxsv.load("fit.nc"), json.loads(capsys.readouterr().out)
    assert printed["summary"]["rho"]["mean"] == pytest.approx(fit.draws["rho"].mean())
    assert main(["forecast", "fit.nc", "--steps=3", "--json", "--csv=f.csv", "--plot=f.svg"]) == 0
    expected = fit.forecast(3).value_at_risk(horizon=3)
    assert json.loads(capsys.readouterr().out)["risk"]["3"]["value_at_risk"] == expected
    assert pd.read_csv("f.csv")["value_at_risk"].iloc[-1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_compare_and_backtest(prices, capsys):
    assert (
        main(["compare", prices, "--models", "garch", "sv+leverage", "--json", "--plot=c.png"]) == 0
    )
    assert list(json.loads(capsys.readouterr().out)["comparison"]) == ["sv+leverage", "garch"]
    assert main(["backtest", prices, "--window=950", "--json", "--csv=b.csv", "--plot=b.png"]) == 0
    summary = json.loads(capsys.readouterr().out)["summary"]
    table = pd.read_csv("b.csv")
    assert (summary["days"], summary["breaches"]) == (
        50,
        (table["return"] < -table["value_at_risk"]).sum(),
    )


def test_simulate_writes_what_python_gives(capsys):
    params = {"omega": 0.1, "alpha": 0.1, "gamma": 0.8}
    assert (
        main(
            ["simulate", "--model=garch", "-n=5", *(f"--param={k}={v}" for k, v in params.items())]
        )
        == 0
    )
    expected = jaxsv.simulate(jax.random.key(0), jaxsv.GARCH(), params, 5).y
    assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))["y"], expected, rtol=1e-5)


def test_labels_stay_text():
    table = pd.DataFrame([[-1.5]], ["@row"], pd.MultiIndex.from_tuples([("=1+1", "mean")]))
    assert as_csv(table).splitlines() == [",'=1+1 mean", "'@row,-1.5"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "prices.csv", "--level=99"], "level is a probability"),
        (["forecast", "prices.csv", "--weights", "1", "2"], "must be 1 finite"),
        (["fit", "prices.csv", "--model=garch", "--leverage"], "has no option --leverage"),
        (["compare", "prices.csv", "--models", "sv+fat"], "'fat' is none of"),
        (["backtest", "prices.csv", "--window=5000"], "leaves none"),
        (["simulate", "--param=mu=0"], "lacks phi, sigma"),
        (["simulate", "--param=mu=zero"], "should read like"),
    ],
)
def test_the_other_commands_name_mistakes(prices, capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_update_takes_the_new_days_of_a_file_that_has_grown(prices, capsys):
    table = pd.read_csv(prices, index_col=0)
    table[:-3].to_csv("old.csv")
    assert main(["fit", "old.csv", *LEVERAGE, "--demean", "--save=fit.nc"]) == 0
    assert main(["update", "fit.nc", prices]) == 2
    assert "overlap or go back. Give only the days after the fit's last, or say --only-new" in (
        capsys.readouterr().err
    )
    for _ in range(2):  # the second has nothing to add
        assert main(["update", "fit.nc", prices, "--only-new", "--save=fit.nc"]) == 0
        y = series.sp500()
        assert_allclose(jaxsv.load("fit.nc").y, y - y[:-3].mean(), atol=1e-9)
    (table**2).to_csv("other.csv")
    assert main(["update", "fit.nc", "other.csv", "--only-new"]) == 2
    assert "differ from the fit's" in capsys.readouterr().err


def test_a_model_of_one_series_fits_each_column(prices, capsys):
    pd.DataFrame({"A": series.sp500(), "B/C": -series.sp500()}).to_csv("two.csv")
    assert main(["fit", "two.csv", "--columns=all", *LEVERAGE, "--save=fit.nc", "--csv=s.csv"]) == 0
    table = pd.read_csv("s.csv", index_col=["series", "parameter"])["mean"]
    assert table["A", "rho"] < -0.6 < 0.6 < table["B/C", "rho"]
    assert jaxsv.load("fit-B-C.nc").draws["rho"].mean() == pytest.approx(table["B/C", "rho"], 1e-5)


@pytest.mark.costly
def test_regressors_come_from_named_columns(prices, capsys):
    x = pd.Series(np.arange(1000) % 5 == 0, series.sp500().index, float)
    y = (series.sp500() + 3 * x).mask(np.arange(1000) >= 995)
    pd.DataFrame({"Close": np.exp(y.cumsum() / 100), "monday": x})[::-1].to_csv("x.csv")
    assert main(["forecast", "x.csv", "--regressors=monday", "--steps=5", "--csv=f.csv"]) == 0
    assert_allclose(pd.read_csv("f.csv")["return mean"], [3, 0, 0, 0, 0], atol=0.2)


def test_too_many_lags_are_refused_before_they_are_laid_out(prices, capsys, monkeypatch):
    monkeypatch.setattr(jaxsv.Model, "prepare", None)
    for command in ("fit", "backtest"):
        assert main([command, prices, "--ar=600"]) == 2
        assert "600 coefficients need" in capsys.readouterr().err
