"""What can be checked of accelerators without one."""

import re

import jax
import jax.extend
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.numerics import batching, kalman, symmetric
from jaxsv.numerics.matrices import stacked
from jaxsv.samplers.choice import BY_NAME
from tests import assets, general, oracle, series

PARAMS = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
MODELS = {
    "SV": (jaxsv.SV(errors="t"), {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "nu": 8.0}),
    "skew": (jaxsv.SV(errors="skew_t", leverage=True), PARAMS | {"nu": 9.0, "skew": -0.5}),
    "general": (general.SecondOrder(), PARAMS | {"second": 0.1}),
    "MESV": (jaxsv.MESV(assets=2), assets.example(1, 2)),
    "factor": (jaxsv.FactorSV(factors=2, assets=3, leverage=True, errors="t", shrinkage=0.2), {}),
    "GARCH": (jaxsv.GARCH(), {"omega": 0.1, "alpha": 0.1, "gamma": 0.8}),
}
IN_CI = {("MESV", "whitened"), ("skew", "whitened")}
SAMPLERS = [
    pytest.param(
        family,
        name,
        marks=() if family in ("SV", "GARCH") or (family, name) in IN_CI else pytest.mark.slow,
    )
    for family, (model, _) in MODELS.items()
    for name, sampler in BY_NAME.items()
    if name != "auto" and not sampler.obstacle(model)
]
METHODS = [("SV", name) for name in ("grid", "laplace", "qml", "bootstrap", "auxiliary", "guided")]
METHODS += [
    ("MESV", "auxiliary"),
    *(pytest.param("MESV", name, marks=pytest.mark.slow) for name in ("laplace", "guided")),
]


def assert_lowers(function, model):
    """For both platforms, in float32, with no callback and no matrix product that would round."""
    with jax.enable_x64(False), jaxsv.parallel_in_time():
        y = jax.ShapeDtypeStruct((5, *model.observation_shape), np.float32)
        text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(y).mlir_module()
    assert "f64" not in text
    assert "callback" not in text
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo.dot_general.*", text))


@pytest.mark.costly
@pytest.mark.parametrize(("family", "sampler"), SAMPLERS)
def test_samplers_lower(family, sampler):
    model = MODELS[family][0]
    assert_lowers(lambda y: jaxsv.sample(jax.random.key(0), model, y, sampler=sampler), model)


@pytest.mark.costly
@pytest.mark.parametrize("family", ["SV", pytest.param("MESV", marks=pytest.mark.slow)])
def test_many_chains_lower(family):
    model = MODELS[family][0]
    assert_lowers(lambda y: jaxsv.sample_chains(jax.random.key(0), model, y, chains=256), model)


@pytest.mark.parametrize(("family", "method"), METHODS)
def test_likelihoods_and_filters_lower(family, method):
    model, params = MODELS[family]

    def run(y):
        key, narrow = jax.random.key(0), jax.tree.map(np.float32, params)
        if method in ("bootstrap", "auxiliary"):
            return jax.tree.leaves(jaxsv.particle_filter(key, model, narrow, y, method=method))
        return jaxsv.log_likelihood(model, narrow, y, method=method, key=key)

    assert_lowers(run, model)


@pytest.mark.costly
def test_the_option_changes_the_program_and_not_the_value():
    y, model = series.sp500_gaps().to_numpy(), jaxsv.SV(leverage=True)

    def loops_and_value():
        laplace = jax.jit(lambda y: jaxsv.log_likelihood(model, PARAMS, y, method="laplace"))
        return laplace.lower(y).as_text().count("stablehlo.while"), laplace(y)

    loops, value = loops_and_value()
    with jaxsv.parallel_in_time():
        fewer, same = loops_and_value()
    assert fewer == 2 < loops  # Newton's steps, and their halving
    assert_allclose(same, value, rtol=1e-11)


def branches(jaxpr):
    """How many there are on a computed value. A choice of platform is settled by the compiler."""
    own = [e for e in jaxpr.eqns if e.primitive.name == "cond"]
    inner = sum(map(branches, jax.extend.core.subjaxprs(jaxpr)))
    return inner + sum(not e.params.get("branches_platforms") for e in own)


def test_the_parallel_bootstrap_filter_has_no_branch_and_the_same_value():
    def run(y):
        return jaxsv.particle_filter(jax.random.key(0), series.LEVERAGE, PARAMS, y, particles=50)

    y = series.numpy_simulation(30, **PARAMS)
    with jaxsv.parallel_in_time():
        assert branches(jax.make_jaxpr(run)(y).jaxpr) == 0
        found = run(y).log_likelihood
    assert_allclose(found, run(y).log_likelihood, rtol=1e-10)
    assert branches(jax.make_jaxpr(lambda y: run(y))(y).jaxpr) > 0


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-5), ("float64", 1e-12)])
@pytest.mark.parametrize("size", [2, 4])
def test_the_matrix_exponential_without_branches(size, dtype, tolerance):
    rng = np.random.default_rng(0)
    triangles = rng.normal(size=(size * (size + 1) // 2, 4)) * [0, 0.01, 1, 8]
    triangles, vectors = triangles.astype(dtype), rng.normal(size=(size, 4)).astype(dtype)
    with jaxsv.parallel_in_time():
        found = stacked.exp_multiply(triangles, vectors)
    for own, triangle, vector in zip(found.T, triangles.T, vectors.T, strict=True):
        matrix = scipy.linalg.expm(triangle[symmetric.positions(size)].astype(float))
        assert_allclose(own, matrix @ vector, atol=tolerance * np.linalg.norm(matrix, 2))


def test_batches_of_any_size_give_every_element(monkeypatch, both_orders):
    monkeypatch.setattr(batching, "BATCH_VALUES", 30)
    values = jax.numpy.arange(7.0)
    assert_allclose(batching.map_in_batches(lambda x: x**2, values, 10), values**2)


def test_the_parallel_filter_takes_observations_without_noise():
    system = kalman.LinearGaussian([0.0], [[1e6]], [[1.0]], [[0.0]], [[0.8]], [[0.5]])
    system = jax.tree.map(np.array, system, is_leaf=lambda a: isinstance(a, list))
    y = np.arange(5.0)[:, None]
    with jaxsv.parallel_in_time():
        found = kalman.kalman_filter(system, y)
    assert_allclose(found.predicted.covariance[1:], 0.25)
    assert_allclose(found.predicted.mean[1:], 0.8 * y[:-1], atol=1e-9)


@pytest.mark.costly
@pytest.mark.parametrize("n", [1000, pytest.param(10_000, marks=pytest.mark.slow)])
def test_float32_gives_the_same_posterior(n):
    y = series.numpy_simulation(n, **PARAMS)
    with jaxsv.parallel_in_time(n > 1000):
        narrow = jaxsv.fit(series.LEVERAGE, y, dtype="float32", seed=1)
    wide = jaxsv.fit(series.LEVERAGE, y)
    assert np.array_equal(narrow.draws["phi"], np.float32(narrow.draws["phi"]))
    moments = {
        name: (draws.mean(), draws.std(), oracle.mean_and_error(draws)[1])
        for name, draws in wide.draws.items()
    }
    oracle.assert_moments(narrow.draws, moments)
