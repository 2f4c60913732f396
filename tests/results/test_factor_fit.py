"""A factor model's fit, and all that follows from it."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.cli import main
from jaxsv.families.factor import labelling
from jaxsv.inference.chain import Records

pytestmark = [pytest.mark.optimised, pytest.mark.costly]

MODEL, NAMES, DAYS = jaxsv.FactorSV(factors=2), list("abcdefgh"), 400
LOADINGS = np.array(
    [[1.0, 1.2, 0.9, 1.1, 1.0, 1.3, 0.8, 1.0], [0.9, 0.8, 0.7, 0, 0, -0.3, -0.4, -0.3]]
).T
TRUTH = {"loadings": LOADINGS, "mu": np.full(8, -1.0), "phi": np.full(10, 0.9)}
TRUTH["sigma"] = np.append(np.full(8, 0.3), [0.6, 0.6])


@pytest.fixture(scope="module")
def made():
    return jax.device_get(jaxsv.simulate(jax.random.key(0), MODEL, TRUTH, DAYS + 60))


@pytest.fixture(scope="module")
def y(made):
    y = pd.DataFrame(np.array(made.y), pd.bdate_range("2020-01-01", periods=len(made.y)), NAMES)
    y.iloc[:100, 7] = y.iloc[200] = np.nan
    return y


@pytest.fixture(scope="module")
def fit(y):
    return jaxsv.fit(MODEL, y[:DAYS], chains=2, warmup=300, paths=100)


def dense(fit, day):
    """Each kept path's covariance matrix."""
    loadings = fit.draws["loadings"][:, fit.settings.path_thin - 1 :: fit.settings.path_thin]
    mix = np.concatenate([np.broadcast_to(np.eye(8), (200, 8, 8)), loadings.reshape(-1, 8, 2)], 2)
    return mix * np.exp(fit.paths[:, :, day].reshape(-1, 1, 10)) @ mix.swapaxes(1, 2)


def test_the_truth_comes_back(fit, made):
    assert fit.converged
    for name, value in TRUTH.items():
        assert np.all(
            np.abs(fit.draws[name].mean((0, 1)) - value) < 4 * fit.draws[name].std((0, 1))
        )
    common = fit.factors().xs("mean", axis=1, level=1) @ fit.loadings(()).to_numpy().T
    assert np.corrcoef(common.iloc[:, 0], made.y[:DAYS, 0])[0, 1] > 0.9
    assert fit.eigenvalues()["2.5%"].min() > 0.3
    assert "phi[factor 1]" in repr(fit)


def test_the_tables_are_those_of_dense_matrices(fit):
    date, covariances = str(fit.y.index[50].date()), dense(fit, 50)
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    correlations = covariances / np.sqrt(variances[:, None] * variances[..., None])
    shares = 1 - np.exp(fit.paths[:, :, 50, :8]).reshape(-1, 8) / variances
    assert_allclose(fit.covariance_matrix(date), covariances.mean(0))
    assert_allclose(fit.correlation_matrix(date), correlations.mean(0))
    for table, values in (
        (fit.volatility(dates=date)["c"], variances[:, 2] ** 0.5),
        (fit.common_share(assets="h", dates=[date])["h"], shares[:, 7]),
        (fit.covariance(assets=["g", "b"]).loc[[date]]["g", "b"], covariances[:, 6, 1]),
        (fit.correlation(dates=slice(date, date))["a", "d"], correlations[:, 0, 3]),
        (fit.average_correlation(dates=date), (correlations.sum((1, 2)) - 8) / 56),
    ):
        assert_allclose(table.iloc[0], [values.mean(), *np.quantile(values, [0.025, 0.5, 0.975])])
    assert len(fit.factor_volatility(dates="2020-03")) == 22
    with pytest.raises(ValueError, match="no day at 2020-01-04"):
        fit.correlation_matrix("2020-01-04")
    with pytest.raises(ValueError, match="no evidence: filters"):
        fit.log_evidence()


def test_the_forecast(fit):
    found = fit.forecast(3, samples=20_000)
    covariance, weights = found.mean_covariance(3), found.minimum_variance_weights(3)
    assert_allclose(covariance, found.covariance.mean(0).sum(0))
    assert_allclose(found.volatility**2, np.diagonal(found.covariance, axis1=2, axis2=3))
    assert_allclose(covariance @ weights, weights @ covariance @ weights)
    squares = (found.returns.sum(1) @ weights) ** 2
    assert abs(squares.mean() - weights @ covariance @ weights) < 4 * stats.sem(squares)
    assert found.value_at_risk(weights=weights) < found.value_at_risk(weights={"f": 1})


@pytest.mark.parametrize("steps", [1, 5])
def test_a_printed_forecast_has_a_row_for_each_asset(fit, steps):
    found = fit.forecast(steps)
    rows = [line.split()[-7:] for line in repr(found).splitlines()[4:]]
    ends = found.volatility[:, sorted({0, steps - 1})].mean(0)
    assert [row[0] for row in rows] == NAMES * len(ends)
    assert_allclose([float(row[4]) for row in rows], ends.ravel(), rtol=1e-3)


