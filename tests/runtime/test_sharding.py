"""The pure functions on two devices, under JAX's default `shard_map` and its explicit axes."""

import subprocess
import sys

import pytest

PROGRAM = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
import jaxsv
from jax.sharding import NamedSharding, PartitionSpec as P

model, mesh = jaxsv.SV(), jax.make_mesh((2,), ("series",))
params, brief = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}, {"warmup": 2, "draws": 2}
plain = jax.random.split(jax.random.key(0), 4), np.random.default_rng(0).normal(size=(4, 20))
spread = jax.device_put(plain, NamedSharding(mesh, P("series")))

def step(params, key, y):
    kernel = jaxsv.samplers.whitened(model, y)
    position = kernel.step(key, kernel.init())[0].position
    return jaxsv.conditional_moments(key, model, position, y)[1]

RUN = [
    lambda params, key, y: jaxsv.sample(key, model, y, **brief).paths,
    lambda params, key, y: jaxsv.predictive_quantile(key, model, params, y, 0.01, horizon=2),
]
TRACED = [
    step,
    lambda params, key, y: jaxsv.sample_chains(key, model, y, chains=8, **brief).paths,
    lambda params, key, y: jaxsv.sample_paths(key, model, params, y, draws=2),
    lambda params, key, y: jaxsv.simulate(key, model, params, 3).y,
    lambda params, key, y: jaxsv.smooth_states(model, params, y).mean,
    lambda params, key, y: jaxsv.path_mode(model, params, y).h,
    lambda params, key, y: jaxsv.log_joint(model, params, y, y),
    lambda params, key, y: jaxsv.log_likelihood(model, params, y),
    lambda params, key, y: jaxsv.particle_filter(key, model, params, y, particles=9).ess,
    lambda params, key, y: jaxsv.importance_sampling(key, model, params, y).ess,
    lambda params, key, y: jaxsv.posterior_mode(model, y, method="laplace").converged,
    lambda params, key, y: jaxsv.diagnostics.ess(y[None]),
]

def both_ways(function):
    mapped, specs = jax.vmap(function, (None, 0, 0)), (P(), P("series"), P("series"))
    return mapped, jax.shard_map(mapped, mesh=mesh, in_specs=specs, out_specs=P("series"))

for function in RUN + TRACED:
    ways = list(map(jax.jit, both_ways(function)))
    for way in ways:
        assert way.eval_shape(params, *spread).sharding.spec[0] == "series"
        if function in RUN:
            np.testing.assert_allclose(way(params, *spread), ways[0](params, *plain), rtol=1e-5)

def slopes(way, given):
    return jax.jit(jax.grad(lambda *all: way(*all).sum()))(params, *given)["phi"]

ways = both_ways(lambda params, key, y: jaxsv.log_likelihood(model, params, y, method="laplace"))
expected = slopes(ways[0], plain)
with jax.set_mesh(mesh):
    np.testing.assert_allclose([slopes(way, spread) for way in ways], expected)
"""


@pytest.mark.costly
def test_every_pure_function_gives_what_it_does_on_one_device():
    assert subprocess.run([sys.executable, "-c", PROGRAM]).returncode == 0
