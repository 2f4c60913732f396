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

# With about 30 statistics, a correct sampler exceeds it once in 5,000 seeds.
LIMIT = 4.5

# Informative enough that every replicate is an ordinary series.
PRIORS = {
    "mu": priors.Normal(-0.5, 0.7),
    "phi": priors.SignedBeta(12, 2.5),
    "sigma": priors.RootInverseGamma(5, 1.0),
    "rho": priors.SignedBeta(2.5, 5),
}


def model_with(**options):
    """An `SV` with these options, and the priors above for whichever parameters it has."""
    extra = options.pop("priors", {})
    names = jaxsv.SV(**options).parameters()
    return jaxsv.SV(**options, priors={k: v for k, v in PRIORS.items() if k in names} | extra)


def draw_prior(key, model):
    params = {}
    for index, (name, parameter) in enumerate(model.space().parameters.items()):
        prior, own = parameter.prior, jax.random.fold_in(key, index)
        fixed = isinstance(prior, priors.Fixed)
        params[name] = jnp.asarray(prior.value) if fixed else prior.sample(own, parameter.shape)
    return params


def statistics(model, position, y):
    params = {name: position[name] for name in model.parameters()}
    h, space = position["h"], model.space()
    free = space.unconstrain(params, h.dtype)
    values = {f"θ{i}": free[i] for i in range(space.size)}
    shocks = jnp.nan_to_num(y) / model.volatility(h)
    flat = h.reshape(len(h), -1).sum(axis=1)
    return values | {
        "first h": flat[0],
        "last h": flat[-1],
        "mean h": flat.mean(),
        "spread of h": jnp.log(flat.var()),
        "roughness of h": jnp.log(jnp.mean(jnp.diff(flat) ** 2)),
        "size of shocks": jnp.log(jnp.mean(shocks**2)),
        "leverage": jnp.tanh(jnp.mean(shocks[:-1] * jnp.diff(flat))),
        "log joint": jaxsv.log_joint(model, params, h, y),
    }


def with_second_moments(values, centres):
    first = {name: np.asarray(value - centres[name]) for name, value in values.items()}
    pairs = itertools.combinations([name for name in first if name.startswith("θ")], 2)
    squares = {f"{name}²": value**2 for name, value in first.items()}
    return first | squares | {f"{a} × {b}": first[a] * first[b] for a, b in pairs}


def z_scores(model, sampler, *, n=16, missing=(), replicates=10_000, steps=12, retune=None, seed=0):
    """Each statistic's change in standard errors, and the share of replicates in which it moved.

    `retune` may swap the state's tuning for another that does not depend on the position.
    """

    def replicate(key):
        keys = jax.random.split(key, 4)
        params = draw_prior(keys[0], model)
        simulation = jaxsv.simulate(keys[1], model, params, n)
        y = simulation.y.at[np.array(missing, int)].set(jnp.nan)
        data, start = model.prepare(y), params | {"h": simulation.h}
        state = sampler.init(keys[2], model, data, start)
        if retune:
            state = state._replace(tuning=retune(state.tuning))
        state, _ = jax.lax.scan(
            lambda state, key: sampler.step(key, model, data, state),
            state,
            jax.random.split(keys[3], steps),
        )
        return statistics(model, start, y), statistics(model, state.position, y)

    both = jax.lax.map(replicate, jax.random.split(jax.random.key(seed), replicates))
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
