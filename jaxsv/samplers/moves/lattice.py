"""A Gibbs move of a scalar path among all that a lattice through it allows.

It is the embedded hidden Markov model of Neal (2003). It crosses between modes that no trajectory
joins, such as a slow rise in volatility and a sudden leap.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models import padding
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import move_of
from jaxsv.numerics.pytrees import Scalar, following

Pool = Float[Array, " size"]

SIZE = 32


def move(
    key: PRNGKeyArray, model: Model, params: Params, data: Data, h: Path, centre: Path, gap: Scalar
) -> Path:
    """Each day's pool is the block of its lattice that holds h_t. Blocks are laid from `centre`."""
    place = jnp.floor((h - centre) / gap + SIZE / 2) % SIZE
    pools = h[:, None] + gap * (jnp.arange(SIZE, dtype=h.dtype) - place[:, None])

    def onward(step: tuple[Pool, Data, Array], goal: Scalar) -> Pool:
        pool, day, has_next = step
        logs = jax.vmap(lambda own: move_of(model, params, own, day).log_prob(goal))(pool)
        return jnp.where(has_next, jnp.fmax(logs, -jnp.inf), 0)

    def forward(logs: Pool, given: tuple) -> tuple[Pool, Pool]:
        (pool, day, _), goals = given
        logs += jax.vmap(lambda own: observation_log_density(model, params, own, day))(pool)
        logs = jnp.fmax(logs - jnp.nanmax(logs), -jnp.inf)
        moves = jax.vmap(lambda goal: onward(given[0], goal), out_axes=1)(goals)
        return jax.nn.logsumexp(logs[:, None] + moves, axis=0), logs

    def backward(goal: Scalar, given: tuple) -> tuple[Scalar, Scalar]:
        step, logs, noise = given
        return (step[0][jnp.argmax(logs + onward(step, goal) + noise)],) * 2

    steps = pools, data, padding.has_next(data)
    first = jax.vmap(model.initial(params).log_prob)(pools[0])
    filtered = lax.scan(forward, first, (steps, following(pools)))[1]
    noises = jax.random.gumbel(key, pools.shape, h.dtype)
    return lax.scan(backward, h[-1], (steps, filtered, noises), reverse=True)[1]
