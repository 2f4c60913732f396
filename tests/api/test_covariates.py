"""A fit with w, a realized variance and skewed errors, and all that follows from it."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from jaxsv.cli import main
from jaxsv.priors import Fixed
from tests import general, oracle

pytestmark = [pytest.mark.optimised, pytest.mark.costly]

MODEL = jaxsv.SV(errors="skew_t", realized=True)
TRUTH = {"mu": -0.5, "phi": 0.95, "sigma": 0.25, "nu": 12.0, "skew": -1.0}
TRUTH |= {"vol_coef": np.array([0.6, -0.3]), "xi": -0.3, "sigma_u": 0.4}
DATES = pd.bdate_range("2020-01-01", periods=505, name="date")
W = pd.DataFrame({"monday": DATES.day_of_week == 0, "news": np.sin(np.arange(505.0))}, DATES)


@pytest.fixture(scope="module")
def table():
    found = jaxsv.simulate(jax.random.key(0), MODEL, TRUTH, 505, w=W.to_numpy(float))
    table = W.assign(ret=np.array(found.y), rv=np.array(found.realized), h=np.array(found.h))
    table.loc[DATES[[10, 11]], "ret"] = table.loc[DATES[[11, 30]], "rv"] = np.nan
    return table


@pytest.fixture(scope="module")
def fit(table):
    past = table[:500]
    return jaxsv.fit(MODEL, past["ret"], w=past[list(W)], realized=past["rv"], chains=2)


def test_the_truth_comes_back(fit, table):
    assert fit.converged
    assert {"vol_coef[monday]", "vol_coef[news]"} < set(fit.summary().index)
    for name, value in TRUTH.items():
        draws = fit.draws[name]
        assert np.all(np.abs(draws.mean((0, 1)) - value) < 4 * draws.std((0, 1))), name
    truth = np.exp((table["h"] + W.astype(float) @ TRUTH["vol_coef"]) / 2)[:500]
    assert np.corrcoef(np.log(fit.volatility()["mean"]), np.log(truth))[0, 1] > 0.95


def test_a_forecast_follows_the_w_ahead(fit):
    with pytest.raises(ValueError, match="the forecast needs w"):
        fit.forecast(5)
    ahead = W[500:].astype(float)
    found, flat = (fit.forecast(5, w=given) for given in (ahead[["news", "monday"]], 0 * ahead))
    effects = fit.draws["vol_coef"].reshape(-1, 2) @ ahead.to_numpy().T / 2
    assert_allclose(np.log(found.volatility / flat.volatility).mean(0), effects.mean(0), atol=1e-6)
    gaps = np.log(found.realized / found.volatility**2).mean(1)
    assert abs(gaps.mean() - fit.draws["xi"].mean()) < 4 * stats.sem(gaps)


def test_saving_and_updating(fit, table, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, new = jaxsv.load(tmp_path / "fit.nc"), table[500:]
    assert_frame_equal(loaded.volatility(), fit.volatility(), check_freq=False)
    assert_array_equal(*(own.forecast(5, w=W[500:]).returns for own in (loaded, fit)))
    with pytest.raises(ValueError, match="needs realized="):
        loaded.update(new["ret"], w=W[500:])
    later = loaded.update(new["ret"], w=W[500:], realized=new["rv"])
    assert_array_equal(later.realized, table["rv"])
    assert_array_equal(later.w, W)
    for name in ("xi", "sigma_u"):
        assert abs(later.draws[name].mean() - fit.draws[name].mean()) < fit.draws[name].std()


def test_the_command(fit, table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.assign(monday=W["monday"] * 1, ret=table["ret"][:500], rv=table["rv"][:500]).to_csv(
        "a.csv"
    )
    flags = "--column ret --kind returns --errors skew_t --chains 2"
    flags += " --vol-regressors monday news --realized-variance rv"
    assert main(["fit", "a.csv", *flags.split()]) == 0
    assert f"{fit.draws['skew'].mean():#.4g}" in capsys.readouterr().out
    assert main(["forecast", "a.csv", *flags.split(), "--steps=5"]) == 0
    assert f"Forecast from {DATES[499].date()}" in capsys.readouterr().out
    assert main(["forecast", "a.csv", *flags.split(), "--steps=6"]) == 2
    assert "--future monday=0 news=0" in capsys.readouterr().err


@pytest.mark.slow
def test_the_posterior_and_the_evidence_are_those_of_the_grid(table):
    free, past = ("skew", "xi"), table[:80]
    fixed = {name: Fixed(value) for name, value in TRUTH.items() if name not in free}
    model = jaxsv.SV(errors="skew_t", realized=True, vol_regressors=2, priors=fixed)
    given = {"w": past[list(W)].to_numpy(float), "realized": past["rv"].to_numpy()}
    found = jaxsv.fit(model, past["ret"], **given)

    def log_density(point):
        params = TRUTH | dict(zip(free, point, strict=True))
        return jaxsv.log_likelihood(model, params, past["ret"].to_numpy(), **given)

    axes = np.linspace(-5, 3, 25), np.linspace(-1.5, 1, 25)
    points = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    logs = jax.lax.map(log_density, points) + stats.norm.logpdf(points, 0, [1, 10]).sum(1)
    masses = np.exp(logs - logs.max()) * np.prod([own[1] - own[0] for own in axes])
    evidence = found.log_evidence()
    assert abs(evidence.value - np.log(masses.sum()) - logs.max()) < 4 * evidence.error
    for name, mean in zip(free, masses @ points / masses.sum(), strict=True):
        ours, error = oracle.mean_and_error(found.draws[name])
        assert abs(ours - mean) < 4 * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_a_backtest_knows_a_days_w_and_not_its_realized_variance(table):
    def made(own):
        found = jaxsv.backtest(
            MODEL, own["ret"], w=own[["news"]], realized=own["rv"], window=60, refit=4, draws=200
        )
        return found.table[["volatility", "value_at_risk"]].to_numpy()

    past, days = table[40:110], np.arange(70)
    first = made(past)
    second = made(past.assign(rv=past["rv"].mask(days >= 65, 5 * past["rv"])))
    assert_array_equal(first[:6], second[:6])
    assert second[6, 0] > 1.3 * first[6, 0]
    second = made(past.assign(news=past["news"].mask(days == 65, past["news"] - 4)))
    assert_array_equal(first[:5], second[:5])
    assert second[5, 0] > 1.3 * first[5, 0]


@pytest.mark.slow
def test_a_general_state_is_fitted_forecast_saved_and_backtested(table, tmp_path):
    model, y, w = general.SecondOrder(), table["ret"][:300], W[["news"]]
    fits = [jaxsv.fit(model, y, w=w[:300], sampler=name, ess=400) for name in ("auto", "mixture")]
    for name in model.parameters():
        (one, error), (other, more) = (oracle.mean_and_error(own.draws[name]) for own in fits)
        assert abs(one - other) < 4 * np.hypot(error, more)
    assert_allclose(*(own.volatility()["mean"] for own in fits), rtol=0.1)
    one, other = (own.log_evidence() for own in fits)
    assert abs(one.value - other.value) < 4 * np.hypot(one.error, other.error)
    fits[0].save(tmp_path / "fit.nc")
    loaded = jaxsv.load(tmp_path / "fit.nc", model=model)
    assert_array_equal(*(own.forecast(3, w=w[300:303]).returns for own in (loaded, fits[0])))
    assert len(loaded.update(table["ret"][300:302], w=w[300:302]).y) == 302
    past = jaxsv.backtest(model, y, w=w[:300], window=295, refit=5)
    assert np.isfinite(past.table["log_score"]).all()
