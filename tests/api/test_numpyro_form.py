import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import jaxsv
from tests import series, smoother

KEY, PARAMS = jax.random.key(0), {"phi": 0.5, "sigma": 0.5}


def hierarchy(y=None):
    with numpyro.plate("series", 2):
        params = PARAMS | {"mu": numpyro.sample("mu", dist.Normal(0, 1))}
        numpyro.sample("y", jaxsv.as_numpyro(jaxsv.SV(), params, 20, points=56), obs=y)


def test_observed_series_under_a_plate_have_the_exact_density():
    y, mu = series.numpy_simulation(40, 0, **PARAMS).reshape(2, 20), np.array([-0.5, 0.5])
    y[0, 3] = np.nan
    expected = sum(
        smoother.smooth(own, level, **PARAMS)[0] for own, level in zip(y, mu, strict=True)
    )
    with numpyro.validation_enabled():
        found = log_density(hierarchy, (y,), {}, {"mu": mu})[0]
    assert_allclose(found, expected + stats.norm.logpdf(mu).sum(), atol=1e-4)


def test_predictive_draws_each_series_from_its_own_parameters():
    y = Predictive(hierarchy, {"mu": np.tile([-1.0, 1.0], (2000, 1))})(KEY)["y"]
    squares = np.mean(np.asarray(y) ** 2, axis=2)
    assert y.shape == (2000, 2, 20)
    expected = np.exp(np.array([-1, 1]) + 0.5**2 / (1 - 0.5**2) / 2)
    assert np.all(np.abs(squares.mean(0) - expected) < 4 * stats.sem(squares))


def test_it_is_a_pytree_and_checks_what_it_is_given():
    law = jaxsv.as_numpyro(jaxsv.SV(), PARAMS | {"mu": 0.0}, 20, method="qml")
    y = law.sample(KEY, (3,))
    assert_allclose(jax.jit(lambda law: law.log_prob(y))(law), law.log_prob(y))
    with pytest.raises(ValueError, match=r"must have the shape \(20,\)"):
        law.log_prob(jnp.zeros((20, 3)))
    with pytest.raises(ValueError, match="params lacks mu"):
        jaxsv.as_numpyro(jaxsv.SV(), PARAMS, 20)
    with pytest.raises(ValueError, match="needs key="):
        jaxsv.as_numpyro(jaxsv.SV(), PARAMS, 20, method="importance")


@pytest.mark.costly
def test_numpyro_is_optional():
    script = (
        "import sys; sys.modules['numpyro'] = None; import jaxsv; "
        "jaxsv.as_numpyro(jaxsv.SV(), dict(mu=0, phi=0.5, sigma=1), 5)"
    )
    failed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: as_numpyro needs NumPyro" in failed.stderr


def test_regressors_may_differ_by_series_or_be_a_table_and_it_pickles():
    x, y = np.random.default_rng(0).normal(size=(2, 2, 20))
    model, params = jaxsv.SV(regressors=1), PARAMS | {"mu": 0.0, "coef": np.array([0.7])}
    expected = [smoother.smooth(own, 0.0, **PARAMS)[0] for own in y - 0.7 * x]
    several = jaxsv.as_numpyro(model, params, 20, x=x[..., None], points=56)
    assert_allclose(pickle.loads(pickle.dumps(several)).log_prob(y), expected, atol=1e-4)
    one = jaxsv.as_numpyro(model, params, 20, x=pd.DataFrame(x[0]), points=56)
    assert_allclose(jax.jit(lambda law: law.log_prob(y[0]))(one), expected[0], atol=1e-4)


@pytest.mark.costly
def test_nuts_draws_a_series_that_is_masked():
    def masked():
        law = jaxsv.as_numpyro(
            jaxsv.SV(), PARAMS | {"mu": np.array([0.0, 2.0])}, 10, method="laplace"
        )
        with numpyro.plate("series", 2):
            numpyro.sample("y", law, obs=jnp.ones((2, 10)), obs_mask=jnp.array([True, False]))

    mcmc = MCMC(NUTS(masked, max_tree_depth=4), num_warmup=100, num_samples=300, progress_bar=False)
    mcmc.run(KEY)
    drawn = np.mean(np.asarray(mcmc.get_samples()["y"]) ** 2, axis=2)
    error = drawn[:, 1].std() / jaxsv.diagnostics.ess(drawn[None, :, 1]) ** 0.5
    assert np.all(drawn[:, 0] == 1)
    assert abs(drawn[:, 1].mean() - np.exp(2 + 0.25 / 0.75 / 2)) < 4 * error


@pytest.mark.parametrize("nu", [1e4, 1e8])
def test_t_errors_with_leverage_become_normal_ones_in_float32(nu):
    y, params = series.numpy_simulation(100, 0, **PARAMS), PARAMS | {"mu": 0.0, "rho": -0.5}
    model, given = jaxsv.SV(leverage=True, errors="t"), params | {"nu": nu}
    with jax.enable_x64(False):
        found = jaxsv.log_likelihood(model, given, y.astype(np.float32), points=56)
    assert_allclose(found, smoother.smooth(y, **params)[0], atol=0.01)
