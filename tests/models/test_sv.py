import pickle

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.models.parameters.intervals import Interval

MODEL = jaxsv.SV(leverage=True)
PARAMS = {"mu": -0.9, "phi": 0.9, "sigma": 0.4, "rho": -0.6}


def bivariate_log_joint(h, y, mu, phi, sigma, rho=0.0):
    """From the joint normal of the two shocks, which the model never forms."""
    total = stats.norm(mu, sigma / np.sqrt(1 - phi**2)).logpdf(h[0])
    for t in range(len(h)):
        sd = np.exp(h[t] / 2)
        pair = np.array([y[t], h[t + 1] - mu - phi * (h[t] - mu) if t + 1 < len(h) else np.nan])
        covariance = np.array([[sd**2, rho * sd * sigma], [rho * sd * sigma, sigma**2]])
        if (seen := ~np.isnan(pair)).any():
            total += stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(pair[seen])
    return total


@pytest.mark.parametrize("leverage", [False, True])
@pytest.mark.parametrize(("n", "missing"), [(1, []), (9, []), (9, [0, 4, 5, 8])])
def test_log_joint_matches_the_bivariate_normal(leverage, n, missing):
    h, y = np.random.default_rng(n).normal(size=(2, n))
    y[missing] = np.nan
    model = jaxsv.SV(leverage=leverage)
    params = {name: PARAMS[name] for name in model.parameters()}
    assert_allclose(jaxsv.log_joint(model, params, h, y), bivariate_log_joint(h, y, **params))
    gradients = jax.grad(jaxsv.log_joint, (1, 2, 3))(model, params, h, y)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))


def test_simulated_shocks_are_white_and_leverage_leads_by_one_day():
    n = 100_000
    simulation = jaxsv.simulate(jax.random.key(0), MODEL, PARAMS, n)
    y, h = np.asarray(simulation.y), np.asarray(simulation.h)
    shock, innovation = y * np.exp(-h / 2), (h[1:] + 0.9 - 0.9 * (h[:-1] + 0.9)) / 0.4
    assert stats.kstest(shock, "norm").pvalue > 1e-4
    assert stats.kstest(innovation, "norm").pvalue > 1e-4
    assert abs(np.corrcoef(shock[:-1], innovation)[0, 1] + 0.6) < 4 * (1 - 0.36) / np.sqrt(n)
    assert abs(np.corrcoef(shock[1:], innovation)[0, 1]) < 4 / np.sqrt(n)


def test_the_first_state_is_stationary():
    keys = jax.random.split(jax.random.key(0), 5000)
    first = jax.vmap(lambda key: jaxsv.simulate(key, MODEL, PARAMS, 2).h[0])(keys)
    assert stats.kstest(first, stats.norm(-0.9, 0.4 / np.sqrt(0.19)).cdf).pvalue > 1e-4


def test_float32_stays_float32():
    params = {name: np.float32(value) for name, value in PARAMS.items()}
    simulation = jaxsv.simulate(jax.random.key(0), MODEL, params, 20)
    assert simulation.y.dtype == simulation.h.dtype == np.float32
    assert jaxsv.log_joint(MODEL, PARAMS, simulation.h, simulation.y).dtype == np.float32


def test_equal_models_share_a_hash_and_survive_pickling():
    one, two = (jaxsv.SV(priors={"mu": priors.Normal(0, 2)}) for _ in range(2))
    assert len({one, two, pickle.loads(pickle.dumps(one))}) == 1
    assert one != jaxsv.SV(priors={"mu": priors.Normal(0, 3)})
    assert repr(one) == "SV(priors={'mu': Normal(mean=0.0, sd=2.0)})"


def test_a_foreign_priors_support_is_respected():
    model = jaxsv.SV(priors={"phi": dist.Uniform(0.2, 3), "sigma": dist.Normal(0, 1)})
    parameters = model.space().parameters
    assert parameters["phi"].support == Interval(0.2, 1)
    assert parameters["sigma"].support == Interval(0)


@pytest.mark.parametrize("support", [Interval(), Interval(2), Interval(upper=1), Interval(-1, 3)])
def test_supports_invert_and_know_their_jacobian(support):
    free = np.array([-2.0, 0.3, 4.0])
    value, log_jacobian = support.constrain(free)
    assert support.contains(value)
    assert_allclose(support.unconstrain(value), free)
    jacobian = jax.jacfwd(lambda x: support.constrain(x)[0])(free)
    assert_allclose(log_jacobian, np.linalg.slogdet(jacobian)[1], atol=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sigma2": priors.HalfNormal(1)}, "Did you mean 'sigma'"),
        ({"rho": priors.SignedBeta(1, 1)}, "parameters are mu, phi, sigma"),
        ({"phi": priors.Fixed(1)}, r"phi must lie in \(-1, 1\)"),
        ({"phi": priors.Exponential(1, 2)}, "no mass"),
        ({"phi": 0.9}, "log_prob"),
        ({"phi": priors.SignedBeta}, "log_prob"),
    ],
)
def test_bad_priors_are_refused(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxsv.SV(priors=given)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (PARAMS | {"sigma": -1.0}, "sigma must lie in"),
        (PARAMS | {"phi": np.array([0.5, 0.6])}, "jax.vmap"),
        (PARAMS | {"nu": 5.0}, "params has 'nu'"),
        ({"mu": 0.0}, "lacks phi, sigma, rho"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        jaxsv.simulate(jax.random.key(0), MODEL, params, 5)


def test_a_simulation_differentiates_by_its_parameters():
    def last_state(sigma):
        params = PARAMS | {"sigma": sigma, "nu": 7.0}
        return jaxsv.simulate(jax.random.key(0), jaxsv.SV(leverage=True, errors="t"), params, 9).h[
            -1
        ]

    assert_allclose(
        jax.grad(last_state)(0.4), (last_state(0.4) + 0.9) / 0.4
    )  # h − μ is linear in σ


def test_a_table_of_series_maps_along_its_columns():
    h, y = np.random.default_rng(0).normal(size=(2, 20, 3))

    def log_joint(h, y):
        return jaxsv.log_joint(MODEL, PARAMS, h, y)

    assert_allclose(jax.vmap(log_joint, 1)(h, y), list(map(log_joint, h.T, y.T)))
