"""The baselines, several levels and portfolios in one backtest, and comparisons of backtests."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from jaxsv.priors import Fixed
from tests import series

pytestmark = [pytest.mark.tiny, pytest.mark.filterwarnings("error::UserWarning")]

Y = series.sp500().iloc[-400:]
PAIR = pd.DataFrame({"a": Y, "b": 0.5 * Y + Y.to_numpy()[::-1]})
RISKS = ["value_at_risk", "expected_shortfall"]


def test_ewma_is_pandas_weighted_mean():
    past = jaxsv.backtest(jaxsv.EWMA(0.9), Y, window=300, horizon=4, level=[0.99, 0.025])
    sd, z = (Y**2).ewm(alpha=0.1).mean().shift().iloc[300:] ** 0.5, stats.norm.ppf(0.975)
    assert_allclose(past.table["volatility"], sd)
    assert_allclose(past.table["log_score"], stats.norm.logpdf(Y.iloc[300:], 0, sd))
    assert_allclose(past.at(0.975).table[RISKS], np.outer(2 * sd, [z, stats.norm.pdf(z) / 0.025]))
    assert_allclose(past.pit, stats.norm.cdf(Y.rolling(4).sum().shift(-3).iloc[300:], 0, 2 * sd))
    assert past.levels == [0.99, 0.975]


def test_historical_simulation_is_the_windows_own_tail():
    book = {"a": 2e6, "b": -1e6}
    past = jaxsv.backtest(jaxsv.Historical(), PAIR, window=301, horizon=2, positions=book, unit="%")
    profit = np.expm1(PAIR.rolling(2).sum() / 100) @ pd.Series(book)
    for day in (0, 50):
        worst = np.sort(profit.iloc[day + 1 : day + 301])[:3]
        assert_allclose(past.table[RISKS].iloc[day], [-worst[2], -worst.mean()])
    assert_allclose(past.table["return"], profit.shift(-1).iloc[301:])
    assert np.isnan(past.summary()["log_score"])


def test_ewma_revalues_a_book():
    past = jaxsv.backtest(jaxsv.EWMA(), 5 * PAIR, window=398, positions=[2, -1], unit="%")
    returns = np.random.default_rng(0).multivariate_normal([0, 0], past.covariance[0, 0], 10**6)
    chance = np.mean(np.expm1(returns / 100) @ [2, -1] < -past.table["value_at_risk"].iloc[0])
    assert chance == pytest.approx(0.01, abs=4 * 1e-4 + 1 / 20_000)
    expected = stats.multivariate_normal(cov=past.covariance[0, 0]).logpdf(5 * PAIR.iloc[398])
    assert_allclose(past.table["log_score"].iloc[0], expected)


@pytest.mark.parametrize("model", [jaxsv.EWMA(), jaxsv.Historical()])
def test_a_baseline_sees_no_later_day_and_takes_a_late_asset(model):
    y, later = PAIR.copy(), np.arange(400) >= 350
    y.iloc[:320, 1] = np.nan
    with pytest.warns(UserWarning, match="left out|fewer than 10"):
        first, second, alone = (
            jaxsv.backtest(model, own, window=300, weights={"a": 1} | extra).table
            for own, extra in (
                (y, {"b": 1}),
                (y.mul(1 + 4 * later, axis=0), {"b": 1}),
                (y["a"], {}),
            )
        )
    assert_frame_equal(first[RISKS].iloc[:51], second[RISKS].iloc[:51], check_exact=True)
    assert_allclose(first[RISKS].iloc[:30], alone[RISKS].iloc[:30])
    assert np.isfinite(first[RISKS]).all(axis=None)


@pytest.mark.costly
def test_one_backtest_serves_each_level_and_portfolio():
    params = {"omega": 0.1, "alpha": 0.05, "asymmetry": 0.2, "gamma": 0.75, "nu": 5.0}
    model = jaxsv.GARCH(
        asymmetric=True, errors="t", priors={k: Fixed(v) for k, v in params.items()}
    )
    books = {"long": [1e6], "short": [-2e6]}
    settings = {"window": 390, "refit": 10, "draws": 10, "level": [0.99, 0.95], "unit": "%"}
    past = jaxsv.backtest(model, Y, positions=books, **settings)
    sd = past.covariance[:, 0, 0, 0] ** 0.5 * 0.6**0.5
    for name, (amount,) in books.items():
        for level in past.levels:
            table = past.at(level, name).table
            chances = stats.t.cdf(100 * np.log1p(-table["value_at_risk"] / amount) / sd, 5)
            # 12,000 paths with a drift towards the loss are worth more than as many plain ones.
            error = np.sqrt((1 - level) / 12_000)
            assert_allclose(chances, 1 - level if amount > 0 else level, atol=4 * error)
            assert_allclose(table["return"], amount * np.expm1(Y.iloc[390:] / 100))
    assert_allclose(past.at(portfolio="short").pit, 1 - past.uniform, atol=0.03)
    with pytest.raises(ValueError, match=r"levels 0\.99, 0\.95"):
        past.at(0.9)


@pytest.mark.parametrize(
    "weights",
    [
        {"one": {"a": 1}, "both": [1, -1]},
        pd.DataFrame({"one": {"a": 1, "b": 0}, "both": {"b": -1, "a": 1}}),
        pd.DataFrame({"b": [0, -1], "a": [1, 1]}, ["one", "both"]),
    ],
)
def test_portfolios_go_by_name(weights):
    past = jaxsv.backtest(jaxsv.EWMA(), PAIR, window=390, weights=weights)
    alone = jaxsv.backtest(jaxsv.EWMA(), PAIR, window=390, weights=[1, -1])
    assert past.portfolios == ["one", "both"]
    assert_frame_equal(past.at(portfolio="both").table, alone.table)


@pytest.fixture(scope="module")
def pasts():
    models = {"good": jaxsv.EWMA(), "poor": jaxsv.EWMA(0.2), "history": jaxsv.Historical()}
    return {name: jaxsv.backtest(own, Y, window=100, level=0.95) for name, own in models.items()}


def test_a_comparison_ranks_and_says_by_what(pasts):
    scored = jaxsv.compare({name: pasts[name] for name in ("poor", "good")}, against="poor")
    gaps = pasts["poor"].table["log_score"] - pasts["good"].table["log_score"]
    assert list(scored.index) == ["good", "poor"]
    assert scored["in_confidence_set"].tolist() == [True, False]
    assert_allclose(scored["difference"], [gaps.mean(), 0])
    table = jaxsv.compare(pasts)
    assert (scored.columns.name, table.columns.name) == ("by log_score", "by fissler_ziegel")
    assert table["mean_log_score"].isna().tolist() == [name == "history" for name in table.index]
    assert_allclose(table.loc["poor", "quantile_loss"], pasts["poor"].summary()["quantile_loss"])
    line = pasts["poor"].plot_against({"good": pasts["good"]}).axes[0].lines[0]
    assert_allclose(line.get_ydata(), gaps.cumsum())
    assert sum(bar.get_height() for bar in pasts["good"].plot("pit").axes[0].containers[0]) == 300
    plt.close("all")


def test_the_traffic_light_counts_a_trailing_year():
    past = jaxsv.backtest(jaxsv.EWMA(0.5), Y, window=100)
    lights, breaches = past.traffic_light(), past.table["breach"]
    assert lights["breaches"].iloc[[0, -1]].tolist() == [breaches[:250].sum(), breaches[50:].sum()]
    assert lights["zone"].eq("red").equals(lights["breaches"] >= 10)
    assert f"is {lights['zone'].iloc[-1]} at the end" in " ".join(repr(past).split())


@pytest.mark.parametrize("other", [{"level": 0.975}, {"horizon": 10}, {"window": 200}])
def test_basels_zones_are_for_a_year_of_days_at_99_percent(other):
    past = jaxsv.backtest(jaxsv.EWMA(), Y, **{"window": 100} | other)
    assert past.traffic_light()["zone"].isna().all()
    assert "Basel" not in repr(past)


def test_backtests_are_ranked_at_their_horizon():
    pasts = {d: jaxsv.backtest(jaxsv.EWMA(d), Y, window=100, horizon=22) for d in (0.94, 0.995)}
    means = [past.losses()["fissler_ziegel_loss"].mean() for past in pasts.values()]
    assert jaxsv.compare(pasts, against=0.94)["difference"][0.995] == pytest.approx(
        np.diff(means)[0]
    )


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (Y, {"window": 101}, "different days"),
        (Y, {"level": 0.99}, "horizons or levels"),
        (Y / 100, {}, "different returns"),
        (Y, {"weights": -1}, "different returns"),
    ],
)
def test_unlike_backtests_are_refused(pasts, y, settings, message):
    other = jaxsv.backtest(jaxsv.EWMA(), y, **{"window": 100, "level": 0.95} | settings)
    with pytest.raises(ValueError, match=message):
        jaxsv.compare(pasts | {"other": other})


def test_other_mistakes_are_named(pasts):
    with pytest.raises(ValueError, match="'history' has no log score"):
        jaxsv.compare(pasts, loss="log_score")
    with pytest.raises(TypeError, match=r"baseline for jaxsv\.backtest"):
        jaxsv.fit(jaxsv.EWMA(), Y)
    with pytest.raises(ValueError, match="decay must lie"):
        jaxsv.EWMA(94)
    with pytest.raises(ValueError, match="needs 100 periods"):
        jaxsv.backtest(jaxsv.Historical(), Y[:60], window=50)
