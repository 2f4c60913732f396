import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxsv
from jaxsv import MESV, MSV, priors
from jaxsv.models.abilities.path_density import step_log_density, step_terms, steps_of
from jaxsv.models.parameters.space import joined
from tests import assets

KEY = jax.random.key(0)


def with_gaps(y):
    y = np.array(y)
    y[0, 1] = y[3] = y[4, :2] = y[-1, 0] = np.nan
    return y


def dense_step(model, params, h, y, t, scale=1.0):
    """log p(y_t, h_{t+1} | h_t), as one normal density with the missing rows struck out."""
    p, loading = model.p, np.eye(model.p + h.shape[1])
    loading[:p, :p] = assets.root(model, h[t]) * scale**0.5
    covariance = loading @ assets.shock_covariance(params) @ loading.T
    after = h[t + 1] if t + 1 < len(h) else np.nan
    value = np.append(y[t], after - params["mu"] - params["phi"] * (h[t] - params["mu"]))
    seen = ~np.isnan(value)
    return stats.multivariate_normal(cov=covariance[seen][:, seen]).logpdf(value[seen])


def dense_first(model, params, h):
    phi, shocks = params["phi"], assets.shock_covariance(params)[model.p :, model.p :]
    stationary = np.linalg.solve(np.eye(phi.size**2) - np.diag(np.kron(phi, phi)), shocks.ravel())
    return stats.multivariate_normal(params["mu"], stationary.reshape(shocks.shape)).logpdf(h[0])


@pytest.mark.costly
@pytest.mark.parametrize("model", [MESV(assets=3), MSV(assets=3)])
def test_log_joint_is_the_dense_density(model):
    params = assets.random_params(model, 1)
    sim = jaxsv.simulate(KEY, type(model)(), params, 8)
    h = np.array(sim.h)
    traced = jax.jit(lambda y: jaxsv.log_joint(model, params, sim.h, y))
    for y in (np.array(sim.y), with_gaps(sim.y)):
        steps = [dense_step(model, params, h, y, t) for t in range(8)]
        expected = dense_first(model, params, h) + sum(steps)
        assert_allclose(jaxsv.log_joint(type(model)(), params, h, y), expected, rtol=1e-11)
        assert_allclose(traced(y), expected, rtol=1e-11)
    one_step = jax.jit(jax.vmap(step_log_density, (None, None, 0, 0, 0, 0)))
    assert_allclose(one_step(model, params, *steps_of(sim.h, model.prepare(y))), steps, rtol=1e-10)


@pytest.mark.costly
@pytest.mark.parametrize("widest", [1, 2, 3])
def test_any_pattern_of_gaps_has_the_dense_density(widest):
    model, rng = MESV(assets=4), np.random.default_rng(widest)
    params = assets.random_params(model, widest)
    sim = jaxsv.simulate(KEY, model, params, 12)
    y, h = np.array(sim.y), np.array(sim.h)
    for day, row in enumerate(y):
        row[rng.permutation(4)[: (day + 1) % (widest + 1)]] = np.nan
    steps = [dense_step(model, params, h, y, t) for t in range(12)]
    expected = dense_first(model, params, h) + sum(steps)
    assert_allclose(jaxsv.log_joint(model, params, h, y), expected, rtol=1e-10)


@pytest.mark.costly
def test_t_errors_integrate_the_scale():
    model = MESV(assets=2, errors="t")
    params = assets.random_params(model, 2)
    sim = jaxsv.simulate(KEY, model, params, 6)
    h = np.array(sim.h)
    y = with_gaps(sim.y)
    mixing = stats.invgamma(3, scale=2)
    y[1] *= 8

    def step(log_scale, t):
        scale = np.exp(log_scale)
        return np.exp(dense_step(model, params, h, y, t, scale)) * mixing.pdf(scale) * scale

    steps = [np.log(integrate.quad(step, -5, 9, (t,), epsabs=0, epsrel=1e-8)[0]) for t in range(6)]
    expected = dense_first(model, params, h) + sum(steps)
    assert_allclose(jaxsv.log_joint(model, params, h, y), expected, atol=1e-6)


