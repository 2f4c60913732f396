"""The single-move sampler, after Jacquier, Polson and Rossi (1994)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models import arguments
from jaxsv.models.abilities.path_density import step_terms
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.numerics.matrices import small
from jaxsv.numerics.pytrees import Scalar, preceding, where_rows
from jaxsv.samplers.moves import metropolis
from jaxsv.samplers.sweeps import gibbs
from jaxsv.samplers.sweeps.gibbs import GibbsSampler, GibbsState, Sweep


class SingleMoveInfo(NamedTuple):
    path_acceptance: Scalar
    parameter_acceptance: Scalar | None
    scale_acceptance: Scalar | None


@dataclass(frozen=True, kw_only=True)
class SingleMove(GibbsSampler):
    """A Metropolis–Hastings move of each state, then of the parameters. It serves any model.

    The states at even times are independent given those at odd times, so they move together.
    For one series it mixes better than the sampler of Jacquier, Polson and Rossi (1994).

    Args:
        delayed_rejection: The most proposals that a state, or a multivariate model's μ, φ or Σ,
            gets in an iteration. Ishihara, Omori and Asai use 5.
    """

    delayed_rejection: int = 1

    name = "single_move"

    def __post_init__(self) -> None:
        arguments.as_count("delayed_rejection", self.delayed_rejection, 1)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: GibbsState
    ) -> tuple[GibbsState, SingleMoveInfo]:
        keys, stages = jax.random.split(key, 4), self.delayed_rejection
        sweep = gibbs.moves_for(model).complete(
            keys[3], model, gibbs.begin(model, data, state.position)
        )
        h, path_rate = move_states(keys[0], model, sweep, stages)
        sweep, parameter_rate = gibbs.moves_for(model).move_all_parameters(
            keys[1], model, sweep._replace(h=h), state.tuning, stages, carry_path=False
        )
        sweep, scale_rate = gibbs.move_scales(keys[2], model, sweep)
        info = SingleMoveInfo(path_rate, parameter_rate, scale_rate)
        return state._replace(position=gibbs.finish(model, sweep)), info


def move_states(key: PRNGKeyArray, model: Model, sweep: Sweep, stages: int) -> tuple[Path, Scalar]:
    """Move each state once, with so many stages of delayed rejection."""
    params, data, h = sweep
    first, length = model.initial(params), len(h)
    noise_key, accept_key = jax.random.split(key)
    # Each state moves once, so both halves share one draw.
    noise = jax.random.normal(noise_key, (stages, *h.shape), h.dtype)
    log_uniforms = jnp.log(jax.random.uniform(accept_key, (stages, length), h.dtype))
    propose = gibbs.moves_for(model).propose_states

    def half(h: Path, parity: Array) -> tuple[Path, Scalar]:
        active = jnp.arange(length) % 2 == parity
        centre, root, inverse_root = propose(model, sweep._replace(h=h), active)

        def log_weight(path: Path, z: Path) -> Float[Array, " n"]:
            terms = step_terms(model, params, data, path)
            local = terms + preceding(terms, first.log_prob(path[0]))
            return local + jax.vmap(small.dot)(z, z) / 2

        def candidate(z: Path) -> tuple[Path, Float[Array, " n"]]:
            path = where_rows(active, centre + jax.vmap(small.dot)(root, z), h)
            return path, log_weight(path, z)

        current = jax.vmap(small.dot)(inverse_root, h - centre)
        paths, weights = lax.map(candidate, jnp.concatenate([current[None], noise]))
        stage, probability = jax.vmap(metropolis.first_accepted, 1)(
            weights[1:] - weights[0], log_uniforms
        )
        moved = where_rows(stage > 0, paths[stage, jnp.arange(length)], h)
        return moved, jnp.sum(jnp.where(active, probability, 0))

    h, accepted = lax.scan(half, h, jnp.arange(2))
    return h, jnp.sum(accepted) / length
