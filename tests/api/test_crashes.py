"""Backtests and residuals on the days that matter, against filters by brute force."""

import functools

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from jaxsv import priors
from tests import exact_filter, series
from tests.made_up import fit_at

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("error::UserWarning")]

WINDOW, CRASH = 120, 125
PLAIN = {"mu": -0.5, "phi": 0.97, "sigma": 0.2}
TWO = {"mu": -0.5, "phi": np.array([0.98, 0.6]), "sigma": np.array([0.15, 0.35])}


def known(kind, params, **options):
    return kind(**options, priors={name: priors.Fixed(value) for name, value in params.items()})


def calm_then(fall):
    y = series.sp500().loc["2017"].iloc[:140].copy()
    y.iloc[CRASH] = fall
    return y


@functools.cache
def exact(fall, **params):
    return exact_filter.one_state(calm_then(fall), **params, nodes=140 if "nu" in params else 400)


@pytest.mark.costly
@pytest.mark.parametrize(
    ("options", "params", "fall", "refit"),
    [
        ({}, PLAIN, -10, 20),
        ({}, PLAIN, -10, 1),
        ({}, PLAIN, -70, 20),  # beyond the grid
        ({}, PLAIN | {"phi": 0.995, "sigma": 0.06}, -10, 20),
        ({"leverage": True, "errors": "t"}, PLAIN | {"rho": -0.7, "nu": 8.0}, -10, 20),
    ],
)
def test_a_scalar_state_follows_a_crash(options, params, fall, refit):
    model = known(jaxsv.SV, params, **options)
    past = jaxsv.backtest(model, calm_then(fall), window=WINDOW, refit=refit)
    right = exact(fall, **params).iloc[WINDOW:]
    for measure in ("value_at_risk", "expected_shortfall"):
        assert_allclose(past.table[measure], right[measure], rtol=0.03)
    assert_allclose(past.table["log_score"], right["log_score"], atol=0.5)
    assert_allclose(past.uniform, right["pit"], atol=0.01)
    assert past.table["breach"].tolist() == (past.uniform < 0.01).tolist()


@pytest.mark.costly
def test_a_vector_state_is_fitted_again_after_a_crash():
    y = calm_then(-10)
    past = jaxsv.backtest(known(jaxsv.SV, TWO, components=2), y, window=WINDOW, refit=20)
    right = exact_filter.two_components(y, **TWO).iloc[WINDOW:]
    assert y.index[CRASH] in past.extra_fits
    # A thousand draws of the state leave an error of 1.5%.
    assert_allclose(past.table["value_at_risk"], right["value_at_risk"], rtol=0.06)
    assert_allclose(past.table["log_score"], right["log_score"], atol=0.5)


@pytest.mark.costly
def test_a_crash_is_scored_by_the_far_tail_of_the_posterior():
    """With constant variance and a gamma prior, quadrature gives the predictive density."""
    y, still = calm_then(-6)[: CRASH + 1], priors.Fixed(1e-9)
    model = jaxsv.GARCH(priors={"omega": priors.Gamma(2, 1), "alpha": still, "gamma": still})
    found = jaxsv.backtest(model, y, window=CRASH, expanding=True).table["log_score"].item()
    omega = np.linspace(0.02, 3, 3000)
    days = stats.norm.logpdf(y.to_numpy()[:, None], 0, omega**0.5)
    before = stats.gamma.logpdf(omega, 2) + days[:-1].sum(0)
    right = special.logsumexp(before + days[-1]) - special.logsumexp(before)
    assert found == pytest.approx(right, abs=0.5)


@pytest.mark.costly
def test_residuals_follow_a_crash():
    y = calm_then(-30)
    right = exact(-30, **PLAIN)
    found = jaxsv.fit(known(jaxsv.SV, PLAIN), y).residuals()
    assert_allclose(found["volatility"], right["volatility"], rtol=0.002)
    assert_allclose(found["uniform"], right["pit"], atol=0.001)

    right = exact_filter.two_components(y, **TWO)
    found = fit_at(jaxsv.SV(components=2), TWO, y, [0.0, 0.0]).residuals()
    # The 500 draws that restart the filter leave an error of 1.5%.
    assert_allclose(found["volatility"], right["volatility"], rtol=0.06)


@pytest.mark.slow
def test_a_factor_model_is_fitted_again_after_a_crash():
    params = {"loadings": np.array([[0.5], [0.7], [0.9]]), "mu": np.full(3, -1.0)}
    params |= {"phi": np.full(4, 0.97), "sigma": np.full(4, 0.2)}
    model = known(jaxsv.FactorSV, params, factors=1)
    y = pd.DataFrame(np.array(jaxsv.simulate(jax.random.key(1), model, params, 63).y))
    y.iloc[61] = -40 * params["loadings"][:, 0]
    past = jaxsv.backtest(model, y, window=60, refit=3, expanding=True)
    fit = jaxsv.fit(model, y[:62])
    assert list(past.extra_fits) == [61]
    right = fit.forecast().risk(weights=[1 / 3] * 3).iloc[0]
    error = 5**0.5 * right["value_at_risk_error"]  # of both, with one chain and with four
    assert past.table["value_at_risk"][62] == pytest.approx(right["value_at_risk"], abs=4 * error)
    filtered = fit_at(fit.model, params, y, np.zeros(4)).residuals()[0, "volatility"][62]
    assert filtered == pytest.approx(jaxsv.fit(model, y).volatility()[0, "mean"][62], rel=0.05)


class Laplacian(jaxsv.SV):
    def observation(self, params, h, data):
        return dist.Laplace(0 * h, jax.numpy.exp(h / 2))


@pytest.mark.costly
def test_the_breaches_of_a_users_distribution_agree_with_its_pit():
    model = known(Laplacian, {"mu": 0.0, "phi": 0.0, "sigma": 1e-3})
    limit = stats.laplace.ppf(0.01)
    y = calm_then(0.1)[:24]
    y.iloc[-3:] = [1.0001 * limit, 0.9999 * limit, 1.0]
    past = jaxsv.backtest(model, y, window=21, refit=3, draws=50)
    assert_allclose(past.table["value_at_risk"], -limit, rtol=1e-5)
    assert past.table["breach"].tolist() == (past.uniform < 0.01).tolist() == [True, False, False]
