import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.cli import main
from tests import series
from tests.made_up import fit_at

pytestmark = pytest.mark.tiny

Y = series.sp500().iloc[-300:]
PAIR = pd.DataFrame({"a": Y, "b": 0.5 * Y + Y.to_numpy()[::-1]})
BACKTEST = ["backtest", "pair.csv", "--columns", "all", "--window", "200"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PAIR.to_csv("pair.csv")
    (tmp_path / "books.csv").write_text("asset,long,hedged\nb,1e6,-1e6\na,2e6,2e6\n")


def printed(capsys, *words):
    assert main([*words, "--json"]) in (0, 3)
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "words",
    [
        ["--positions", "2e6", "-1e6"],
        ["--positions", "b=-1e6", "a=2e6"],
        ["--positions", "books.csv", "--portfolio", "hedged"],
    ],
)
def test_positions_go_in_order_by_name_or_from_a_file(capsys, words):
    found = printed(capsys, *BACKTEST, "--model", "historical", "--unit", "percent", *words)
    past = jaxsv.backtest(jaxsv.Historical(), PAIR, window=200, positions=[2e6, -1e6], unit="%")
    assert_allclose(
        pd.DataFrame(found["days"]).loc["value_at_risk"].astype(float), past.table["value_at_risk"]
    )
    assert (found["assets"], found["as_of"], found["risk_unit"]) == (
        ["a", "b"],
        "2018-12-31",
        "money",
    )


def test_a_comparison_at_each_level_and_for_each_book(capsys, tmp_path):
    words = [
        "--models",
        "ewma",
        "ewma+decay=0.8",
        "historical",
        "--positions",
        "books.csv",
        "--unit=%",
    ]
    found = printed(
        capsys, *BACKTEST, *words, "--level", "0.99", "0.95", "--plot=d.png", "--csv=d.csv"
    )
    models = {
        "ewma": jaxsv.EWMA(),
        "ewma+decay=0.8": jaxsv.EWMA(0.8),
        "historical": jaxsv.Historical(),
    }
    settings = {"window": 200, "positions": [2e6, -1e6], "unit": "%", "level": 0.95}
    table = jaxsv.compare(
        {name: jaxsv.backtest(own, PAIR, **settings) for name, own in models.items()}
    )
    assert [(case["portfolio"], case["level"]) for case in found["cases"]][-1] == ("hedged", 0.95)
    for name, row in found["cases"][-1]["comparison"].items():
        assert row["difference"] == pytest.approx(table.loc[name, "difference"])
    assert len(pd.read_csv("d.csv")) == 12
    assert (tmp_path / "d.png").exists()


@pytest.mark.costly
def test_a_forecasts_json_stands_alone(capsys):
    params = {"omega": [0.1, 0.2], "omega_corr": [0.4], "a": [0.3, 0.2], "b": [0.9, 0.9]}
    (fit := fit_at(jaxsv.BEKK(assets=2), params, PAIR, np.array([1, 0.5, 2]))).save("fit.nc")
    words = ["--positions", "books.csv", "--portfolio=hedged", "--unit=%", "--contributions"]
    words += ["--given", "a=-2", "--steps=2", "--per-year=252", "--plot=fan.png"]
    found = printed(capsys, "forecast", "--level", "0.99", "0.975", "fit.nc", *words)
    risk = fit.forecast(2, given={"a": -2}).risk(0.975, 2, positions=[2e6, -1e6], unit="%")
    assert found["risk_by_level"]["0.975"]["2"] == pytest.approx(risk.iloc[0].to_dict())
    parts = pd.DataFrame(found["contributions"]["0.975"]).T
    assert parts["expected_shortfall"].sum() == pytest.approx(risk["expected_shortfall"].iloc[0])
    assert found["dates"] == ["2019-01-01", "2019-01-02"]
    assert (found["holdings"], found["given"]) == ({"a": 2e6, "b": -1e6}, {"a": -2})
    assert "at most 10 times" in found["note"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--model=ewma", "--weights", "z=1"], "weights has 'z'"),
        (["--model=ewma", "--weights", "a=1", "2"], "pairs such as a=0.5"),
        (["--model=ewma", "--weights", "absent.csv"], "absent.csv: No such file"),
        (["--model=ewma", "--positions", "1", "1"], "Give --unit '%' or --unit decimal"),
        (["--model=ewma", "--weights=books.csv", "--csv=books.csv"], "overwrite the input"),
        (["--model=ewma", "--leverage"], "no option --leverage"),
        (["--decay=0.9"], "no option --decay"),
        (["--models", "sv", "ewma", "--leverage"], "--leverage would have no effect"),
        (["--models", "sv", "ewma", "--against", "gjr"], "--against must be"),
    ],
)
def test_mistakes_get_one_line(capsys, words, message):
    assert main([*BACKTEST, *words]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
