from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from arch import univariate
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv
from jaxsv import priors
from jaxsv.models import Data
from jaxsv.models.errors.skew_t import share_of_falls
from jaxsv.models.parameters.prior_mass import log_prior_mass
from jaxsv.priors import Fixed
from tests import series
from tests.made_up import fit_at

pytestmark = pytest.mark.tiny

GARCH = {"omega": 0.04, "alpha": 0.18, "gamma": 0.76}
EGARCH = {"omega": -0.03, "alpha": -0.2, "gamma": 0.93, "delta": 0.19}
BEKK = {
    "omega": [0.1, 0.2],
    "omega_corr": [0.4],
    "a": [0.2, 0.3],
    "b": [0.9, 0.85],
    "c": [0.3, 0.35],
}
FORMS = {"sd": "vol", "variance": "var", "log_variance": "log"}
# The parameters are in arch's order.
PEERS = {
    "GARCH": (jaxsv.GARCH, univariate.GARCH, GARCH),
    "GJR": (
        partial(jaxsv.GARCH, asymmetric=True),
        partial(univariate.GARCH, o=1),
        {"omega": 0.04, "alpha": 0.03, "asymmetry": 0.25, "gamma": 0.78},
    ),
    "EGARCH": (
        jaxsv.EGARCH,
        partial(univariate.EGARCH, o=1),
        {name: EGARCH[name] for name in ("omega", "delta", "alpha", "gamma")},
    ),
}


@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("in_mean", [None, *FORMS])
@pytest.mark.parametrize("name", PEERS)
def test_the_likelihood_is_that_of_arch(name, in_mean, errors):
    family, process, params = PEERS[name]
    y, heavy = series.sp500().to_numpy(), errors == "t"
    params = ({"beta": 0.05} if in_mean else {}) | params | ({"nu": 6.5} if heavy else {})
    options = {"volatility": process(), "distribution": univariate.StudentsT() if heavy else None}
    if in_mean:
        peer = univariate.ARCHInMean(y, constant=False, form=FORMS[in_mean], **options)
    else:
        peer = univariate.ZeroMean(y, **options)
    peer = peer.fix(list(params.values()))
    first = float(peer.conditional_volatility[0] ** 2)
    model = family(in_mean=in_mean, errors=errors, initial_variance=first)
    assert_allclose(jaxsv.log_likelihood(model, params, y), peer.loglikelihood)


@pytest.mark.parametrize("name", PEERS)
def test_skewed_errors_are_a_mixture_of_normals_with_unit_variance(name):
    (family, process, params), nu, skew = PEERS[name], 9.0, -0.7
    y = series.sp500().to_numpy()[-60:]
    sd = univariate.ZeroMean(y, volatility=process()).fix(list(params.values()))
    sd = sd.conditional_volatility
    law, scales = stats.invgamma(nu / 2, scale=nu / 2 - 1), np.exp(np.linspace(-5, 9, 3000))
    size = np.sqrt(law.mean() + skew**2 * law.var())
    given = stats.norm.pdf((size * y / sd)[:, None], skew * (scales - 1), np.sqrt(scales))
    expected = np.log(np.trapezoid(given * law.pdf(scales) * scales, np.log(scales)) * size / sd)
    model = family(errors="skew_t", initial_variance=float(sd[0] ** 2))
    params = params | {"nu": nu, "skew": skew}
    assert_allclose(jaxsv.log_likelihood(model, params, y), expected.sum(), atol=1e-5)
    drawn = jaxsv.simulate(jax.random.key(0), model, params, 20_000)
    sums = np.cumsum(law.pdf(scales) * scales)
    shocks, shares = np.asarray(drawn.y * np.exp(-drawn.h / 2)), np.diff(sums / sums[-1], prepend=0)
    for value in (-2.5, 0.0, 2.5):
        chance = stats.norm.cdf(size * value, skew * (scales - 1), np.sqrt(scales)) @ shares
        assert stats.binomtest(int(np.sum(shocks < value)), len(shocks), chance).pvalue > 1e-4


@pytest.mark.parametrize(
    "fixed", [{}, {"gamma": 0.93}, {"alpha": 0.2}, {"asymmetry": -0.1}, {"asymmetry": 0.4}]
)
def test_the_threshold_model_reaches_just_its_stationary_region(fixed):
    space = jaxsv.GARCH(asymmetric=True, priors={k: priors.Fixed(v) for k, v in fixed.items()})
    space, rng = space.space(), np.random.default_rng(0)
    points = {"omega": np.ones(40_000), "gamma": rng.random(40_000), "alpha": rng.random(40_000)}
    points |= {"asymmetry": rng.uniform(-1, 1, 40_000)}
    points |= {name: np.full(40_000, value) for name, value in fixed.items()}
    alpha, extra = points["alpha"], points["asymmetry"]
    inside = (alpha + extra > 0) & (alpha + extra / 2 + points["gamma"] < 1)
    again = jax.vmap(lambda point: space.constrain(space.unconstrain(point, float))[0])(points)
    assert np.all(np.all([np.isclose(again[k], points[k]) for k in points], axis=0) == inside)
    # A positive parameter's uniform prior on (−1, 1) has half of its mass where it may be.
    halves = len({"alpha", "gamma"} - fixed.keys())
    value, error = log_prior_mass(space, 0)
    assert abs(value - np.log(inside.mean() / 2**halves)) < 4 * (error + inside.sum() ** -0.5)


