"""Transitions that are not Gaussian, and hard ones that are, against dense filters in NumPy."""

import importlib.metadata
import os
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.models import gaussian
from jaxsv.samplers.whitening import series_kernel
from tests import exact_filter, invariance, own_models, series
from tests.own_models import JUMP_CHANCE, JUMP_MEAN, JUMP_SD

KEY, PARAMS = jax.random.key(0), {"mu": -0.5, "phi": 0.9, "sigma": 0.15}
Y = np.array(series.numpy_simulation(40, 0, phi=0.9, sigma=0.3))
Y[25] = -6
NODES = np.linspace(-8, 10, 721)
FIXED = {name: priors.Fixed(value) for name, value in PARAMS.items()}


def dense(y, chance=JUMP_CHANCE):
    """Each day's log score and value at risk, under `Jumps`."""
    gaps = NODES - (-0.5 + 0.9 * (NODES[:, None] + 0.5))
    kernel = (1 - chance) * stats.norm.pdf(gaps, 0, 0.15) + chance * stats.norm.pdf(
        gaps, JUMP_MEAN, JUMP_SD
    )
    mass, sds, rows = stats.norm.pdf(NODES, -0.5, 0.15 / 0.19**0.5), np.exp(NODES / 2), []
    for value in y:
        rows.append(exact_filter.describe(sds, mass := mass / mass.sum(), value))
        mass = (mass * stats.norm.pdf(value, 0, sds)) @ kernel
    return (np.array([row[name] for row in rows]) for name in ("log_score", "value_at_risk"))


def test_the_grid_and_the_filter_are_exact_with_jumps():
    scores, _ = dense(Y)
    assert_allclose(jaxsv.log_likelihood(own_models.Jumps(), PARAMS, Y), scores.sum(), atol=1e-4)
    assert_allclose(
        jaxsv.filter_states(own_models.Jumps(), PARAMS, Y).log_predictive, scores, atol=1e-4
    )


@pytest.mark.costly
def test_a_particle_filter_has_the_derivative_in_the_chance_of_a_jump():
    def estimate(chance, key):
        given = own_models.FreeJumps(), PARAMS | {"chance": chance}, Y
        return jaxsv.log_likelihood(*given, method="auxiliary", key=key, particles=2000)

    found = np.array(
        jax.vmap(jax.value_and_grad(estimate), (None, 0))(0.1, jax.random.split(KEY, 12))
    )
    low, middle, high = (next(dense(Y, chance)).sum() for chance in (0.099, 0.1, 0.101))
    gaps = found.mean(1) - [middle, (high - low) / 0.002]
    assert np.all(np.abs(gaps) < 4 * stats.sem(found, axis=1))
    assert abs(high - low) / 0.002 > 8 * stats.sem(found[1])


@pytest.mark.costly
def test_a_quantile_has_the_derivative_in_the_chance_of_a_jump():
    def quantile(chance, key):
        given = own_models.FreeJumps(), PARAMS | {"chance": chance}, Y[:5], 0.01
        return jaxsv.predictive_quantile(key, *given, horizon=4)

    keys, each = jax.random.split(KEY, 12), jax.vmap(jax.value_and_grad(quantile), (None, 0))
    slopes, differences = each(0.1, keys)[1], (each(0.12, keys)[0] - each(0.08, keys)[0]) / 0.04
    assert abs(np.mean(slopes - differences)) < 4 * stats.sem(slopes - differences)


@pytest.mark.costly
def test_forecasts_and_backtests_follow_jumps():
    model, (scores, risks) = own_models.Jumps(priors=FIXED), dense([*Y, 0.0])
    pasts = [jaxsv.backtest(model, Y, window=20, refit=10, seed=seed).table for seed in range(8)]
    ahead = [jaxsv.fit(model, Y, seed=seed).forecast().value_at_risk() for seed in range(8)]
    for found, exact in (
        ([own["value_at_risk"].mean() for own in pasts], risks[20:-1].mean()),
        ([own["log_score"].sum() for own in pasts], scores[20:-1].sum()),
        (ahead, risks[-1]),
    ):
        assert abs(np.mean(found) - exact) < 4 * stats.sem(found) < 0.1 * abs(exact)