def test_one_asset_is_the_leverage_model():
    scalars = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
    params = {name: np.full((1, 1) if name == "rho" else 1, v) for name, v in scalars.items()}
    sim = jaxsv.simulate(KEY, jaxsv.SV(leverage=True), scalars, 30)
    y = sim.y.at[4].set(np.nan)
    expected = jaxsv.log_joint(jaxsv.SV(leverage=True), scalars, sim.h, y)
    for model in (MESV(), MSV()):
        assert_allclose(jaxsv.log_joint(model, params, sim.h[:, None], y), expected)


@pytest.mark.parametrize("model", [MESV(assets=2), MSV(assets=2, errors="t")])
def test_simulated_shocks_have_the_stated_covariance(model):
    params, n = assets.random_params(model, 3), 4000
    sim = jaxsv.simulate(KEY, model, params, n + 1)
    h = np.array(sim.h)
    y = np.array(sim.y if sim.scale is None else sim.y / sim.scale[:, None] ** 0.5)
    epsilon = [np.linalg.solve(assets.root(model, h[t]), y[t]) for t in range(n)]
    shocks = np.hstack([epsilon, h[1:] - params["mu"] - params["phi"] * (h[:-1] - params["mu"])])
    expected = assets.shock_covariance(params)
    error = np.sqrt((expected**2 + np.outer(np.diag(expected), np.diag(expected))) / n)
    assert np.abs((shocks.T @ shocks / n - expected) / error).max() < 4


@pytest.mark.costly
def test_gradients_are_finite_at_equal_eigenvalues():
    model, params = MESV(assets=2), assets.example(1, 2)
    y = with_gaps(np.ones((6, 2)))
    change = np.random.default_rng(0).normal(size=(6, 3))

    def density(t):
        return jaxsv.log_joint(model, params, t * change, y)

    assert_allclose(jax.grad(density)(0.0), (density(1e-6) - density(-1e-6)) / 2e-6, rtol=1e-6)


def test_coordinates_have_the_right_jacobian():
    space = MSV(assets=3).space()
    free = np.random.default_rng(0).normal(size=space.size)
    params, log_jacobian = space.constrain(free)
    jacobian = jax.jit(jax.jacfwd(lambda x: joined(space.constrain(x)[0], space.slices)))(free)
    assert_allclose(log_jacobian, np.linalg.slogdet(jacobian)[1])
    assert_allclose(space.unconstrain(params, float), free, atol=1e-8)
    assert np.linalg.eigvalsh(assets.shock_covariance(params))[0] > 0


@pytest.mark.parametrize("model", [MESV(assets=2), MSV(assets=2)])
def test_the_default_prior_is_the_papers_density(model):
    params, prior = assets.random_params(model, 4), model.shock_prior()
    point = np.array(joined(params, prior.names))
    sizes = [params[n].size for n in prior.names]

    def precision(point):
        parts = zip(prior.names, np.split(point, np.cumsum(sizes)[:-1]), strict=True)
        moved = params | {name: part.reshape(params[name].shape) for name, part in parts}
        sd = np.append(np.exp(moved["mu"] / 2), [1, 1]) if isinstance(model, MSV) else np.ones(5)
        return np.linalg.inv(assets.shock_covariance(moved) * np.outer(sd, sd))

    inverse, (rows, columns) = precision(point), np.tril_indices(len(precision(point)))
    if isinstance(model, MSV):
        expected = stats.wishart(prior.df, prior.scale).logpdf(inverse)
        free = (rows, columns)
    else:
        lower = stats.multivariate_normal(cov=np.kron(5 * np.eye(2), inverse[2:, 2:]))
        expected = stats.wishart(3, prior.scale).logpdf(inverse[2:, 2:])
        expected += lower.logpdf(inverse[:2, 2:].ravel())
        free = rows[rows >= 2], columns[rows >= 2]
    steps = 1e-6 * np.eye(len(point))
    jacobian = [(precision(point + step) - precision(point - step))[free] / 2e-6 for step in steps]
    assert_allclose(prior.log_prob(point), expected + np.linalg.slogdet(jacobian)[1], atol=1e-5)