def bekk_by_hand(y, omega, omega_corr, a, b, c):
    """Ishihara, Omori and Asai's (20) and (21), with the double integral by SciPy."""
    w = np.sqrt(np.outer(omega, omega)) * [[1, omega_corr[0]], [omega_corr[0], 1]]
    a, b, c, level = np.diag(a), np.diag(b), np.diag(c), np.eye(2)
    for _ in range(300):
        sd = np.sqrt(np.diag(level))
        rho = level[0, 1] / sd.prod()
        r = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([0, 0]) * rho + np.sqrt(
            1 - rho**2
        ) / (2 * np.pi)
        level = (
            w + a @ level @ a + b @ level @ b + c @ (np.outer(sd, sd) * [[0.5, r], [r, 0.5]]) @ c
        )
    total = 0
    for value in y:
        total += stats.multivariate_normal(cov=level).logpdf(value)
        falls = np.minimum(value, 0)
        level = w + a @ np.outer(value, value) @ a + b @ level @ b + c @ np.outer(falls, falls) @ c
    return total


@pytest.mark.costly
def test_bekk_is_the_papers_recursion():
    model = jaxsv.BEKK(asymmetric=True)
    y = np.array(jaxsv.simulate(jax.random.key(0), model, BEKK, 30).y)
    assert_allclose(jaxsv.log_likelihood(model, BEKK, y), bekk_by_hand(y, **BEKK), atol=1e-4)
    plain = {name: value for name, value in BEKK.items() if name != "c"}
    assert_allclose(
        jaxsv.log_likelihood(jaxsv.BEKK(), plain, y), bekk_by_hand(y, **plain, c=[0, 0])
    )
    y[0] = y[5:9, 1] = y[-1, 0] = np.nan
    found = jaxsv.particle_filter(jax.random.key(0), model, BEKK, y)
    assert_allclose(found.log_likelihood, jaxsv.log_likelihood(model, BEKK, y))


def test_one_asset_bekk_is_garch_through_gaps():
    y = series.sp500_gaps().to_numpy()
    roots = {"omega": [0.04], "a": [0.18**0.5], "b": [0.76**0.5]}
    assert_allclose(
        jaxsv.log_likelihood(jaxsv.BEKK(), roots, y), jaxsv.log_likelihood(jaxsv.GARCH(), GARCH, y)
    )


@pytest.mark.parametrize(
    "model",
    [
        jaxsv.EGARCH(),
        jaxsv.BEKK(assets=1, asymmetric=True),
        jaxsv.GARCH(asymmetric=True, errors="skew_t"),
    ],
)
def test_coordinates_have_the_right_jacobian(model):
    space = model.space()
    free = np.random.default_rng(0).normal(size=space.size)
    jacobian = jax.jacfwd(lambda x: jax.numpy.hstack(jax.tree.leaves(space.constrain(x)[0])))(free)
    assert_allclose(space.constrain(free)[1], np.linalg.slogdet(jacobian)[1])
    assert_allclose(space.unconstrain(space.constrain(free)[0], float), free)


@pytest.mark.parametrize(
    ("model", "mass"),
    [
        (jaxsv.SV(leverage=True, errors="t"), 1),
        (jaxsv.GARCH(), 1 / 8),
        (jaxsv.BEKK(assets=1), np.pi / 16),
        (jaxsv.SV(components=3), 1 / 6),
        (jaxsv.MESV(assets=2, errors="t"), stats.gamma(0.001, scale=1000).sf(2)),
        (jaxsv.SV(priors={"phi": jaxsv.priors.Normal(0.95, 0.05)}), stats.norm.cdf(1)),
    ],
)
def test_the_priors_mass_inside_the_constraints(model, mass):
    value, error = log_prior_mass(model.space(), 0)
    assert abs(value - np.log(mass)) < 4 * error + 1e-5


@pytest.mark.costly
def test_a_prior_that_rules_out_the_usual_start_does_not_trap_the_chain():
    fixed = {"omega": 0.1, "gamma": 0.7, "delta": 0.15}
    chosen = {name: jaxsv.priors.Fixed(value) for name, value in fixed.items()}
    model = jaxsv.EGARCH(priors=chosen | {"alpha": jaxsv.priors.Gamma(4, 25)})
    y = jaxsv.simulate(jax.random.key(0), model, fixed | {"alpha": 0.15}, 400).y
    likelihood = jax.vmap(lambda alpha: jaxsv.log_likelihood(model, fixed | {"alpha": alpha}, y))
    assert not likelihood(np.ones(1)) > -1e4  # where a positive parameter starts by default

    nodes = np.linspace(0.001, 0.4, 400)
    logs = np.nan_to_num(likelihood(nodes), nan=-np.inf) + stats.gamma(4, scale=1 / 25).logpdf(
        nodes
    )
    draws = jaxsv.sample(jax.random.key(1), model, y, warmup=0, paths=1).draws["alpha"]
    error = array_stats.mcse(np.asarray(draws)[None], method="mean")
    assert abs(draws.mean() - special.softmax(logs) @ nodes) < 4 * error


