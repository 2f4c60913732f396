import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from jaxsv.numerics import resampling
from tests import assets, series

pytestmark = pytest.mark.optimised

MODEL = jaxsv.SV(leverage=True)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
Y = series.numpy_simulation(40, **PARAMS)
GAPS = np.where(np.isin(np.arange(40), [0, 1, *range(12, 24), 38, 39]), np.nan, Y)
KEY = jax.random.key(0)
METHODS = ("bootstrap", "auxiliary", "guided")


def replicate(function, count):
    return jax.jit(lambda keys: jax.lax.map(function, keys))(jax.random.split(KEY, count))


def estimates(model, params, y, method, particles, count):
    settings = {"method": method, "particles": particles}
    return np.array(
        replicate(lambda key: jaxsv.log_likelihood(model, params, y, key=key, **settings), count)
    )


def assert_unbiased(logs, exact, precision=0.02, exact_error=0.0):
    ratios = np.exp(logs - exact)
    error = np.hypot(ratios.std() / len(ratios) ** 0.5, exact_error)
    assert error < precision, (error, exact_error)
    assert abs(ratios.mean() - 1) < 4 * error


@pytest.mark.parametrize("method", METHODS)
def test_few_particles_are_unbiased(method):
    assert_unbiased(
        estimates(MODEL, PARAMS, GAPS, method, 15, 6000), jaxsv.log_likelihood(MODEL, PARAMS, GAPS)
    )


def test_missing_days_at_the_end_do_not_bias_guided_particles():
    """A fit's evidence pads its series so, and the guide is poor for these shocks."""
    model = jaxsv.SV(leverage=True, state_dependent=True)
    padded = np.append(Y, np.full(150, np.nan))
    assert_unbiased(
        estimates(model, PARAMS, padded, "guided", 40, 1000), jaxsv.log_likelihood(model, PARAMS, Y)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({"errors": "t"}, {"nu": 3.5}),
        ({"errors": "lognormal", "in_mean": "sd"}, {"tau": 0.8, "beta": 0.3}),
        ({"state_dependent": True, "ar": 1}, {"coef": [0.2]}),
    ],
)
def test_every_option_is_unbiased(options, extra):
    model, params = jaxsv.SV(leverage=True, **options), PARAMS | extra
    for method in METHODS:
        assert_unbiased(
            estimates(model, params, GAPS, method, 30, 4000),
            jaxsv.log_likelihood(model, params, GAPS),
        )


@pytest.mark.costly
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (jaxsv.MESV(assets=2, errors="t"), "auxiliary"),
        pytest.param(jaxsv.MESV(assets=2, errors="t"), "guided", marks=pytest.mark.slow),
        pytest.param(jaxsv.MSV(assets=2), "bootstrap", marks=pytest.mark.slow),
        pytest.param(jaxsv.MSV(assets=2), "guided", marks=pytest.mark.slow),
    ],
)
def test_several_assets_against_paths_from_the_prior(model, method):
    params, count = assets.random_params(model, 6), 60_000
    y = np.array(jaxsv.simulate(jax.random.key(1), model, params, 5).y)
    y[1, 0] = y[2] = y[4, 1] = np.nan
    paths = jax.vmap(lambda key: jaxsv.simulate(key, model, params, 5))(
        jax.random.split(KEY, count)
    )

    def log_weight(h):
        both = [jaxsv.log_joint(model, params, h, values) for values in (y, np.nan * y)]
        return both[0] - both[1]

    logs = np.array(jax.jit(jax.vmap(log_weight))(paths.h))
    exact = special.logsumexp(logs) - np.log(count)
    assert_unbiased(
        estimates(model, params, y, method, 40, 1500),
        exact,
        0.03,
        np.exp(logs - exact).std() / count**0.5,
    )


@pytest.mark.costly
def test_an_outlier():
    y = series.with_outlier(Y)
    assert_unbiased(
        estimates(MODEL, PARAMS, y, "guided", 15, 6000), jaxsv.log_likelihood(MODEL, PARAMS, y)
    )
    found = jaxsv.particle_filter(KEY, MODEL, PARAMS, y)
    assert np.isfinite([found.volatility, found.uniform]).all()
    assert np.flatnonzero(np.isnan(found.log_predictive)).tolist() == [np.abs(y).argmax()]
    assert found.ess.argmin() == np.abs(y).argmax()


