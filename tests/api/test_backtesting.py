import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from jaxsv import priors
from tests import assets, series

pytestmark = pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
Y = series.sp500().iloc[-70:]


def fixed(params):
    return {name: priors.Fixed(value) for name, value in params.items()}


@pytest.mark.costly
def test_altering_the_future_changes_no_forecast():
    model = jaxsv.SV(leverage=True, ar=1)
    settings = {"window": 55, "refit": 4, "horizon": 2, "draws": 200}
    first = jaxsv.backtest(model, Y, **settings)
    for cut in (59, 61):  # the day of a fit, and one between fits
        second = jaxsv.backtest(model, Y.where(np.arange(70) < cut, 5 * Y + 1), **settings)
        made = ["volatility", "value_at_risk", "expected_shortfall", "ess"]
        known = cut - 54
        assert_frame_equal(
            first.table[made].iloc[:known], second.table[made].iloc[:known], check_exact=True
        )
        assert first.table["volatility"].iloc[known] != second.table["volatility"].iloc[known]
    assert first.table["return"].iloc[0] == pytest.approx(Y.iloc[55:57].sum())
    assert len(first.plot().axes) == 1
    plt.close("all")


@pytest.mark.costly
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (
            jaxsv.SV(leverage=True, components=2),
            {"mu": 0.0, "phi": [0.9, 0.5], "sigma": [0.4, 0.3], "rho": [-0.6, -0.3]},
        ),
        pytest.param(jaxsv.MESV(assets=2), assets.example(1, 2), marks=pytest.mark.slow),
    ],
)
def test_an_expanding_window_with_known_parameters_is_the_filter(model, params):
    y = np.array(jaxsv.simulate(jax.random.key(3), model, params, 70).y)
    y[62] = y.reshape(70, -1)[65, 0] = np.nan
    known = type(model)(**{**vars(model), "priors": fixed(params)})
    runs = [
        jaxsv.backtest(known, y, window=56, expanding=True, refit=5, seed=seed) for seed in range(8)
    ]
    exact = jaxsv.particle_filter(jax.random.key(0), model, params, y, particles=400_000)
    for found, expected in (
        ([run.table["log_score"].fillna(0) for run in runs], exact.log_predictive),
        ([run.uniform.fillna(0) for run in runs], np.nan_to_num(exact.uniform)),
    ):
        gaps = np.array(found) - expected[56:]
        assert np.all(np.abs(gaps.mean(0)) <= stats.t(7).isf(1e-5) * gaps.std(0, ddof=1) / 8**0.5)
        assert np.abs(gaps).mean() < 0.02


def test_bekk_forecasts_and_their_loss_are_exact_for_known_parameters():
    params = {"omega": [0.1, 0.2], "omega_corr": [0.4], "a": [0.2, 0.3], "b": [0.9, 0.85]}
    model = jaxsv.BEKK(priors=fixed(params))
    y = pd.DataFrame({"A": Y, "B": Y.to_numpy()[::-1]})
    found = jaxsv.backtest(model, y, window=65, expanding=True, refit=3, weights={"A": 1}, draws=8)
    w, a, b = (
        np.sqrt([[0.01, 0.02 * 0.16], [0.02 * 0.16, 0.04]]),
        *(np.outer(params[k], params[k]) for k in "ab"),
    )
    covariance = w / (1 - a - b)
    for value in y.to_numpy()[:-1]:
        covariance = w + a * np.outer(value, value) + b * covariance
    assert_allclose(found.covariance[-1, 0], covariance)
    assert_allclose(
        found.table["log_score"].iloc[-1],
        stats.multivariate_normal(cov=covariance).logpdf(y.iloc[-1]),
    )
    realized = pd.DataFrame({"B_B": 2.0, "B_A": 0.5, "A_A": 1.0}, Y.index)
    ratio = np.linalg.solve(covariance, [[1, 0.5], [0.5, 2]])
    assert_allclose(
        found.loss(realized).iloc[-1], np.trace(ratio) - np.log(np.linalg.det(ratio)) - 2
    )


BEKK = jaxsv.BEKK(
    priors=fixed({"omega": [0.1, 0.2], "omega_corr": [0.4], "a": [0.2, 0.3], "b": [0.9, 0.85]})
)
PAIR = pd.DataFrame({"A": Y, "B": Y.to_numpy()[::-1]})
BRIEF = {"window": 65, "expanding": True, "refit": 3, "draws": 8}


def test_a_day_with_a_missing_price_is_judged_on_the_assets_that_traded():
    y = PAIR.copy()
    y.iloc[66], y.iloc[68] = [-9.0, np.nan], np.nan
    with pytest.warns(UserWarning, match="A on 1 day, from .*; B on 2 days"):
        found = jaxsv.backtest(BEKK, y, weights=[0.75, 0.25], **BRIEF)
    day = found.table.iloc[1]
    sd = 0.75 * found.covariance[1, 0, 0, 0] ** 0.5
    assert (day["return"], day["breach"]) == (-6.75, True)
    assert_allclose(day[["volatility", "value_at_risk"]].tolist(), [sd, sd * stats.norm.ppf(0.99)])
    assert found.summary()[["days", "judged"]].tolist() == [4, 4]
    assert found.left_out.sum().tolist() == [1, 2]
    assert "B on 2 days" in " ".join(repr(found).split())


@pytest.mark.filterwarnings("error:Missing returns")
def test_an_asset_with_no_weight_costs_no_day():
    y = PAIR.assign(B=PAIR["B"].where(np.arange(70) != 66))
    assert jaxsv.backtest(BEKK, y, weights={"A": 1}, **BRIEF).summary()["judged"] == 5


@pytest.mark.costly
def test_a_missing_day_does_not_hide_the_rest_of_its_horizon():
    model = jaxsv.GARCH(priors=fixed({"omega": 4.0, "alpha": 1e-9, "gamma": 1e-9}))
    y = Y.mask(np.arange(70) == 62)
    table = jaxsv.backtest(model, y, window=60, refit=10, horizon=3, draws=8).table
    assert_allclose(table["return"].iloc[:8], [y.iloc[t : t + 3].sum() for t in range(60, 68)])
    assert table["return"].iloc[8:].isna().all()
    expected = 2 * np.sqrt([2] * 3 + [3] * 7) * stats.norm.ppf(0.99)
    assert_allclose(table["value_at_risk"], expected, rtol=0.015)  # four errors


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"level": []}, ValueError, "level is empty"),
        ({"level": "0.99"}, TypeError, "level must be one probability"),
        ({"thin": 10**12}, ValueError, "smaller thin"),
    ],
)
def test_a_bad_setting_is_named(options, error, message):
    with pytest.raises(error, match=message):
        jaxsv.backtest(jaxsv.SV(), Y, window=50, **options)


def test_an_empty_window_is_named():
    with pytest.raises(ValueError, match="fewer than 10 observed"):
        jaxsv.backtest(jaxsv.SV(), Y.where((np.arange(70) < 20) | (np.arange(70) > 50)), window=20)