@pytest.mark.costly
def test_float32_follows_float64():
    model, params = MESV(assets=2), assets.example(1, 2)
    sim = jaxsv.simulate(KEY, model, params, 50)
    narrow = jax.tree.map(np.float32, (params, sim.h, with_gaps(sim.y)))
    value = jaxsv.log_joint(model, *narrow)
    assert value.dtype == np.float32
    assert_allclose(value, jaxsv.log_joint(model, params, sim.h, with_gaps(sim.y)), atol=2e-3)
    data = model.prepare(narrow[2])
    assert jax.eval_shape(step_terms, model, narrow[0], data, narrow[1]).dtype == np.float32
    for sampler in ("auto", jaxsv.samplers.Block(single_move_share=0.5)):
        shapes = jax.eval_shape(
            lambda y, s=sampler: jaxsv.sample(KEY, MSV(errors="t"), y, sampler=s), narrow[2]
        )
        assert {leaf.dtype for leaf in jax.tree.leaves(shapes)} == {np.dtype("float32")}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MESV(assets=11), "at most 10 assets"),
        (lambda: MSV(assets=31), "at most 30 assets"),
        (lambda: MESV(errors="lognormal"), "errors must be"),
        (lambda: MESV(priors={"sigm": priors.HalfNormal(1)}), "Did you mean 'sigma'"),
        (lambda: MESV().parameters(), "assets="),
        (lambda: MESV(assets=2, priors={"rho": priors.HalfNormal(1)}), "must cover all"),
        (
            lambda: MESV(assets=2, priors={"rho": priors.Fixed(0.8), "corr": priors.Fixed(0)}),
            "positive definite",
        ),
        (
            lambda: MESV(assets=3, priors={("sigma", "rho", "corr"): MESV(assets=2).shock_prior()}),
            "39 elements",
        ),
        (
            lambda: jaxsv.simulate(
                KEY, MESV(), assets.example(1) | {"rho": np.full((3, 6), 0.7)}, 5
            ),
            "positive definite",
        ),
        (
            lambda: jaxsv.samplers.mixture(MESV(), np.ones((20, 2))),
            "These can: auto, whitened, block, single_move",
        ),
        (
            lambda: jaxsv.samplers.block(MESV(priors={"rho": priors.Fixed(0)}), np.ones((20, 2))),
            "fixes only some",
        ),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("model", [jaxsv.MESV(assets=5), jaxsv.MESV(assets=10)])
def test_many_assets_have_a_prior_for_sigma_about_its_centre(model):
    prior = model.shock_prior()
    draws = stats.invwishart(prior.df, np.linalg.inv(prior.scale)).rvs(400, random_state=0)
    assert 0.2 < np.median(draws[:, 0, 0]) ** 0.5 < 0.22


@pytest.mark.costly
@pytest.mark.parametrize("unit", [1.0, 0.01])
def test_many_assets_have_the_wisharts_marginal_beside_a_normal_level(unit):
    model, nodes = MSV(assets=4, unit=unit), 2 * np.log(unit) + np.linspace(-4, 12, 801)
    params = assets.random_params(model, 0)
    params["mu"] = params["mu"] + 2 * np.log(unit)
    paper = model.paper_prior()
    value = joined(params, paper.names)
    # Given the rest, the levels are independent, so each integrates out by itself.
    marginal = at_value = paper.log_prob(value)
    for asset in range(4):
        along = jax.vmap(lambda mu, asset=asset: paper.log_prob(value.at[asset].set(mu)))(nodes)
        marginal = marginal + np.log(integrate.trapezoid(np.exp(along - at_value), nodes))
    level = stats.norm(2 * np.log(unit), 5**0.5).logpdf(params["mu"]).sum()
    assert_allclose(model.shock_prior().log_prob(value), marginal + level)