@pytest.mark.costly
@pytest.mark.parametrize("method", ["auxiliary", pytest.param("guided", marks=pytest.mark.slow)])
def test_the_gradient_of_the_estimate_is_unbiased(method):
    y = GAPS[8:30]
    exact = jaxsv.log_likelihood(MODEL, PARAMS, y)
    expected = jax.grad(jaxsv.log_likelihood, 1)(MODEL, PARAMS, y, points=80)

    def ratio(params, key):
        return jax.numpy.exp(
            jaxsv.log_likelihood(MODEL, params, y, method=method, key=key, particles=200) - exact
        )

    for name, slopes in replicate(lambda key: jax.grad(ratio)(PARAMS, key), 1500).items():
        assert abs(slopes.mean() - expected[name]) < 4 * slopes.std() / 1500**0.5
        assert slopes.std() < 2


@pytest.mark.costly
def test_outputs_against_the_grid():
    found = replicate(
        lambda key: jaxsv.particle_filter(key, MODEL, PARAMS, Y[:8], particles=4000), 60
    )

    def density(value):
        return jaxsv.log_likelihood(MODEL, PARAMS, jax.numpy.append(Y[:7], value), points=80)

    nodes, weights = np.polynomial.legendre.leggauss(80)
    values = np.array(jax.lax.map(density, np.append(Y[7] - 8 + 8 * nodes, [Y[7], np.nan])))
    exact = {
        "uniform": 8 * weights @ np.exp(values[:-2] - values[-1]),
        "log_predictive": values[-2] - values[-1],
    }
    for name, value in exact.items():
        own = getattr(found, name)[:, 7]
        assert abs(own.mean() - value) < 4 * own.std() / 60**0.5
    h = np.linspace(-8, 7, 500)
    mass = stats.norm(-0.5, 0.4 / 0.19**0.5).pdf(h) * stats.norm(0, np.exp(h / 2)).pdf(Y[0])
    first = found.volatility[:, 0]
    assert abs(first.mean() - mass @ np.exp(h / 2) / mass.sum()) < 4 * first.std() / 60**0.5


@pytest.mark.costly
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (jaxsv.SV(leverage=True, errors="t"), PARAMS | {"nu": 5.0}),
        pytest.param(jaxsv.MESV(), assets.example(2, 2), marks=pytest.mark.slow),
    ],
)
def test_residuals_are_uniform_noise(model, params):
    y = jaxsv.simulate(jax.random.key(1), model, params, 2000).y
    found = jaxsv.particle_filter(KEY, model, params, y, particles=500)
    for values in (found.uniform, found.reflected):
        for column in np.reshape(values, (2000, -1)).T:
            assert stats.kstest(column, "uniform").pvalue > 1e-3
            assert abs(np.corrcoef(column[1:], column[:-1])[0, 1]) < 4 / 2000**0.5


def test_a_filter_goes_on_from_its_state():
    model, params = jaxsv.SV(leverage=True, ar=2), PARAMS | {"coef": [0.3, -0.2]}
    whole = jaxsv.particle_filter(KEY, model, params, Y[:6], particles=50, history=True)
    state, parts = None, []
    for value in Y[:6]:
        found = jaxsv.particle_filter(KEY, model, params, [value], particles=50, state=state)
        state, parts = found.state, [*parts, found.log_likelihood]
    assert_allclose(parts, whole.log_predictive)
    assert_allclose(state.particles.h, whole.states[-1])
    assert found.states is None
    assert np.isnan(whole.uniform[:2]).all()


def test_systematic_resampling_gives_each_its_share():
    weights = np.random.default_rng(0).dirichlet(np.ones(7)) * [1, 1, 0, 1, 1, 1, 0]
    uniforms = (np.arange(1000) + 0.5) / 1000
    ancestors = jax.vmap(resampling.systematic, (None, 0))(weights, uniforms)
    assert_allclose(
        np.bincount(ancestors.ravel(), minlength=7) / 7000, weights / weights.sum(), atol=3e-4
    )


@pytest.mark.parametrize("method", [*METHODS, "laplace", "qml"])
def test_float32_stays_float32(method):
    model, params = jaxsv.SV(leverage=True, errors="t"), PARAMS | {"nu": 5.0}
    shape = jax.eval_shape(
        lambda y: jaxsv.log_likelihood(model, params, y, method=method, key=KEY), np.float32(Y)
    )
    assert shape.dtype == np.float32


def test_a_random_method_asks_for_a_key():
    with pytest.raises(ValueError, match="needs key="):
        jaxsv.log_likelihood(MODEL, PARAMS, Y, method="auxiliary")
