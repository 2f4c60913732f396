"""The factor model against dense matrices, quadrature and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxsv
from jaxsv import priors
from jaxsv.families.factor import filter as factor_filter
from jaxsv.families.factor.collapsed import QuadraticForms
from jaxsv.models.data import Data
from jaxsv.numerics.matrices import stacked

pytestmark = pytest.mark.tiny

P, K, DAYS, KEY = 4, 2, 5, jax.random.key(0)
RNG = np.random.default_rng(0)
ALL = {
    "loadings": RNG.normal(size=(P, K)),
    "mu": RNG.normal(-0.5, 0.5, P),
    "phi": RNG.uniform(0.6, 0.95, P + K),
    "sigma": RNG.uniform(0.2, 0.5, P + K),
    "rho": RNG.uniform(-0.8, 0.3, P + K),
    "nu": 6.0,
}
H, Y = RNG.normal(size=(DAYS, P + K)), 2 * RNG.normal(size=(DAYS, P))
Y[1] = Y[2, 1:] = Y[4, 0] = np.nan
LEVELS, MIX = np.append(ALL["mu"], np.zeros(K)), np.hstack([np.eye(P), ALL["loadings"]])
FULL = jaxsv.FactorSV(factors=K, assets=P, leverage=True, errors="t")


def dense_day(t, rho, scale):
    """The normal density of what was seen of y_t, and of h_{t+1}."""
    left, sigma = MIX * np.exp(H[t] / 2) * scale**0.5, ALL["sigma"]
    cross = left * rho * sigma
    covariance = np.block([[left @ left.T, cross], [cross.T, np.diag(sigma**2)]])
    onward = H[t + 1] if t + 1 < DAYS else np.nan
    values = np.append(Y[t], onward - LEVELS - ALL["phi"] * (H[t] - LEVELS))
    seen = ~np.isnan(values)
    return stats.multivariate_normal.pdf(values[seen], cov=covariance[np.ix_(seen, seen)])


@pytest.mark.parametrize("leverage", [False, True])
@pytest.mark.parametrize("errors", ["normal", "t"])
def test_the_joint_density_is_the_dense_one(leverage, errors):
    model = jaxsv.FactorSV(factors=K, leverage=leverage, errors=errors, assets=P)
    params, rho = {k: ALL[k] for k in model.parameters()}, ALL["rho"] * leverage
    first = stats.norm.logpdf(H[0], LEVELS, ALL["sigma"] / np.sqrt(1 - ALL["phi"] ** 2)).sum()
    days = [dense_day(t, rho, 1.0) for t in range(DAYS)]
    if errors == "t":
        scales = np.exp(np.linspace(-4, 9, 131))
        masses = stats.invgamma.pdf(scales, 3, scale=2) * scales * 0.1
        days = [masses @ [dense_day(t, rho, own) for own in scales] for t in range(DAYS)]
    assert_allclose(jaxsv.log_joint(model, params, H, Y), first + np.log(days).sum(), atol=1e-5)


def test_a_constant_shifts_the_returns_and_nothing_else():
    shift = np.array([3.0, -1.0, 0.5, 8.0])
    model = jaxsv.FactorSV(factors=K, assets=P, leverage=True, errors="t", constant=True)
    day = Data(jnp.nan_to_num(Y[4]), jnp.array(True), jnp.zeros(0), seen=~jnp.isnan(Y[4]))

    @jax.jit
    def everything(model, params, shift):
        own = day._replace(y=(day.y + shift) * day.seen)
        law, before = model.observation(params, H[0], own), model.initial(params)
        today, tomorrow = factor_filter.update(model, params, before, own)
        return (
            jaxsv.log_joint(model, params, H, Y + shift),
            law.sample(KEY) - shift,
            law.cdf(Y[0] + shift),
            law.along(Y[0])[0] - Y[0] @ shift,
            model.transition(params, H[0], own).mean,
            factor_filter.log_scores(model, params, before, today, own, H.T),
            *tomorrow,
        )

    plain, moved = (
        everything(FULL, ALL, 0 * shift),
        everything(model, ALL | {"constant": shift}, shift),
    )
    for one, other in zip(plain, moved, strict=True):
        assert_allclose(one, other, atol=1e-9)


def test_a_large_panel_has_the_dense_density_and_its_slope():
    rng, (p, k, n) = np.random.default_rng(1), (60, 3, 1500)
    assert k * (p + k) * n > stacked.SMALL_PRODUCT
    model, loadings = jaxsv.FactorSV(factors=k, assets=p), rng.normal(size=(p, k))
    h, y, along = rng.normal(size=(n, p + k)), rng.normal(size=(n, p)), rng.normal(size=(p, k))
    rest = {"mu": np.zeros(p), "phi": np.zeros(p + k), "sigma": np.ones(p + k)}

    def dense(step):
        mix = np.hstack([np.eye(p), loadings + step * along]) * np.exp(h / 2)[:, None]
        covariance = mix @ mix.swapaxes(1, 2)
        squares = np.sum(y[..., None] * np.linalg.solve(covariance, y[..., None]))
        return -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1].sum()) / 2

    def ours(step):
        return jaxsv.log_joint(model, rest | {"loadings": loadings + step * along}, h, y)

    value, slope = jax.jit(jax.value_and_grad(ours))(0.0)
    assert_allclose(value, dense(0) + stats.norm.logpdf(h).sum(), rtol=1e-10)
    assert_allclose(slope, (dense(1e-5) - dense(-1e-5)) / 2e-5, rtol=1e-6)


def test_an_asset_with_no_noise_of_its_own_costs_no_accuracy():
    model = jaxsv.FactorSV(factors=K, assets=P)
    params, found = {k: ALL[k] for k in model.parameters()}, []
    for fall in (20, 60):
        drop = fall * np.eye(P + K)[1]
        found.append(jaxsv.log_joint(model, params | {"mu": ALL["mu"] - drop[:P]}, H - drop, Y))
    assert_allclose(*found, atol=1e-4)


def test_two_derivatives_of_it_are_right():
    def along(step):
        return jaxsv.log_joint(FULL, ALL | {"loadings": ALL["loadings"] + step}, H - step, Y)

    slope, bend = jax.jit(jax.value_and_grad(jax.grad(along)))(0.0)
    low, middle, high = (along(step) for step in (-1e-4, 0.0, 1e-4))
    assert_allclose(
        [slope, bend], [(high - low) / 2e-4, (high + low - 2 * middle) / 1e-8], rtol=1e-4
    )


def test_a_simulation_has_the_stated_moments():
    made = jaxsv.simulate(KEY, FULL, ALL, count := 20_000)
    y, h, scale = map(np.array, (made.y, made.h, made.scale))
    shocks = (h[1:] - LEVELS - ALL["phi"] * (h[:-1] - LEVELS)) / ALL["sigma"]
    left = MIX * np.exp(h[:-1, None] / 2)
    misses = y[:-1] / scale[:-1, None] ** 0.5 - np.sum(left * ALL["rho"] * shocks[:, None], 2)
    roots = np.linalg.cholesky(left * (1 - ALL["rho"] ** 2) @ left.swapaxes(1, 2))
    white = np.hstack([np.linalg.solve(roots, misses[..., None])[..., 0], shocks])
    assert np.abs(white.T @ white / count - np.eye(2 * P + K)).max() < 4 * (2 / count) ** 0.5
    assert stats.kstest(scale, stats.invgamma(3, scale=2).cdf).pvalue > 1e-4


def test_the_scale_is_drawn_from_its_conditional():
    ones, nu = jnp.ones(5000), 2.5
    drawn = QuadraticForms(3 * ones, -6 * ones, 0.0, ones, ones).draw_scale(KEY, jnp.asarray(nu))
    grid = np.linspace(0, 4, 4001)
    masses = integrate.cumulative_trapezoid(
        grid**nu * np.exp(-6 * grid - 3.5 * grid**2 / 2), initial=0
    )
    assert stats.kstest(np.interp(drawn**-0.5, grid, masses / masses[-1]), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.1, 0.5, 3.0])
def test_the_normal_gamma_prior(shape):
    prior, values, rate = (
        priors.NormalGamma(shape, 0.7),
        np.array([1e-6, -0.02, 1.0, 9.0]),
        shape / 0.49,
    )
    bessel = special.kv(shape - 0.5, np.abs(values) * (2 * rate) ** 0.5)
    density = (2 / np.pi) ** 0.5 * rate**shape / special.gamma(shape) * bessel
    density *= (values**2 / (2 * rate)) ** (shape / 2 - 0.25)
    assert_allclose(prior.log_prob(values), np.log(density), atol=1e-6)
    drawn = jax.jit(lambda key: prior.draw_variance(key, prior.sample(KEY, (5000,))))(
        jax.random.key(1)
    )
    assert stats.kstest(drawn, stats.gamma(shape, scale=1 / rate).cdf).pvalue > 1e-4


def test_the_default_prior_is_a_cauchy_for_each_column():
    model = jaxsv.FactorSV(factors=K, assets=P, zero_loadings="upper")
    found = model.space().density("loadings").log_prob(ALL["loadings"] * model.free).sum(0)
    columns = ALL["loadings"][:, 0], ALL["loadings"][1:, 1]
    assert_allclose(found, [stats.multivariate_t(0 * c, 0.01, df=1).logpdf(c) for c in columns])


@pytest.mark.costly
@pytest.mark.parametrize(
    "model", [FULL, pytest.param(jaxsv.FactorSV(factors=K, assets=P), marks=pytest.mark.slow)]
)
def test_a_day_of_the_filter_is_near_that_of_many_particles(model):
    params, y, count = {k: jnp.asarray(ALL[k]) for k in model.parameters()}, Y[4], 100_000
    day = Data(jnp.nan_to_num(y), jnp.array(True), jnp.zeros(0), seen=~jnp.isnan(y))
    before = model.initial(params)

    def particle(key):
        h = before.sample((keys := jax.random.split(key))[0])
        return model.observation(params, h, day).log_prob(day.y), model.transition(
            params, h, day
        ).sample(keys[1])

    @jax.jit
    def both():
        today, tomorrow = factor_filter.update(model, params, before, day)
        noise = jax.random.normal(KEY, (P + K, count // 10))
        scores = factor_filter.log_scores(model, params, before, today, day, noise)
        return tomorrow, scores, *jax.vmap(particle)(jax.random.split(KEY, count))

    tomorrow, scores, logs, h = jax.device_get(both())
    mean = np.average(h, 0, np.exp(logs))
    sd = np.average((h - mean) ** 2, 0, np.exp(logs)) ** 0.5
    # The filter is an approximation, and this is its documented accuracy.
    assert np.abs([tomorrow.mean - mean, tomorrow.sd - sd] / sd).max() < 0.25
    ours, theirs = np.exp(scores), np.exp(logs)
    assert abs(ours.mean() - theirs.mean()) < 4 * np.hypot(stats.sem(ours), stats.sem(theirs))


def test_zero_loadings_go_by_name():
    table = pd.DataFrame([[False, True], [True, False]], ["c", "a"])
    for given in (table, [("c", 1), ("a", 0)], [(2, 1), (0, 0)]):
        model = jaxsv.FactorSV(factors=2, zero_loadings=given).for_names(["a", "b", "c"])
        assert set(model.zero_loadings) == {(2, 1), (0, 0)}


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"factors": 4}, {}, "factors=4 is too many for 4 assets"),
        ({"factors": 0}, {}, "factors must be at least 1"),
        ({"zero_loadings": [("z", 0)]}, {}, "'z', which is not a column"),
        ({"zero_loadings": [(name, 0) for name in "abcd"]}, {}, "leaves factor 0 with no asset"),
        ({"priors": {"loadings": priors.HalfNormal(1)}}, {}, "must cover all"),
        ({}, {"b": 1.0}, r"y\['b'\] is constant"),
        ({}, {"d": lambda y: -2 * y["a"][50:]}, r"y\['d'\] repeats y\['a'\]"),
        ({}, {"c": lambda y: y["c"][:15]}, r"y\['c'\] has 15 observed values"),
    ],
)
def test_bad_input_is_named(options, change, message):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 4)), columns=list("abcd"))
    with pytest.raises(ValueError, match=message):
        jaxsv.fit(jaxsv.FactorSV(**{"factors": 2} | options), y.assign(**change))
