"""The papers' baseline: one state at a time, given its neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.approximation import expand
from jaxsv.models.base import Data, Model, Path
from jaxsv.models.density import step_terms
from jaxsv.numerics import small
from jaxsv.numerics.pytrees import following, preceding, where_rows
from jaxsv.samplers import gibbs, metropolis
from jaxsv.samplers.gibbs import GibbsSampler, GibbsState, Sweep

Scalar = Float[Array, ""]

NEWTON_STEPS = 2
WIDENING = 1.1  # the conditional's right tail is longer than its curvature suggests


class SingleMoveInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar | None
    scale_acceptance: Scalar | None


@dataclass(frozen=True, kw_only=True)
class SingleMove(GibbsSampler):
    """A Metropolis–Hastings move of each state, then of the parameters. It serves any model.

    The states at even times are independent given those at odd times, so they move together.
    """

    name = "single_move"

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: GibbsState
    ) -> tuple[GibbsState, SingleMoveInfo]:
        path_key, parameter_key, scale_key = jax.random.split(key, 3)
        sweep = gibbs.begin(model, data, state.position)
        h, path_rate = _move_states(path_key, model, sweep)
        sweep, parameter_rate = gibbs.move_parameters(
            parameter_key, model, sweep._replace(h=h), state.tuning, model.parameters()
        )
        sweep, scale_rate = gibbs.move_scales(scale_key, model, sweep)
        info = SingleMoveInfo(path_rate, parameter_rate, scale_rate)
        return state._replace(position=gibbs.finish(model, sweep)), info


def _move_states(key: PRNGKeyArray, model: Model, sweep: Sweep) -> tuple[Path, Scalar]:
    params, data, h = sweep
    first, length = model.initial(params), len(h)
    noise_key, accept_key = jax.random.split(key)
    # Each state moves once, so both halves share one draw.
    noise = jax.random.normal(noise_key, h.shape, h.dtype)
    log_uniform = jnp.log(jax.random.uniform(accept_key, (length,), h.dtype))

    def local_density(path: Path) -> Float[Array, " n"]:
        terms = step_terms(model, params, data, path)
        return terms + preceding(terms, first.log_prob(path[0]))

    def half(h: Path, parity: Array) -> tuple[Path, Scalar]:
        active = jnp.arange(length) % 2 == parity

        def improve(centre: Path, _: None) -> tuple[Path, Array]:
            terms = expand(model, params, data, centre)
            covariance = jax.vmap(small.inverse)(terms.precision()[0])
            step = jax.vmap(small.dot)(covariance, terms.gradient().total())
            return where_rows(active, centre + jnp.clip(step, -2, 2), h), covariance

        # The search starts from the neighbours, so that it does not depend on the state that moves.
        before = preceding(h, h[1] if length > 1 else first.mean)
        start = (before + following(h).at[-1].set(before[-1])) / 2
        centre, covariances = lax.scan(improve, where_rows(active, start, h), length=NEWTON_STEPS)
        root = WIDENING * jax.vmap(small.cholesky)(covariances[-1])
        proposed = where_rows(active, centre + jax.vmap(small.dot)(root, noise), h)
        current = jax.vmap(small.dot)(jax.vmap(small.invert_lower)(root), h - centre)
        correction = jax.vmap(small.dot)(noise + current, noise - current) / 2
        log_ratio = local_density(proposed) - local_density(h) + correction
        accepted, probability = metropolis.accept(log_ratio, log_uniform)
        return where_rows(accepted, proposed, h), jnp.sum(jnp.where(active, probability, 0))

    h, accepted = lax.scan(half, h, jnp.arange(2))
    return h, jnp.sum(accepted) / length
