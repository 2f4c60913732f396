"""DCC, filtered historical simulation and anyone's own forecasts, against direct computations."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy import optimize, stats

import jaxsv
from jaxsv.cli import main
from jaxsv.inference.forecasting import dcc, margins
from tests import series

pytestmark = pytest.mark.tiny

Y = series.sp500().iloc[-605:]
OTHER = np.array(series.numpy_simulation(605, 0, phi=0.95, sigma=0.3))
PAIR = pd.DataFrame({"a": Y, "b": np.linspace(0, 1.5, 605) * Y + OTHER})
PAST, HELD = PAIR.to_numpy()[:600], np.array([1.0, -0.4])
ESTIMATES = jaxsv.DCC()._estimate(PAST)


def direct(y, a=ESTIMATES.a, b=ESTIMATES.b):
    """Each day's shocks, and its volatilities and correlations, with those of one more day."""
    omega, rise, fall, memory = ESTIMATES.margins
    variances = [np.mean(y**2, axis=0)]
    for day in y:
        variances.append(omega + np.where(day < 0, fall, rise) * day**2 + memory * variances[-1])
    z = y / (sds := np.sqrt(variances))[:-1]
    qs = [usual := z.T @ z / len(z)]
    for day in z:
        qs.append((1 - a - b) * usual + a * np.outer(day, day) + b * qs[-1])
    return z, sds, np.array([q / np.sqrt(np.outer(np.diag(q), np.diag(q))) for q in qs])


def test_a_margin_is_archs():
    model = arch_model(PAST[:, 0], mean="zero", o=1, dist="t")
    omega, alpha, gamma, beta, _ = model.fit(disp="off", backcast=np.mean(PAST[:, 0] ** 2)).params
    assert_allclose(
        np.array(ESTIMATES.margins)[:, 0], [omega, alpha, alpha + gamma, beta], atol=5e-3
    )


def test_the_second_step_maximises_the_likelihood():
    def loss(own):
        z, _, correlations = direct(PAST, *own[:2])
        r, nu = correlations[:-1, 0, 1], own[2]
        squares = (np.sum(z**2, axis=1) - 2 * r * z.prod(1)) / (1 - r**2)
        return np.sum(
            np.log((1 - r**2) ** 0.5 * (1 - 2 / nu)) + (nu + 2) / 2 * np.log1p(squares / (nu - 2))
        )

    best = optimize.minimize(
        loss, [0.03, 0.9, 6], method="Nelder-Mead", bounds=[(0, 0.09), (0.5, 0.999), (3, 50)]
    )
    assert loss(ESTIMATES[1:]) == pytest.approx(best.fun, abs=0.01)


def test_each_days_forecast_is_a_direct_one_even_with_a_missing_return():
    gappy = PAIR.mask((PAIR.index == PAIR.index[-1])[:, None] & [False, True])
    past, nu = jaxsv.backtest(jaxsv.DCC(), PAIR, window=600, weights=HELD), ESTIMATES.nu
    for day, (_, row) in enumerate(past.table.iterrows()):
        _, sds, correlations = direct(PAIR.to_numpy()[day : day + 600])
        shape = correlations[-1] * np.outer(sds[-1], sds[-1]) * (1 - 2 / nu)
        law = stats.t(nu, 0, np.sqrt(HELD @ shape @ HELD))
        score = stats.multivariate_t(shape=shape, df=nu).logpdf(PAIR.iloc[600 + day])
        beyond = -law.expect(ub=law.ppf(0.01), conditional=True)
        found = row[["log_score", "value_at_risk", "expected_shortfall"]].astype(float)
        assert_allclose(found, [score, -law.ppf(0.01), beyond], rtol=1e-4)
    with pytest.warns(UserWarning, match="left out"):
        alone = jaxsv.backtest(jaxsv.DCC(), gappy, window=600).table["log_score"].iloc[-1]
    assert alone == pytest.approx(stats.t.logpdf(Y.iloc[-1], nu, 0, shape[0, 0] ** 0.5))


@pytest.mark.parametrize("in_money", [False, True])
def test_several_days_are_a_plain_simulations(in_money):
    (z, sds, correlations), rng, count = direct(PAST), np.random.default_rng(1), 400_000
    (omega, rise, fall, memory), _, _, nu = ESTIMATES
    holdings = {"positions": HELD, "unit": "%"} if in_money else {"weights": HELD}
    laws = {
        jaxsv.DCC(): lambda: stats.multivariate_t(shape=correlations[-1] * (1 - 2 / nu), df=nu).rvs(
            count, rng
        ),
        jaxsv.Historical(filtered=True): lambda: rng.choice(z, count),
    }
    for model, draw in laws.items():
        variances, total = sds[-1] ** 2, 0
        for _ in range(3):
            total += (y := np.sqrt(variances) * draw())
            variances = omega + np.where(y < 0, fall, rise) * y**2 + memory * variances
        outcomes = (np.expm1(total / 100) if in_money else total) @ HELD
        past = jaxsv.backtest(model, PAIR, window=600, horizon=3, level=0.95, **holdings)
        beyond = np.mean(outcomes < -past.table["value_at_risk"].iloc[0])
        assert abs(beyond - 0.05) < 4 * np.sqrt(0.05 * 0.95 / dcc.PATHS)