def test_mistakes_are_named():
    y = series.sp500()
    with pytest.raises(ValueError, match="less than 1"):
        jaxsv.log_likelihood(jaxsv.GARCH(), GARCH | {"gamma": 0.9}, y)
    with pytest.raises(ValueError, match="These can: auto, nuts"):
        jaxsv.fit(jaxsv.EGARCH(), y, sampler="asis")
    with pytest.raises(ValueError, match="no latent path"):
        jaxsv.path_mode(jaxsv.GARCH(), GARCH, y)


@pytest.mark.parametrize(
    ("model", "mass"),
    [
        (jaxsv.GARCH(priors={"gamma": priors.Fixed(0.999)}), 0.001 / 2),
        (jaxsv.GARCH(priors={"alpha": priors.Fixed(0.9)}), 0.1 / 2),
        (
            jaxsv.BEKK(assets=10, priors={"b": priors.Fixed(0.96), "omega_corr": priors.Fixed(0)}),
            (0.28 / 2) ** 10,
        ),
        (
            jaxsv.BEKK(assets=1, asymmetric=True, priors={"b": priors.Fixed(0.8)}),
            0.36 * 2**0.5 * np.pi / 16,
        ),
        (jaxsv.EGARCH(priors={("alpha", "gamma"): dist.Normal(np.ones(2)).to_event(1)}), 0.47725),
    ],
)
def test_a_prior_is_normalised_given_what_is_fixed(model, mass):
    value, error = log_prior_mass(model.space(), 0)
    assert abs(value - np.log(mass)) < 4 * error + 1e-4 < 0.02


def test_fixed_values_must_leave_room():
    with pytest.raises(ValueError, match="less than 1"):
        jaxsv.GARCH(priors={"alpha": priors.Fixed(0.2), "gamma": priors.Fixed(0.9)})


@pytest.mark.parametrize("delta", [-0.1, 0.1])
def test_a_negative_delta_is_named_if_egarch_does_not_converge(delta):
    fit = fit_at(jaxsv.EGARCH(), EGARCH | {"delta": delta}, series.sp500(), 0.0)
    assert not fit.converged
    assert ("not invertible" in fit.problems[-1]) == (delta < 0)


@pytest.mark.parametrize(("nu", "skew"), [(8, -1), (8, 1), (4.5, -0.3), (30, -3), (300, 2), (6, 0)])
def test_the_share_of_falls_is_the_densitys(nu, skew):
    law = jaxsv.GARCH(errors="skew_t").observation(
        {"nu": jnp.array(float(nu)), "skew": jnp.array(float(skew))},
        jnp.zeros(()),
        Data(0, True, 0),
    )
    sizes = np.linspace(0, 9, 2001) ** 3 * (1 if skew < 0 else -1)  # on the light side
    light = abs(np.trapezoid(sizes**2 * np.exp(jax.vmap(law.log_prob)(sizes)), sizes))
    assert share_of_falls(float(nu), float(skew)) == pytest.approx(
        1 - light if skew < 0 else light, abs=1e-4
    )


def test_skewed_gjr_is_stationary_by_its_own_share_of_falls():
    model = jaxsv.GARCH(asymmetric=True, errors="skew_t")
    params = {
        "omega": 0.03,
        "alpha": 0.02,
        "asymmetry": 0.2,
        "gamma": 0.82,
        "nu": 8.0,
        "skew": -1.0,
    }
    level = 0.03 / (1 - 0.02 - 0.2 * share_of_falls(8.0, -1.0) - 0.82)
    path = model.path(jax.tree.map(jnp.asarray, params), model.prepare(np.full(20, np.nan)))
    assert np.exp(path) == pytest.approx(np.full(20, level))
    with pytest.raises(ValueError, match=r"0\.64. of asymmetry"):
        jaxsv.log_likelihood(model, params | {"gamma": 0.86}, np.ones(20))
    for fixed in ({}, {"gamma": Fixed(0.8)}, {"asymmetry": Fixed(0.2)}):
        space = jaxsv.GARCH(asymmetric=True, errors="skew_t", priors=fixed).space()
        free = 3 * np.random.default_rng(0).normal(size=(500, space.size))
        p = jax.vmap(space.constrain)(free)[0]
        total = p["alpha"] + p["asymmetry"] * share_of_falls(p["nu"], p["skew"]) + p["gamma"]
        assert 0.99 < total.max() < 1
