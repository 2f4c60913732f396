"""Value at risk and expected shortfall, against closed forms and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import jaxsv
from tests import exact_filter
from tests.made_up import fit_at

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("error::UserWarning")]

STILL = {"mu": 0.0, "phi": 0.0, "sigma": 1e-9}
HEAVY = {"mu": 0.0, "phi": 0.95, "sigma": 0.3, "rho": -0.6, "nu": 5.0}
Y = pd.Series([0.3, 2.0, np.nan])
MEASURES = ["value_at_risk", "expected_shortfall"]
ERRORS = [f"{name}_error" for name in MEASURES]


def heavy():
    return fit_at(jaxsv.SV(leverage=True, errors="t"), HEAVY, Y, 1.0)


@pytest.mark.costly
def test_one_step_inverts_the_mixture():
    roots, shares = exact_filter.scales(nu=5.0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    sds = roots[:, None] * np.exp((0.95 + 0.3 * nodes) / 2)
    table = heavy().forecast(10).risk([0.99, 0.025, 0.9999])
    for level, tail in zip(table.index, (0.01, 0.025, 1e-4), strict=True):
        right = exact_filter.describe(sds, np.outer(shares, weights / weights.sum()), 0.0, tail)
        assert_allclose(table.loc[level, MEASURES], [right[name] for name in MEASURES], rtol=0.005)


@pytest.mark.costly
def test_ten_steps_match_plain_simulation():
    rng, h, total = np.random.default_rng(0), np.ones(2_000_000), 0
    h = 0.95 * h + 0.3 * rng.normal(size=h.size)
    for _ in range(10):
        shock, other = rng.normal(size=(2, h.size))
        total += np.exp(h / 2) * shock * np.sqrt(1.5 / rng.standard_gamma(2.5, h.size))
        h = 0.95 * h + 0.3 * (-0.6 * shock + 0.8 * other)
    for sign in (1, -1):
        losses = -sign * total.reshape(20, -1)
        limits = np.quantile(losses, 0.99, axis=1, keepdims=True)
        each = np.array([limits[:, 0], np.mean(losses, axis=1, where=losses > limits)])
        found = heavy().forecast(10).risk(0.99, 10, [sign]).iloc[0]
        error = np.hypot(stats.sem(each, axis=1), found[ERRORS].to_numpy())
        assert np.all(np.abs(found[MEASURES] - each.mean(1)) < 4 * error)


@pytest.mark.parametrize(("horizon", "most"), [(1, 0.005), (10, 0.01)])
def test_the_seed_hardly_matters(horizon, most):
    fit = heavy()
    found = pd.concat(fit.forecast(10, seed=seed).risk(0.99, horizon) for seed in range(10))
    assert (found.std() / found.mean())[MEASURES].max() < most


@pytest.mark.costly
def test_the_errors_cover_a_chain_that_mixes_slowly():
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        states = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(2, 1100)))[:, 100:]
        fit = fit_at(jaxsv.SV(), STILL | {"phi": 0.5}, Y, 0.0, draws=1000)
        fit.records = fit.records._replace(last_state=states)
        found.append(fit.forecast().risk())
    found = pd.concat(found)
    ratios = found[MEASURES].std().to_numpy() / found[ERRORS].mean().to_numpy()
    assert_allclose(ratios, 1, atol=3.5 / (2 * 60) ** 0.5)


@pytest.mark.costly
def test_an_autoregressive_mean_echoes_in_the_covariance_and_the_risk():
    found = fit_at(jaxsv.SV(ar=1), STILL | {"coef": [0.5]}, Y[:2], 0.0).forecast(10)
    echoes = np.cumsum(0.5 ** np.arange(10))
    variance, mean = np.sum(echoes**2), 2.0 * 0.5 * echoes[-1]
    assert found.mean_covariance(10).iloc[0, 0] == pytest.approx(variance, rel=0.03)
    risk = found.risk(0.99, 10).iloc[0]
    expected = stats.norm.ppf(0.99) * variance**0.5 - mean
    assert risk["value_at_risk"] == pytest.approx(expected, abs=4 * risk["value_at_risk_error"])


@pytest.mark.costly
def test_a_factor_portfolio_has_its_t_quantile():
    params = {"loadings": np.array([[0.5], [-1.0], [2.0]]), "mu": np.log([1.0, 2.0, 3.0])}
    params |= {"phi": np.zeros(4), "sigma": np.full(4, 1e-9), "nu": 4.0}
    model, weights = jaxsv.FactorSV(factors=1, assets=3, errors="t"), np.array([1, -2, 0.5])
    fit = fit_at(model, params, pd.DataFrame(np.eye(3) + 0.1), np.zeros(4))
    variance = (weights @ params["loadings"][:, 0]) ** 2 + weights**2 @ [1, 2, 3]
    expected = stats.t(4).ppf(0.99) * (variance / 2) ** 0.5
    assert fit.forecast().value_at_risk(weights=weights) == pytest.approx(expected, rel=0.002)
    assert fit.forecast().risk(weights=[0, 0, 0]).iloc[0].tolist() == [0] * 4


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.forecast(samples=10**15),
        lambda fit: fit.residuals(particles=10**15),
        lambda fit: fit.dic(samples=10**15),
        lambda fit: fit.log_evidence(samples=10**15),
        lambda fit: jaxsv.particle_filter(None, fit.model, HEAVY, Y, particles=10**15),
        lambda fit: jaxsv.log_likelihood(fit.model, HEAVY, Y, points=10**15),
        lambda fit: jaxsv.fit(fit.model, np.sin(np.arange(50)), thin=10**15),
    ],
)
def test_a_huge_count_is_named(call):
    with pytest.raises(ValueError, match=r"(fewer|smaller) (samples|particles|points|thin)"):
        call(heavy())