def test_saving_and_the_command(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    loaded = jaxsv.load("fit.nc")
    assert (loaded.model, loaded.converged) == (fit.model, True)
    assert_frame_equal(loaded.volatility(), fit.volatility(), check_freq=False)
    assert main(["plot", "fit.nc", "--kind", "loadings", "correlation_matrix", "--plot=a.png"]) == 0
    fit.y.to_csv("y.csv")
    assert main(["fit", "y.csv", "--kind=returns", "--model=factor", "--leverage"]) == 2
    assert main(["fit", "y.csv", "--kind=returns", "--model=factor", "--factors=8"]) == 2
    assert "--factors 8 is too many" in capsys.readouterr().err


@pytest.mark.parametrize("rho", [priors.SignedBeta(4, 4), priors.SignedBeta(2, 6)])
def test_labels_are_undone_as_far_as_the_priors_allow(rho):
    rng, model = (
        np.random.default_rng(0),
        jaxsv.FactorSV(factors=2, assets=8, leverage=True, priors={"rho": rho}),
    )
    draws = {k: v + 0.01 * rng.normal(size=(2, 20, *v.shape)) for k, v in TRUTH.items()}
    draws["rho"], last, paths = rng.uniform(-1, 1, (2, 20, 10)), *rng.normal(size=(2, 2, 20, 10))
    mixed, mixed_last, mixed_paths = jax.tree.map(np.copy, (draws, last, paths))
    for values in (
        mixed_last,
        mixed_paths,
        *(mixed[k] for k in ("loadings", "phi", "sigma", "rho")),
    ):
        values[:, ::3, ..., -2:] = values[:, ::3, ..., :-3:-1].copy()
    flipped = jax.tree.map(np.copy, mixed)
    flipped["loadings"][1, ..., 0] *= -1
    flipped["rho"][1, :, 8] *= -1
    found = labelling.identified(
        model, Records(flipped, mixed_last, {}, None, mixed_paths[:, :, None])
    )
    if rho.a != rho.b:
        assert_array_equal(np.sort(found.draws["rho"]), np.sort(flipped["rho"]))
        return
    jax.tree.map(
        assert_array_equal,
        (found.draws, found.last_state, found.paths[:, :, 0]),
        (draws, last, paths),
    )


@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_by_default_the_paths_keep_to_a_budget(y, tmp_path):
    every, few = (jaxsv.fit(MODEL, y[:DAYS], chains=2, warmup=300, paths=k) for k in (1000, None))
    assert few.settings.path_thin == 2
    assert_array_equal(few.paths, every.paths[:, 1::2])
    few.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 50e6


def test_figures_residuals_and_arviz(fit):
    for kind in fit._plot_kinds:
        assert any(axes.has_data() for axes in fit.plot(kind).axes)
        plt.close("all")
    assert stats.kstest(fit.residuals()["a", "uniform"].dropna(), "uniform").pvalue > 1e-4
    assert fit.to_arviz().log_likelihood["y"].shape == (2, 100, DAYS - 1)


def test_an_update_and_a_backtest_agree_with_a_new_fit(fit, y):
    fits = fit.update(y[DAYS : DAYS + 30]), jaxsv.fit(fit.model, y[: DAYS + 30], chains=2, seed=1)
    one, other = (own.summary() for own in fits)
    error = one["sd"] * np.sqrt(1 / one["ess"] + 1 / other["ess"])
    assert np.all(np.abs(one["mean"] - other["mean"]) < 4.5 * error)
    past = jaxsv.backtest(MODEL, y, window=DAYS, refit=60)
    exact = fits[1].forecast(samples=20_000).mean_covariance()
    # After 30 days of the approximate filter. The posterior's own spread is a factor of two.
    assert_allclose(np.diag(past.covariance[30, 0]), np.diag(exact), rtol=0.15)
    assert np.isfinite(past.table["log_score"]).all()


@pytest.mark.slow
def test_lanes_means_and_a_pooled_warm_up_recover_the_truth(monkeypatch):
    monkeypatch.setattr("jaxsv.families.factor.sampler.pivotal.FEWEST_OTHERS", 12)
    rng, model = np.random.default_rng(0), jaxsv.FactorSV(factors=1, constant=True)
    truth = {"loadings": rng.normal(1, 0.2, (20, 1)), "constant": rng.normal(0, 2, 20)}
    truth |= {"mu": np.zeros(20), "phi": np.full(21, 0.8), "sigma": np.full(21, 0.5)}
    y = np.array(jaxsv.simulate(jax.random.key(0), model, truth, 300).y)
    y[:100, 3] = np.nan
    fits = jaxsv.fit(model, y), jaxsv.fit(model, y, chains=16, draws=400, pooled=True)
    one, other = (own.summary() for own in fits)
    error = one["sd"] * np.sqrt(1 / one["ess"] + 1 / other["ess"])
    assert np.all(np.abs(one["mean"] - other["mean"]) < 4.5 * error)
    for name in ("loadings", "constant"):
        draws = fits[0].draws[name]
        assert np.all(np.abs(draws.mean((0, 1)) - truth[name]) < 4 * draws.std((0, 1)))
    forecast = fits[0].forecast(20, samples=20_000)
    totals = forecast.returns.sum(1)
    squares = (totals - totals.mean(0)) ** 2
    gaps = np.diag(forecast.mean_covariance(20)) - squares.mean(0)
    assert np.all(np.abs(gaps) < 4 * stats.sem(squares))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_float32_vmap_and_a_checkpoint(fit, y, tmp_path):
    def chain(key):
        return jaxsv.sample(key, fit.model, y[:DAYS].to_numpy(np.float32), warmup=300, draws=500)

    with jax.enable_x64(False):
        mu = np.asarray(jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0))).draws["mu"])
    assert mu.dtype == np.float32
    for own, other in zip(mu.T, fit.draws["mu"].T, strict=True):
        errors = [
            np.std(d) / jaxsv.numerics.convergence.bulk_size(d.T) ** 0.5 for d in (own, other)
        ]
        assert abs(own.mean() - other.mean()) < 4 * np.hypot(*errors)
    short = {"chains": 2, "warmup": 20, "draws": 20, "checkpoint": tmp_path / "run.npz"}
    assert_array_equal(*(jaxsv.fit(MODEL, y[:DAYS], **short).paths for _ in range(2)))
