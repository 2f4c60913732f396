"""A joint-distribution test for any sampler, after Geweke (2004).

Draw (θ, h, y) from the prior and the model, so that (θ, h) is an exact posterior draw given y.
A correct sampler started there leaves the joint distribution as it was. The replicates are
independent, so the change in the mean of any statistic has an exact standard error.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import jaxsv
from jaxsv import priors
from jaxsv.models.errors.latent_scales import are_states
from jaxsv.models.errors.scales import scales_of
from jaxsv.numerics.matrices import correlations
from jaxsv.priors.table import Elementwise
from jaxsv.samplers.sweeps.gibbs import GibbsSampler

# With up to 250 statistics, a correct sampler exceeds it less than once in 500 seeds.
LIMIT = 4.5
COVARIATES = ("x", "w", "realized")

# Informative enough that every replicate is an ordinary series.
PRIORS = {
    "mu": priors.Normal(-0.5, 0.7),
    "phi": priors.SignedBeta(12, 2.5),
    "sigma": priors.RootInverseGamma(5, 1.0),
    "rho": priors.SignedBeta(2.5, 5),
    "nu": priors.Exponential(0.25, 3),
    "tau": priors.RootGamma(2, 3),
    "beta": priors.Normal(0.3, 0.3),
    "coef": priors.Normal(0.2, 0.4),
    "vol_coef": priors.Normal(0.2, 0.4),
    "xi": priors.Normal(-0.3, 0.4),
    "sigma_u": priors.RootInverseGamma(5, 2.0),
    "skew": priors.Normal(-0.5, 0.6),
    "tail": priors.Gamma(8, 20),
    "range_sign": priors.Normal(-0.2, 0.2),
    "range_size": priors.Normal(0.7, 0.2),
}


def model_with(**options):
    """An `SV` with these options, and the priors above for whichever parameters it has."""
    extra = options.pop("priors", {})
    joint = [name for names in extra if isinstance(names, tuple) for name in names]
    names = jaxsv.SV(**options).parameters().keys() - joint
    if options.get("errors") == "skew_t":
        extra = {"nu": priors.Exponential(0.25, 4)} | extra
    return jaxsv.SV(**options, priors={k: v for k, v in PRIORS.items() if k in names} | extra)


def draw_prior(key, model):
    space, params = model.space(), {}
    for index, (name, parameter) in enumerate(space.parameters.items()):
        prior, own = parameter.prior, jax.random.fold_in(key, index)
        if isinstance(prior, priors.Fixed):
            params[name] = jnp.broadcast_to(jnp.asarray(prior.value), parameter.shape)
        elif isinstance(prior, Elementwise):
            keys = jax.random.split(own, len(prior.parts))
            params[name] = jnp.stack([p.sample(k) for p, k in zip(prior.parts, keys, strict=True)])
        elif prior is not None:  # the first of many candidates that meets the constraints
            candidates = prior.sample(own, (24 if parameter.shape else 1, *parameter.shape))
            support, unit = parameter.support, {"sigma": jnp.ones(parameter.shape)}
            guides = [(unit | params).get(guide) for guide in support.guided_by]
            free = jax.vmap(support.unconstrain, (0, *[None] * len(guides)))(candidates, *guides)
            params[name] = candidates[jnp.isfinite(free).reshape(len(free), -1).all(1).argmax()]
    if isinstance(model, jaxsv.FactorSV):
        params["loadings"] *= model.free
    for names, prior in space.joint.items():
        drawn = draw_shocks(key, prior)
        params |= {name: drawn[name].reshape(space.parameters[name].shape) for name in names}
    return params


def draw_shocks(key, prior):
    """A draw from a Wishart prior with whole degrees of freedom, by the published definitions."""
    keys, scale = jax.random.split(key), jnp.array(prior.scale)
    rows = jax.random.multivariate_normal(keys[0], jnp.zeros(len(scale)), scale, (prior.df,))
    precision, p = rows.T @ rows, len(scale) // 2
    if isinstance(prior, priors.NormalWishart):
        p, q = len(prior.spread), len(scale)
        mean = (precision @ jnp.broadcast_to(jnp.array(prior.shift), (q, p))).T.ravel()
        cross = jax.random.multivariate_normal(
            keys[1], mean, jnp.kron(jnp.array(prior.spread), precision)
        )
        cross = cross.reshape(p, q)
        first = jnp.eye(p) + cross @ jnp.linalg.solve(precision, cross.T)
        precision = jnp.block([[first, cross], [cross.T, precision]])
    covariance = jnp.linalg.inv(precision)
    return correlations.take_apart(covariance, p) | {"mu": jnp.log(jnp.diag(covariance)[:p])}


def statistics(model, position, y, covariates):
    params = {name: position[name] for name in model.parameters()}
    h, space, scale = position["h"], model.space(), position.get("scale")
    free = space.unconstrain(params, h.dtype)
    flat = h.reshape(len(h), -1).sum(axis=1)
    if isinstance(model, jaxsv.FactorSV):  # a loading may have no moments, or be held at zero
        held = np.flatnonzero(~model.free) if "loadings" in space.slices else []
        free, size = (
            jnp.arcsinh(np.delete(np.eye(len(free)), held, 0) @ free),
            model.variances(params, h) ** 0.5,
        )
    else:
        size = model.volatility(h) if model.observation_shape else jnp.exp(flat / 2)
    shocks = (jnp.nan_to_num(y) / size).reshape(len(h), -1).sum(axis=1)
    values = {f"θ{i}": free[i] for i in range(len(free))} | {
        "first h": flat[0],
        "last h": flat[-1],
        "mean h": flat.mean(),
        "spread of h": jnp.log(flat.var()),
        "roughness of h": jnp.log(jnp.mean(jnp.diff(flat) ** 2)),
        "size of shocks": jnp.log(jnp.mean(shocks**2)),
        "leverage": jnp.arcsinh(jnp.mean(shocks[:-1] * jnp.diff(flat))),
    }
    if scale is not None:  # a missing day's scale is arbitrary
        logs = jnp.where(jnp.isnan(y).reshape(len(h), -1).all(axis=1), 0, jnp.log(scale))
        values |= {"mean log λ": logs.mean(), "spread of log λ": jnp.log(jnp.mean(logs**2))}
        scale = jnp.exp(logs)
    return values | {
        "log joint": jnp.arcsinh(
            jaxsv.log_joint(model, params, h, y, **covariates, scale=scale) / 30
        )
    }


def with_second_moments(values, centres):
    first = {name: np.asarray(value - centres[name]) for name, value in values.items()}
    pairs = itertools.combinations([name for name in first if name.startswith("θ")], 2)
    squares = {f"{name}²": value**2 for name, value in first.items()}
    return first | squares | {f"{a} × {b}": first[a] * first[b] for a, b in pairs}


def z_scores(
    model, sampler, *, n=16, missing=(), replicates=10_000, steps=12, retune=None, gaps=None, seed=0
):
    """Each statistic's change in standard errors, and the share of replicates in which it moved.

    `missing` indexes y. `retune` may swap the tuning for one that does not depend on the position.
    `gaps` tells a sampler what it would know of data that were not traced.
    """
    x = np.random.default_rng(seed).normal(size=(n, getattr(model, "regressors", None) or 0))
    w = np.random.default_rng(seed + 1).normal(size=(n, model.w_columns))
    fixed = {"x": x} | ({"w": w} if model.w_columns else {})

    def prepare(y, covariates):
        return model.prepare(
            y, jnp.column_stack([covariates[k] for k in COVARIATES if k in covariates])
        )

    @jax.jit
    def draw(key):
        keys = jax.random.split(key)
        params = draw_prior(keys[0], model)
        simulation = jaxsv.simulate(keys[1], model, params, n, **fixed)
        y, start = simulation.y, params | {"h": simulation.h}
        for index in missing:
            y = y.at[index].set(jnp.nan)
        if are_states(model) or (scales_of(model) and isinstance(sampler, GibbsSampler)):
            start["scale"] = simulation.scale
        if model.has_realized:  # one gap of its own, and one that y may share
            return y, {"realized": simulation.realized.at[jnp.array([3, 6])].set(jnp.nan)}, start
        return y, {}, start

    def initialise(key, y, measured, start):
        return sampler.init(key, model, prepare(y, fixed | measured), start)

    def replicate(given):
        key, y, measured, start = given
        covariates = fixed | measured
        keys, data = jax.random.split(key, steps + 1), prepare(y, covariates)
        data = data._replace(gaps=gaps or data.gaps)
        state = shared._replace(position=start) if shared else initialise(keys[0], *given[1:])
        if retune:
            state = state._replace(tuning=retune(state.tuning))
        state, _ = jax.lax.scan(
            lambda state, key: sampler.step(key, model, data, state), state, keys[1:]
        )
        return statistics(model, start, y, covariates), statistics(
            model, state.position, y, covariates
        )

    draw_keys, run_keys = jax.random.split(jax.random.key(seed), (2, replicates + 1))
    drawn = (run_keys, *jax.lax.map(draw, draw_keys))
    # These samplers' tuning is valid for any series, so a spare replicate's saves a search in each.
    spare = jax.tree.map(lambda leaf: leaf[0], drawn)
    portable = isinstance(sampler, GibbsSampler) or model.observation_shape
    shared = jax.jit(initialise)(*spare) if portable else None
    both = jax.lax.map(replicate, jax.tree.map(lambda leaf: leaf[1:], drawn))

    centres = {name: np.mean(both[0][name] + both[1][name]) / 2 for name in both[0]}
    before, after = (with_second_moments(values, centres) for values in both)
    changes = {name: after[name] - before[name] for name in before}
    scores = {name: c.mean() / c.std() * np.sqrt(replicates) for name, c in changes.items()}
    return scores, {name: np.mean(np.abs(c) > 1e-8) for name, c in changes.items()}


def assert_invariant(model, sampler, **settings):
    scores, moved = z_scores(model, sampler, **settings)
    assert min(moved.values()) > 0.8, f"a sampler that stands still proves nothing: {moved}"
    off = {name: round(float(z), 1) for name, z in scores.items() if not abs(z) < LIMIT}
    assert not off, f"the joint distribution changed: {off}"
