"""A scenario's forecast, against picking out of a large sample the paths that come near it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline

import jaxsv
from jaxsv.inputs import scenarios
from jaxsv.results import forecast as forecast_module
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


DAYS = pd.to_datetime(["2020-03-10", "2020-03-09"])


@pytest.mark.parametrize(
    ("given", "y", "expected"),
    [
        (-5, Y["a"], [[-5]]),
        ([-5, np.nan, 2, np.nan], Y["a"], [[-5], [np.nan], [2]]),
        (pd.Series([2, -5], DAYS), Y["a"].rename(None), [[-5], [2]]),
        (pd.Series([2, -5], DAYS, name="a"), Y, [[-5, np.nan], [2, np.nan]]),
        (pd.Series({"b": 1, "a": np.nan}, name=DAYS[0]), Y, [[np.nan, 1]]),
        (pd.DataFrame({"shock": {"b": 1, "a": 2}}), Y, [[2, 1]]),
        ({"b": [1, None], "a": [2, 3]}, Y, [[2, 1], [3, np.nan]]),
        (np.array([[2, 1], [3, 4]]), Y, [[2, 1], [3, 4]]),
        ({1: -5}, Y.set_axis([0, 1], axis=1), [[np.nan, -5]]),
        (pd.DataFrame({"b": [1, 2]}), Y, [[np.nan, 1], [np.nan, 2]]),
        (pd.Series({"a": -5}), Y["a"], [[-5]]),
        ({0: -5}, Y.set_axis([0, 1], axis=1), [[-5, np.nan]]),
    ],
)
def test_each_form_of_a_scenario_reads_right(given, y, expected):
    assert_allclose(scenarios.for_assets(scenarios.as_given(given, y, 3), y), expected)


JOHNSON = jaxsv.SV(leverage=True, errors="johnson"), HEAVY | {"tail": 0.5, "skew": -0.3}
SEVERAL = CASES | {"johnson": JOHNSON}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(own, marks=pytest.mark.slow if own == "MESV" else pytest.mark.costly)
        for own in ("johnson", "FactorSV", "MESV")
    ],
)
def test_several_days_match_a_selection_by_weights_and_by_running_on(name, monkeypatch):
    """The first asset is given on the third day alone, so it has to explain two free days."""
    model, params = SEVERAL[name]
    params = {own: np.asarray(params[own]) for own in model.parameters()}
    model = dataclasses.replace(model, priors={k: jaxsv.priors.Fixed(v) for k, v in params.items()})
    made = np.asarray(jaxsv.simulate(jax.random.key(0), model, params, 30).y)
    fit = jaxsv.fit(
        model,
        pd.DataFrame(made, columns=["a", "b"]) if made.ndim == 2 else pd.Series(made, name="a"),
    )

    def both(forecast):
        return np.stack([forecast.returns, forecast.volatility]).reshape(
            2, len(forecast.returns), 4, -1
        )

    free = both(fit.forecast(4, samples=1_000_000))
    low, value, high = np.quantile(free[0, :, 2, 0], [0.015, 0.02, 0.025])
    expected = free[:, (free[0, :, 2, 0] > low) & (free[0, :, 2, 0] < high)]
    assert expected[0, :, 1, 0].mean() < -5 * stats.sem(expected[0, :, 1, 0])  # by leverage
    weights = [0.3, 0.7] if made.ndim == 2 else [1]
    for share in (0, 2):
        monkeypatch.setattr(forecast_module, "LEAST_SHARE", share)
        forecast = fit.forecast(4, given={"a": [np.nan, np.nan, value]}, samples=40_000)
        found = both(forecast)
        assert np.all(found[0, :, 2, 0] == value)
        found[0, :, 2, 0] = expected[0, :, 2, 0].mean()
        # Either way the draws are worth a fifth as many as were picked, or more.
        error = (6 / expected.shape[1]) ** 0.5
        for statistic in (np.positive, np.abs):
            gaps = statistic(found).mean(1) - statistic(expected).mean(1)
            assert np.all(np.abs(gaps) < 4 * error * statistic(expected).std(1))
        for days in (1, 2, 4):
            losses = -expected[0, :, :days].sum(1) @ weights
            chance = np.mean(losses > forecast.value_at_risk(0.9, days, weights))
            assert chance == pytest.approx(0.1, abs=4 * 0.3 * error)


@pytest.mark.costly
def test_a_severe_week_agrees_with_an_update():
    model = jaxsv.SV(leverage=True)
    y = pd.Series(np.asarray(jaxsv.simulate(jax.random.key(0), model, CASES["leverage"][1], 200).y))
    fit, week = jaxsv.fit(model, y), np.array([-15, 9, np.nan, -20, 18])
    forecast, later = fit.forecast(6, given=week), fit.update(week, seed=1).forecast(1)
    assert "given 4 returns in steps 1 to 5" in repr(forecast)
    logs = np.log([forecast.volatility[:, -1], later.volatility[:, 0]])
    assert logs[0].mean() == pytest.approx(logs[1].mean(), abs=4 * logs.std() * (2 / 400) ** 0.5)
    outcomes = forecast.returns.sum(1)
    assert np.mean(outcomes < -forecast.value_at_risk(0.9, 6)) == pytest.approx(0.1, abs=0.02)
    with pytest.raises(ValueError, match="given has 5 steps"):
        fit.forecast(4, given=week)
