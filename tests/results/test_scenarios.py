"""A scenario's forecast, against picking out of a large sample the paths that come near it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline

import jaxsv
from tests import assets
from tests.made_up import fit_at

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("error::UserWarning")]

Y = pd.DataFrame([[0.3, -0.2], [-0.5, 0.4]], columns=["a", "b"])
FACTOR = {"loadings": np.array([[0.9], [0.6]]), "mu": np.array([-1.0, -0.5]), "nu": 6.0}
FACTOR |= {"phi": np.full(3, 0.9), "sigma": np.full(3, 0.4), "rho": np.full(3, -0.5)}
HEAVY = {"mu": 0.0, "phi": 0.9, "sigma": 0.4, "rho": -0.6, "nu": 6.0, "coef": [0.3]}
CASES = {
    "leverage": (jaxsv.SV(leverage=True), {name: HEAVY[name] for name in list(HEAVY)[:4]}),
    "SV": (jaxsv.SV(leverage=True, errors="t", ar=1), HEAVY),
    "FactorSV": (jaxsv.FactorSV(factors=1, assets=2, leverage=True, errors="t"), FACTOR),
    "MESV": (jaxsv.MESV(assets=2), assets.example(1, 2)),
}


def uncertain(model, params):
    """A fit whose draws differ in their last state, so that a scenario has them to weigh."""
    fit = fit_at(
        model,
        params,
        Y if model.is_multivariate else Y["a"],
        np.zeros(model.state_shape),
        draws=4000,
    )
    states = 0.5 * np.random.default_rng(0).normal(size=fit.records.last_state.shape)
    fit.records = fit.records._replace(last_state=states)
    return fit


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(own, marks=pytest.mark.costly if own == "leverage" else pytest.mark.slow)
        for own in CASES
    ],
)
def test_it_matches_a_selection_from_unconditional_paths(name):
    fit, picked = uncertain(*CASES[name]), []
    for seed in range(4):
        free = fit.forecast(3, samples=400_000, seed=seed)
        both = np.stack([free.returns, free.volatility]).reshape(2, 400_000, 3, -1)
        picked.append(both[:, np.abs(both[0, :, 0, 0] + 2) < 0.08])
    expected = np.concatenate(picked, axis=1)
    forecast = fit.forecast(3, given={"a": -2.0}, samples=40_000)
    found = np.stack([forecast.returns, forecast.volatility]).reshape(2, 40_000, 3, -1)
    assert np.all(found[0, :, 0, 0] == -2)
    assert found[1, :, 1].mean() > 1.1 * both[1, :, 1].mean()
    # The weighted draws are worth about as many as were picked, which doubles the variance.
    for statistic in (np.positive, np.abs):
        gaps = statistic(found).mean(1) - statistic(expected).mean(1)
        gaps[0, 0, 0] = 0
        assert np.all(np.abs(gaps) < 4 * 2**0.5 * stats.sem(statistic(expected), axis=1))
    weights = [0.3, 0.7] if fit.y.ndim == 2 else [1]
    chance = np.mean(expected[0].sum(1) @ weights < -forecast.value_at_risk(0.9, 3, weights))
    assert chance == pytest.approx(0.1, abs=4 * (2 * 0.09 / expected.shape[1]) ** 0.5)


@pytest.mark.costly
def test_constant_volatilities_give_the_conditional_normal():
    loadings, own = np.array([[1.0], [2.0], [-1.0]]), np.array([1.0, 2.0, 0.5])
    params = {
        "loadings": loadings,
        "mu": np.log(own),
        "phi": np.zeros(4),
        "sigma": np.full(4, 1e-9),
    }
    y = pd.DataFrame(np.eye(3) + 0.1, columns=list("abc"))
    fit = fit_at(jaxsv.FactorSV(factors=1, assets=3), params, y, np.zeros(4))
    forecast, whole = fit.forecast(given={"c": 1.5, "a": -3}), loadings @ loadings.T + np.diag(own)
    slopes = np.linalg.solve(whole[::2, ::2], whole[1, ::2])
    mean, sd = slopes @ [-3, 1.5], np.sqrt(whole[1, 1] - slopes @ whole[1, ::2])
    assert_allclose(forecast.value_at_risk(0.99, 1, [1, 1, 0]), 3 - stats.norm.ppf(0.01, mean, sd))
    assert_allclose(forecast.risk(0.99, 1, [1, 0, 1]).iloc[0], [1.5, 1.5, 0, 0], atol=1e-9)
    assert "given c = 1.5, a = -3 in step 1" in repr(forecast)


@pytest.mark.costly
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_a_severe_scenario_agrees_with_an_exact_filter(errors):
    """Next to none of the draws' states explain it, so the sampler has to run on."""
    params = {"mu": -1.5, "phi": 0.9, "sigma": 0.25, "rho": -0.5} | {"nu": 40.0}
    params = {name: params[name] for name in jaxsv.SV(leverage=True, errors=errors).parameters()}
    fixed = {name: jaxsv.priors.Fixed(value) for name, value in params.items()}
    model = jaxsv.SV(leverage=True, errors=errors, priors=fixed)
    y = np.asarray(jaxsv.simulate(jax.random.key(0), model, params, 40).y)
    risk = jaxsv.fit(model, y).forecast(2, given=-22).risk(0.99, 2).iloc[0]
    later = np.sinh(np.linspace(-5.1, 5.1, 61))
    logs = jax.lax.map(
        lambda last: jaxsv.log_likelihood(
            model, params, jnp.append(y, jnp.stack([-22, last])), points=80
        ),
        later,
    )
    density = np.exp(CubicSpline(later, logs - logs.max())(fine := np.linspace(-80, 80, 16_001)))
    exact = 22 - np.interp(0.01, np.cumsum(density) / density.sum(), fine)
    assert risk["value_at_risk"] == pytest.approx(exact, abs=4 * risk["value_at_risk_error"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"z": 1}, "given has 'z'"),
        (-5, "by the assets' names"),
        ({}, "empty"),
        ({"a": np.nan}, "finite"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        uncertain(*CASES["FactorSV"]).forecast(given=given)
