"""Ishihara, Omori and Asai's (2014) moves of μ, Σ and φ, given the path and complete data.

Each proposes from the part of the conditional that is conjugate, and accepts by the rest: the
first state's density, and any difference between the prior in force and the conjugate one.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.families.matrix_exponential.dynamics import Returns, dynamics_of, state_shocks
from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.data import Data
from jaxsv.models.handling import in_units_of
from jaxsv.models.parameters.space import Params, joined
from jaxsv.numerics.matrices import correlations, stacked, wishart
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Scalar, take
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import NormalWishart, Wishart
from jaxsv.samplers.moves import metropolis

Vector = Float[Array, " q"]
Path = Float[Array, "n q"]

TRUNCATION_TRIES = 16  # if all fall outside, the stage is a rejection, which is still exact


def move_level(
    key: PRNGKeyArray, model: Multivariate, params: Params, h: Path, shocks: Returns, stages: int
) -> tuple[Params, Scalar]:
    """It is an exact draw under a normal prior."""
    space, anchor = model.space(), jnp.mean(h, axis=0)
    precision, score = dynamics_of(params).level_terms(anchor, h.T, shocks)
    slope, information = jax.tree.map(
        jnp.nan_to_num, space.expand_prior(params | {"mu": anchor}, "mu")
    )

    def remainder(moved: Params) -> Scalar:
        gap = moved["mu"] - anchor
        return space.log_prior(moved) - jnp.sum((slope - information * gap / 2) * gap)

    precision += jnp.diag(information)
    mean = anchor + jnp.linalg.solve(precision, score + slope)
    return _move_normal(key, model, params, "mu", mean, precision, remainder, stages)


def move_persistence(
    key: PRNGKeyArray, model: Multivariate, params: Params, h: Path, shocks: Returns, stages: int
) -> tuple[Params, Scalar]:
    dynamics, deviation = dynamics_of(params), (h - params["mu"]).T
    before = deviation[:, :-1]
    after = deviation[:, 1:] - stacked.apply(dynamics.loading, shocks[:, :-1])
    precision = dynamics.weight * matmul(before, before.T)
    mean = jnp.linalg.solve(precision, jnp.sum(dynamics.weight * matmul(before, after.T), axis=1))

    def remainder(moved: Params) -> Scalar:
        return model.space().log_prior(moved) + model.initial(moved).log_prob(h[0])

    return _move_normal(key, model, params, "phi", mean, precision, remainder, stages)


def move_shocks(
    key: PRNGKeyArray,
    model: Multivariate,
    params: Params,
    data: Data,
    h: Path,
    shocks: Returns,
    stages: int,
) -> tuple[Params, Scalar]:
    """Where the conjugate prior takes in μ, as a scale of ε_t, the path must then follow μ."""
    space, p, default = model.space(), model.p, in_units_of(model, data).paper_prior()
    given = space.joint.get(default.names)
    prior = given if isinstance(given, type(default)) else default
    with_level = "mu" in prior.names
    sized = shocks * jnp.exp(params["mu"] / 2)[:, None] if with_level else shocks
    both = jnp.concatenate([sized, state_shocks(params, h.T)])[:, :-1]
    scatter = _inverse_scale(prior).astype(h.dtype) + matmul(both, both.T)

    def parameters(covariance: Float[Array, "m m"]) -> Params:
        if with_level:
            found = {"mu": jnp.log(jnp.diag(covariance)[:p])} | correlations.take_apart(
                covariance, p
            )
        else:  # η_t's regression on ε_t is independent of the block that is held at I
            slope, rest = wishart.regress(covariance, p)
            identity = jnp.eye(p, dtype=h.dtype)
            whole = jnp.block([[identity, slope.T], [slope, rest + matmul(slope, slope.T)]])
            found = correlations.take_apart(whole, p)
        return params | {name: found[name] for name in prior.names}

    def remainder(moved: Params) -> Scalar:
        first, last = h[jnp.array([0, -1])] + moved["mu"] - params["mu"]
        ends = model.initial(moved).log_prob(first)
        if with_level:
            ends += observation_log_density(model, moved, last, take(data, -1))
        return ends + space.log_prior(moved) - prior.log_prob(joined(moved, prior.names))

    draw_key, accept_key = jax.random.split(key)
    candidates = jax.vmap(parameters)(
        wishart.sample(draw_key, prior.df + len(h) - 1, scatter, stages)
    )
    return _choose(accept_key, model, params, candidates, remainder)


def _inverse_scale(prior: Wishart | NormalWishart) -> Float[np.ndarray, "m m"]:
    """The inverse Wishart's scale for the whole of Σ."""
    xp = library_of(vars(prior))
    inverse = xp.linalg.inv(xp.asarray(prior.scale))
    if isinstance(prior, Wishart):
        return inverse
    p, q = len(prior.spread), len(inverse)
    loading = xp.vstack([np.eye(p, dtype=inverse.dtype), -xp.broadcast_to(prior.shift, (q, p))])
    return loading @ xp.linalg.solve(xp.asarray(prior.spread), loading.T) + xp.pad(inverse, (p, 0))


def _move_normal(
    key: PRNGKeyArray,
    model: Multivariate,
    params: Params,
    name: str,
    mean: Vector,
    precision: Float[Array, "q q"],
    remainder: Callable[[Params], Scalar],
    stages: int,
) -> tuple[Params, Scalar]:
    """Propose from a normal that is truncated to the parameter's support."""
    support = model.space().parameters[name].support
    draw_key, accept_key = jax.random.split(key)
    noise = jax.random.normal(draw_key, (len(mean), stages * TRUNCATION_TRIES), mean.dtype)
    draws = mean + solve_triangular(jnp.linalg.cholesky(precision).T, noise).T
    draws = draws.reshape(stages, TRUNCATION_TRIES, -1)
    inside = jnp.all((draws > support.lower) & (draws < support.upper), axis=-1)
    chosen = draws[jnp.arange(stages), jnp.argmax(inside, axis=1)]
    candidates = jax.vmap(lambda value: params | {name: value})(chosen)
    return _choose(accept_key, model, params, candidates, remainder)


def _choose(
    key: PRNGKeyArray,
    model: Multivariate,
    params: Params,
    candidates: Params,
    remainder: Callable[[Params], Scalar],
) -> tuple[Params, Scalar]:
    options = jax.tree.map(lambda old, new: jnp.concatenate([old[None], new]), params, candidates)
    inside = jax.vmap(model.space().within_bounds)(options)
    weights = jnp.where(inside, jax.vmap(remainder)(options), -jnp.inf)
    uniforms = jax.random.uniform(key, (len(weights) - 1,), weights.dtype)
    stage, probability = metropolis.first_accepted(weights[1:] - weights[0], jnp.log(uniforms))
    return take(options, stage), probability
