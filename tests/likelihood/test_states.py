"""The pure filter, smoother and quantile, against dense computations in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from tests import exact_filter, series, smoother

KEY, MODEL = jax.random.key(0), jaxsv.SV(leverage=True)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.3, "rho": -0.6}
Y = np.array(series.numpy_simulation(30, 0, phi=0.9, sigma=0.3))
Y[20] = -15
GAPPY = np.where(np.arange(30) == 5, np.nan, Y)


def moments(masses):
    mean = masses @ smoother.NODES
    return mean, masses @ smoother.NODES**2 - mean**2


def test_the_filter_and_the_smoother_are_exact_through_a_gap_and_a_crash():
    total, masses, _ = smoother.smooth(GAPPY, **PARAMS)
    smoothed, filtered = (
        f(MODEL, PARAMS, GAPPY) for f in (jaxsv.smooth_states, jaxsv.filter_states)
    )
    assert_allclose((smoothed.mean, smoothed.variance), moments(masses), atol=1e-6)
    assert_allclose(filtered.log_likelihood, total, atol=1e-6)
    for day in (5, 20):
        last = smoother.smooth(GAPPY[: day + 1], **PARAMS)[1][-1]
        assert_allclose((filtered.mean[day], filtered.variance[day]), moments(last), atol=1e-6)


def test_a_state_beyond_the_grid_is_nan_and_not_wrong():
    found = jaxsv.filter_states(MODEL, PARAMS, np.where(np.arange(30) == 20, 1e5, Y))
    assert list(np.isnan(found.mean)) == [False] * 20 + [True] * 10


def test_a_filter_goes_on_from_its_state_with_its_lags():
    model, params = jaxsv.SV(ar=2), {"mu": 0.0, "phi": 0.9, "sigma": 0.3, "coef": [0.2, -0.1]}
    whole, first = (jaxsv.filter_states(model, params, y) for y in (Y, Y[:15]))
    rest = jaxsv.filter_states(model, params, Y[15:], state=first.state)
    assert_allclose(rest.log_predictive, whole.log_predictive[15:], atol=1e-10)
    assert_allclose(whole.log_likelihood, jaxsv.log_likelihood(model, params, Y), atol=1e-5)


def test_the_value_at_risk_and_its_derivatives_are_an_exact_filters():
    def exact(params, last):
        rows = exact_filter.one_state(np.array([*Y[:-1], last, 0.0]), **params)
        return -rows["value_at_risk"].iloc[-1]

    def ours(params, last):
        return jaxsv.predictive_quantile(KEY, MODEL, params, jnp.append(Y[:-1], last), 0.01)

    value, (by_params, by_last) = jax.value_and_grad(ours, (0, 1))(PARAMS, -2.0)
    assert_allclose(value, exact(PARAMS, -2.0), rtol=1e-6)
    assert_allclose(by_last, (exact(PARAMS, -1.999) - exact(PARAMS, -2.001)) / 2e-3, rtol=1e-4)
    for name, own in PARAMS.items():
        up, down = (exact(PARAMS | {name: own + step}, -2.0) for step in (1e-4, -1e-4))
        assert_allclose(by_params[name], (up - down) / 2e-4, rtol=1e-3)


def test_a_quantile_over_several_days_is_that_of_a_plain_simulation():
    masses, rng, count = (
        smoother.smooth([*Y, np.nan], **PARAMS)[1][-1],
        np.random.default_rng(0),
        10**6,
    )
    h, total = rng.choice(smoother.NODES, count, p=masses / masses.sum()), 0
    for shock, other in rng.normal(size=(5, 2, count)):
        total += np.exp(h / 2) * shock
        h = -0.5 + 0.9 * (h + 0.5) + 0.3 * (-0.6 * shock + 0.8 * other)
    chances = np.array([0.01, 0.9])
    found = jaxsv.predictive_quantile(KEY, MODEL, PARAMS, Y, chances, horizon=5, paths=100_000)
    below = np.mean(total[:, None] < np.asarray(found), axis=0)
    assert np.all(np.abs(below - chances) < 4 * np.sqrt(chances * (1 - chances) / 50_000))


def test_two_components_are_close_to_a_dense_filter():
    params = {"mu": -0.5, "phi": np.array([0.95, 0.6]), "sigma": np.array([0.2, 0.4])}
    model, y = jaxsv.SV(components=2), Y[:20]
    exact = exact_filter.two_components(np.append(y, 0.0), **params)
    found, smoothed = jaxsv.filter_states(model, params, y), jaxsv.smooth_states(model, params, y)
    assert_allclose(found.log_predictive, exact["log_score"][:-1], atol=0.02)
    assert_allclose(smoothed.mean[-1], found.mean[-1], atol=0.02)
    assert_allclose(smoothed.covariance[-1], found.covariance[-1], atol=0.02)
    quantile = jaxsv.predictive_quantile(KEY, model, params, y, 0.01)
    assert_allclose(-quantile, exact["value_at_risk"].iloc[-1], rtol=0.02)


def test_a_recursions_quantile_is_a_closed_form():
    params = {"omega": 0.1, "alpha": 0.1, "gamma": 0.8}
    variance = np.exp(jaxsv.filter_states(jaxsv.GARCH(), params, Y).mean[-1])
    sd = np.sqrt(0.1 + 0.1 * Y[-1] ** 2 + 0.8 * variance)
    found = jaxsv.predictive_quantile(KEY, jaxsv.GARCH(), params, Y, 0.01)
    assert_allclose(found, stats.norm.ppf(0.01) * sd, rtol=1e-6)


def test_a_simulation_begins_at_its_start_and_follows_it():
    plain = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}
    path, slopes = jax.jvp(
        lambda h: jaxsv.simulate(KEY, jaxsv.SV(), plain, 4, start=h).h, [2.0], [1.0]
    )
    assert path[0] == 2
    assert_allclose(slopes, 0.9 ** np.arange(4))


def test_the_modes_derivative_is_that_of_its_differences():
    def mode(phi):
        return jaxsv.path_mode(MODEL, PARAMS | {"phi": phi}, Y).h.sum()

    assert_allclose(jax.grad(mode)(0.9), (mode(0.9001) - mode(0.8999)) / 2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": 99}, "between 0 and 1"),
        ({"x": np.ones(30)}, "31 rows"),
        ({"weights": [1]}, "several assets"),
    ],
)
def test_a_quantiles_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.predictive_quantile(KEY, MODEL, PARAMS, Y, **{"probability": 0.01} | options)
