import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from tests import series

pytestmark = pytest.mark.optimised

MODEL = jaxsv.SV(leverage=True)
PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
N = 40
Y = series.numpy_simulation(N, **PARAMS)


def brute_force(y, mu, phi, sigma, rho, lower=-9, upper=9, points=700):
    """One wide, fixed grid in NumPy."""
    h, step = np.linspace(lower, upper, points, retstep=True)
    log_mass = stats.norm(mu, sigma / np.sqrt(1 - phi**2)).logpdf(h) + np.log(step)
    for t, value in enumerate(y):
        mean, sd = mu + phi * (h - mu), sigma
        if not np.isnan(value):
            log_mass = log_mass + stats.norm(0, np.exp(h / 2)).logpdf(value)
            mean = mean + sigma * rho * value * np.exp(-h / 2)
            sd = sigma * np.sqrt(1 - rho**2)
        if t < len(y) - 1:
            kernel = -0.5 * ((h[:, None] - mean) / sd) ** 2 + np.log(step / sd / np.sqrt(2 * np.pi))
            log_mass = special.logsumexp(log_mass + kernel, axis=1)
    return special.logsumexp(log_mass)


@pytest.mark.costly
@pytest.mark.parametrize("case", series.EXACT)
def test_known_values(case):
    model, y, params, exact = series.EXACT[case][0]
    assert abs(jaxsv.log_likelihood(model, params, y()) - exact) < 1e-4


@pytest.mark.costly
@pytest.mark.parametrize(
    ("changes", "y", "grid"),
    [
        ({}, series.with_outlier(Y), {}),
        ({"sigma": 0.1}, series.with_outlier(Y), {"lower": -3, "upper": 6}),
        ({"phi": 0.999, "sigma": 0.05}, Y, {"lower": -4, "upper": 3}),
        ({"rho": -0.98}, Y, {"lower": -6, "upper": 5}),
        ({"phi": -0.5, "sigma": 1.5}, Y, {"lower": -14, "upper": 12}),
        ({}, np.where((np.arange(N) // 8) % 2, Y, np.nan), {}),
        ({}, np.where(np.arange(N) % 7, Y, 0), {}),
    ],
    ids=["outlier", "stiff outlier", "unit root", "rho", "wild", "gaps", "zeros"],
)
def test_hard_cases_match_brute_force(changes, y, grid):
    params = PARAMS | changes
    assert abs(jaxsv.log_likelihood(MODEL, params, y) - brute_force(y, **params, **grid)) < 1e-5


@pytest.mark.costly
def test_a_path_that_reaches_the_ends_gets_wider_grids():
    params, y = PARAMS | {"phi": 0.5, "sigma": 4.0, "rho": 0.0}, Y[:10]
    exact = brute_force(y, **params, lower=-30, upper=40)
    assert abs(jaxsv.log_likelihood(MODEL, params, y, points=300) - exact) > 1e-5
    assert abs(jaxsv.log_likelihood(MODEL, params, y) - exact) < 1e-6


@pytest.mark.costly
@pytest.mark.parametrize(
    ("changes", "method"),
    [({"phi": 0.99999, "sigma": 0.003}, "guided"), ({"rho": -0.9999}, "bootstrap")],
)
def test_the_edges_of_the_parameter_space_match_particles(changes, method):
    keys, params = jax.random.split(jax.random.key(0), 100), PARAMS | changes
    filtered = jax.vmap(
        lambda k: jaxsv.log_likelihood(MODEL, params, Y, method=method, key=k, particles=10_000)
    )
    ratios = np.exp(filtered(keys) - jaxsv.log_likelihood(MODEL, params, Y))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 10 < 0.02


def test_closed_forms():
    calm = jaxsv.log_likelihood(MODEL, PARAMS | {"sigma": 1e-8}, Y)
    assert_allclose(calm, stats.norm(0, np.exp(-0.25)).logpdf(Y).sum(), atol=1e-5)
    assert abs(jaxsv.log_likelihood(MODEL, PARAMS, np.full(N, np.nan))) < 1e-6
    decimal = jaxsv.log_likelihood(MODEL, PARAMS | {"mu": -0.5 - 2 * np.log(100)}, Y / 100)
    assert_allclose(decimal - N * np.log(100), jaxsv.log_likelihood(MODEL, PARAMS, Y))


@pytest.mark.costly
def test_batched_gradients_match_finite_differences():
    y = np.where(np.arange(N) == 5, np.nan, Y)
    rows = [PARAMS, PARAMS | {"phi": 0.995, "sigma": 0.05}]  # these need grids of different sizes
    batch = {name: np.array([row[name] for row in rows]) for name in PARAMS}
    both = jax.vmap(jax.value_and_grad(jaxsv.log_likelihood, (1, 2)), (None, 0, None))
    values, (by_params, by_y) = jax.jit(both)(MODEL, batch, y)
    for i, row in enumerate(rows):
        assert_allclose(values[i], jaxsv.log_likelihood(MODEL, row, y), atol=1e-6)
        for name in row:
            ends = [
                jaxsv.log_likelihood(MODEL, row | {name: row[name] + d}, y) for d in (-1e-6, 1e-6)
            ]
            assert_allclose(by_params[name][i], np.diff(ends)[0] / 2e-6, rtol=1e-4, atol=1e-4)
        ends = [jaxsv.log_likelihood(MODEL, row, y + d * np.eye(N)[9]) for d in (-1e-6, 1e-6)]
        assert_allclose(by_y[i, 9], np.diff(ends)[0] / 2e-6, rtol=1e-4)


def test_a_grid_that_would_be_too_coarse_gives_nan():
    assert np.isnan(jaxsv.log_likelihood(MODEL, PARAMS | {"phi": 1 - 1e-9, "sigma": 1e-4}, Y))


def test_float32_and_chosen_points():
    value = jaxsv.log_likelihood(MODEL, PARAMS, Y.astype(np.float32), points=80)
    assert value.dtype == np.float32
    assert abs(value - brute_force(Y, **PARAMS)) < 1e-3