def test_filtered_history_is_an_order_statistic_of_rescaled_days():
    z, sds, _ = direct(PAST)
    past = jaxsv.backtest(jaxsv.Historical(filtered=True), PAIR, window=600, weights=HELD)
    assert past.table["value_at_risk"].iloc[0] == pytest.approx(-np.sort(z * sds[-1] @ HELD)[5])


def test_the_composite_likelihood_of_many_assets_finds_the_truth():
    rng, size, found = np.random.default_rng(0), 30, []
    for _ in range(5):
        q = usual = 0.3 + 0.7 * np.eye(size)
        z = np.zeros((1000, size))
        for day in range(1000):
            z[day] = (
                np.linalg.cholesky(q)
                @ rng.normal(size=size)
                / np.sqrt(np.diag(q) * rng.chisquare(8) / 6)
            )
            q = 0.05 * usual + 0.05 * np.outer(z[day], z[day]) + 0.9 * q
        found.append(dcc._correlation_fit(z))
    assert np.all(np.abs(np.mean(found, 0) - [0.05, 0.9, 8]) < 5 * stats.sem(found))


@pytest.mark.parametrize("seed", range(3))
def test_assets_may_come_and_go_or_be_copies(seed):
    y = PAIR.assign(c=PAIR["a"], d=OTHER).iloc[-140:]
    y = y.mask(np.random.default_rng(seed).random(y.shape) < 0.1)
    y.iloc[:105, 3] = np.nan
    y["c"] += 1e-3 * OTHER[:140]
    for model in (jaxsv.DCC(), jaxsv.Historical(filtered=True)):
        with pytest.warns(UserWarning, match="fewer than 10 returns"):
            past = jaxsv.backtest(model, y, window=100, refit=20, horizon=1 + seed, level=0.9)
        assert (past.table["value_at_risk"] > 0).all()
    assert margins.fitted(np.zeros((20, 1))).standardised(np.zeros((20, 1)))[1] > 0


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtests_own_table_gives_its_tests_again(horizon):
    past = jaxsv.backtest(jaxsv.EWMA(), PAIR, window=300, level=0.95, horizon=horizon)
    again = jaxsv.Backtest.from_table(past.table.assign(pit=past.pit)[::-1], 0.95, horizon)
    assert_series_equal(again.summary(), past.summary())
    assert jaxsv.compare({"past": past, "again": again})["difference"].tolist() == [0, 0]


def test_a_bare_table_is_tested_and_the_missing_column_is_named():
    bare = jaxsv.Backtest.from_table(pd.DataFrame({"Return": Y.iloc[300:], "Value at risk": 2.0}))
    assert bare.summary()["breaches"] == (Y.iloc[300:] < -2).sum()
    assert "needs the column 'pit'" in repr(bare)
    both = {"bare": bare, "ewma": jaxsv.backtest(jaxsv.EWMA(), Y, window=300)}
    assert jaxsv.compare(both).attrs["loss"] == "quantile"
    for loss, column in (("fissler_ziegel", "'expected_shortfall'"), ("qlike", "'volatility'")):
        with pytest.raises(ValueError, match=column):
            jaxsv.compare(both, loss=loss)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"var": 2.0}, "needs the column 'value_at_risk'"),
        ({"value_at_risk": -2.0}, "Change its sign"),
        ({"value_at_risk": 2.0, "expected_shortfall": 1.0}, "below value_at_risk"),
        ({"value_at_risk": 2.0, "pit": 50.0}, "not a probability"),
    ],
)
def test_an_impossible_table_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.Backtest.from_table(pd.DataFrame({"return": Y} | columns))


@pytest.mark.parametrize("levels", [["0.99"], ["0.99", "0.95"]])
def test_the_command_takes_its_own_file_among_its_models(tmp_path, levels):
    prices, kept, result = (
        str(tmp_path / name) for name in ("prices.csv", "kept.csv", "result.csv")
    )
    (100 * np.exp(Y.cumsum() / 100)).rename("Close").to_csv(prices)
    words = ["backtest", prices, "--level", *levels, "--csv"]
    assert main([*words, kept, "--model", "dcc"]) == 0
    assert main([*words, result, "--models", kept, "dcc"]) == 0
    assert_allclose(pd.read_csv(result)["difference"], np.zeros(2 * len(levels)), atol=1e-12)
    assert jaxsv.Backtest.from_table(pd.read_csv(kept)).levels == list(map(float, levels))
