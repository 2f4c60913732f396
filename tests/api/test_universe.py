"""Assets that list late or vanish, in a backtest and in an update."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import jaxsv
from jaxsv.cli import main

pytestmark = [pytest.mark.tiny, pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")]

DAYS = pd.bdate_range("2020-01-01", periods=120)
SHOCKS = np.random.default_rng(0).normal(size=(120, 5))
Y = pd.DataFrame(SHOCKS[:, :4] + SHOCKS[:, 4:], DAYS, list("abcd"))
Y.iloc[:65, 2] = Y.iloc[25:, 1] = Y.iloc[:117, 3] = np.nan


@pytest.mark.filterwarnings("ignore:Missing returns")
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(jaxsv.BEKK(), marks=pytest.mark.costly),
        pytest.param(jaxsv.MSV(), marks=pytest.mark.slow),
        pytest.param(jaxsv.FactorSV(factors=1), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_backtest_is_that_of_the_assets_that_each_window_has(model):
    def run(y):
        held = {name: weights[name] for name in y}
        return jaxsv.backtest(model, y, window=60, refit=20, horizon=3, weights=held, draws=100)

    weights = {"a": 0.4, "b": 0.3, "c": 0.2, "d": 0.1}
    with pytest.warns(UserWarning, match="fewer than 10 returns of b, c, d"):
        past = run(Y)
    for names, days in ((["a", "b"], slice(0, 20)), (["a", "c"], slice(20, 60))):
        part = Y[names].copy() if days.start else Y[names][:80].copy()
        part.iloc[:20] = Y.iloc[:20, :2].to_numpy()  # for a first window that is not compared
        alone, spots = run(part), Y.columns.get_indexer(names)
        judged = slice(days.start, days.stop - 2)
        assert_frame_equal(past.table[judged], alone.table[judged])
        assert_array_equal(
            past.covariance[judged][..., spots[:, None], spots], alone.covariance[judged]
        )
        assert np.isnan(past.covariance[days]).sum((2, 3)).min() == 12
        assert past.left_out[days].drop(columns=names).all(axis=None)
        realized = np.tile(np.eye(4) + 1, (60, 1, 1))
        own = alone.loss(realized[: len(alone.table), :2, :2])
        assert_allclose(past.loss(realized)[judged], own[judged])
    # c joins within this horizon, but was not in the portfolio at its start.
    assert past.table["return"].iloc[19] == pytest.approx(0.4 * Y["a"][79:82].sum())


def test_too_few_assets_in_a_window_are_named():
    with pytest.raises(ValueError, match=r"2020-03-24, 2 of the 4 assets .* factors=2 is too many"):
        jaxsv.backtest(jaxsv.FactorSV(factors=2), Y, window=60)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(jaxsv.BEKK(), marks=pytest.mark.costly),
        pytest.param(jaxsv.FactorSV(factors=1), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_an_update_with_other_assets_is_a_fit_of_them(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts = {"chains": 1, "warmup": 50, "draws": 50}
    jaxsv.fit(model, Y[["b", "a"]][:80], **counts).save("fit.nc")
    with pytest.warns(UserWarning, match=r"leaves out b \(0\), d \(3\)"):
        new = jaxsv.load("fit.nc").update(Y, window=80, assets="all")
    fresh = jaxsv.fit(model, Y[["a", "c"]][40:], **counts)
    assert_frame_equal(new.y, fresh.y, check_freq=False)
    jax.tree.map(assert_array_equal, new.records, fresh.records)

    Y.to_csv("y.csv")
    words = ["update", "fit.nc", "y.csv", "--kind=returns", "--only-new", "--window=80"]
    assert main([*words, "--assets", "c", "a", "--save=new.nc"]) in (0, 3)
    assert "y lacks b, which the new fit leaves out" in capsys.readouterr().err
    assert_frame_equal(jaxsv.load("new.nc").y, fresh.y, check_freq=False, check_names=False)
