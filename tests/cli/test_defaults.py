"""What a scheduled job gets with no flags to spare."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxsv
from jaxsv.cli import choices, holdings, main
from jaxsv.cli.parser import parse
from jaxsv.inputs import scenarios
from jaxsv.inputs.observations import Observations
from jaxsv.inputs.units import log_return_of, unit_of, with_unit
from tests import series

Y = series.sp500().iloc[-300:]
PAIR = pd.DataFrame({"a": Y, "b": 0.5 * Y + Y.to_numpy()[::-1]})
BEST = jaxsv.SV(leverage=True, errors="johnson", constant=True)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", ["fit", "forecast", "backtest"])
@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ([], BEST),
        (["--draws=50", "--column=a"], BEST),
        (["--model=sv"], jaxsv.SV()),
        (["--errors=normal"], jaxsv.SV()),
        (["--leverage"], jaxsv.SV(leverage=True)),
        (["--model=garch"], jaxsv.GARCH()),
    ],
)
def test_no_model_flag_means_the_recommended_model(capsys, command, flags, model):
    options = parse([command, "p.csv", *flags])
    assert (
        choices.settled(options, choices.model_to_fit(options), Observations(PAIR["a"], None))
        == model
    )
    assert ("recommended" in capsys.readouterr().err) == (model == BEST)


@pytest.mark.parametrize(("unit", "size"), [("%", 1), ("decimal", 0.01), ("bp", 100)])
@pytest.mark.parametrize("words", [["a=-5%"], ["signs.csv"], ["heading.csv"]])
def test_a_scenarios_percentage_is_in_the_fits_unit(tmp_path, words, unit, size):
    (tmp_path / "signs.csv").write_text("asset,shock\na,-5%\n")
    (tmp_path / "heading.csv").write_text("asset,Shock (%)\na,-5\n")
    options = parse(["forecast", "fit.nc", "--given", *words])
    assert holdings.scenario(options, with_unit(size * PAIR, unit))["a"] == pytest.approx(-5 * size)
    with pytest.raises(ValueError, match="known unit"):
        holdings.scenario(options, size * PAIR)


@pytest.mark.parametrize("step", ["D", "ME"])
@pytest.mark.parametrize(("unit", "size"), [("%", 1), ("decimal", 0.01), ("bp", 100)])
def test_a_unit_that_the_data_contradict_is_an_error(step, unit, size):
    y = size * series.sp500().resample(step).sum(min_count=1).dropna()
    assert log_return_of(unit, y) == pytest.approx(0.01 / size)
    for other in {"%", "decimal", "bp"} - {unit}:
        with pytest.raises(ValueError, match="a typical return would be"):
            log_return_of(other, y)
        y.attrs["unit"] = other
        assert unit_of(y) is None


def test_a_book_by_date_is_followed_and_its_money_keeps_its_digits(tmp_path, capsys):
    PAIR.assign(b=PAIR["b"].mask(PAIR.index == "2018-12-20")).to_csv("pair.csv")
    rows = ["2018-12-03,a,Long,123456789", "2018-12-14,a,Long,5e8", "2018-12-14,b,Short,4e8"]
    (tmp_path / "book.csv").write_text("\n".join(["Date,Ticker,Side,Value", *rows]))
    words = ["--columns=all", "--model=ewma", "--positions=book.csv", "--unit=%", "--csv=d.csv"]
    assert main(["backtest", "pair.csv", *words, "--json"]) == 0
    assert "b on 1 day, from 2018-12-20" in json.loads(capsys.readouterr().out)["warnings"][0]
    found, growth = pd.read_csv("d.csv", index_col=0)["return"], np.expm1(PAIR / 100)
    assert found.index[0] == "2018-12-04"
    assert found["2018-12-14"] == pytest.approx(123456789 * growth["a"]["2018-12-14"], abs=0.001)
    assert found["2018-12-17"] == pytest.approx(growth.loc["2018-12-17"] @ [5e8, -4e8], abs=0.001)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_failed_save_is_an_error_and_no_crash():
    """Python 3.12 crashed as it collected the error, and with it a view of the file's bytes."""
    script = (
        "import gc, resource, jaxsv\n"
        "from tests.made_up import fit_at; from tests.series import sp500\n"
        "fit = fit_at(jaxsv.SV(), {'mu': 0, 'phi': 0.9, 'sigma': 0.2}, sp500(), 0.0)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, -1))\n"
        "try: fit.save('fit.nc')\n"
        "except OSError as error: error.cycle = error; print(error.strerror)\n"
        "gc.collect()"
    )
    setup = f"import sys; sys.path[:0] = {sys.path!r}\n"
    run = subprocess.run([sys.executable, "-c", setup + script], capture_output=True, text=True)
    assert (run.returncode, run.stdout.strip(), run.stderr) == (0, "File too large", "")


@pytest.mark.parametrize(
    "text",
    [
        "Date,a,b\n2020-03-10,4.5,\n2020-03-09,-7,-8.25\n",
        "date,asset,return\n2020-03-09,a,-7\n2020-03-09,b,-8.25\n2020-03-10,a,4.5\n",
    ],
)
def test_a_scenarios_file_may_have_several_dates(tmp_path, text):
    (path := tmp_path / "week.csv").write_text(text)
    given = holdings.scenario(parse(["forecast", "fit.nc", "--given", str(path)]), PAIR)
    np.testing.assert_array_equal(scenarios.as_given(given, PAIR, 2), [[-7, -8.25], [4.5, np.nan]])


@pytest.mark.parametrize(
    ("words", "factors"),
    [
        (["backtest", "--columns", "all"], 2),
        (["forecast", "--weights", "s0=1", "s1=-1"], 2),
        (["forecast", "--columns", "s0", "s1", "--positions", "5", "-5"], 1),
        (["fit", "--model", "factor"], 2),
    ],
)
def test_a_book_gets_the_recommended_factor_model(tmp_path, monkeypatch, capsys, words, factors):
    def stop(model, y, **given):
        assert model == jaxsv.FactorSV(factors=factors)
        raise KeyboardInterrupt

    for name in ("fit", "backtest"):
        monkeypatch.setattr(jaxsv, name, stop)
    prices = 100 * np.exp(np.random.default_rng(0).normal(size=(300, 7)).cumsum(0) / 100)
    table = pd.DataFrame(prices, pd.bdate_range("2020", periods=300, name="Date"))
    table.add_prefix("s").to_csv(path := tmp_path / "book.csv")
    assert main([words[0], str(path), *words[1:]]) == 130
    assert "using the recommended FactorSV" in capsys.readouterr().err


def test_a_space_in_a_files_name_does_not_make_a_book(tmp_path):
    (path := tmp_path / "my book.csv").write_text("a,5\n")
    assert choices.model_to_fit(parse(["forecast", "p.csv", "--positions", str(path)])) == BEST