@pytest.mark.costly
@pytest.mark.parametrize("kind", [own_models.TShocks, own_models.Swelling])
def test_the_default_sampler_is_exact(kind, monkeypatch):
    monkeypatch.setattr(series_kernel, "HARD_CYCLES", 1)  # so that the lattice moves too
    settings = {"missing": (0, 6, 7, 15), "replicates": 4000, "steps": 6}
    invariance.assert_invariant(kind(), jaxsv.samplers.Whitened(), **settings)


@pytest.mark.slow
def test_a_default_fit_of_hestons_model_converges():
    y = (100 * np.log(sp500.load()["Adj Close"]).diff()).iloc[-600:]
    assert jaxsv.fit(own_models.Heston(), y - y.mean()).converged


@pytest.mark.parametrize(
    ("method", "law", "message"),
    [
        ("transition", lambda h: object(), "has no log_prob"),
        ("transition", lambda h: dist.LogNormal(h + jnp.zeros(2)), r"the shape \(2,\), not \(\)"),
        ("initial", lambda h: dist.Normal(), "first state .* must be Gaussian"),
    ],
)
def test_a_law_that_cannot_serve_is_named(method, law, message):
    kind = type("Odd", (own_models.Plain,), {method: lambda self, params, h=0, data=0: law(h)})
    with pytest.raises((TypeError, ValueError), match=message):
        jaxsv.log_likelihood(kind(), PARAMS, Y)


def test_laplaces_approximation_stands_a_relu():
    class Kinked(own_models.Plain):
        def transition(self, params, h, data):
            bends = jax.nn.relu(h - jnp.linspace(-1.5, 1, 8)) @ jnp.array([0.2, -0.2] * 4)
            return gaussian(0.8 * self.drift(params, h) + bends, 2 * jnp.log(params["sigma"]))

    def gap(y):
        given = Kinked(), PARAMS | {"sigma": 0.3}, y
        return jaxsv.log_likelihood(*given, method="laplace") - jaxsv.log_likelihood(
            *given, points=80
        )

    windows = series.numpy_simulation(800, 0, phi=0.9, sigma=0.3).reshape(8, 100)
    assert np.all(np.abs(jax.vmap(gap)(windows)) < 1)


TRAINING = """
import equinox as eqx, jax, jax.numpy as jnp, jaxsv
from jaxsv.models import gaussian

class Network(jaxsv.SV):
    def __init__(self, net):
        super().__init__()
        self.net = net

    def transition(self, params, h, data):
        return gaussian(0.9 * h + 0.1 * self.net(h[None])[0], 2 * jnp.log(params["sigma"]))

traces = []

@jax.jit
def step(model):
    traces.append(None)
    given = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}, jnp.linspace(-1, 2, 20)
    slopes = jax.grad(jaxsv.log_likelihood)(model, *given, method="laplace")
    return jax.tree.map(lambda own, slope: own + 0.01 * slope, model, slopes)

last = step(step(step(Network(eqx.nn.MLP(1, 1, 4, 1, key=jax.random.key(0))))))
assert len(traces) == 1 and all(jnp.isfinite(own).all() for own in jax.tree.leaves(last))
"""


@pytest.mark.costly
def test_a_training_step_compiles_once_with_equinox_in_a_folder_of_its_own(tmp_path):
    """As `pip install --target` leaves it."""
    files = importlib.metadata.distribution("equinox").files
    for top in {own.parts[0] for own in files}:
        shutil.copytree(files[0].locate().parents[len(files[0].parts) - 1] / top, tmp_path / top)
    folders = os.pathsep.join([str(tmp_path), os.path.dirname(jaxsv.__path__[0])])
    done = subprocess.run(
        [sys.executable, "-c", TRAINING], env=os.environ | {"PYTHONPATH": folders}
    )
    assert done.returncode == 0
