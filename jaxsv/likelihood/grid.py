"""The exact likelihood of a model with a scalar state, by a quadrature filter.

Each h_t has its own grid, laid over its posterior given the whole series. So the grids follow an
outlier or a near unit root, and stay small. The trapezoidal rule converges geometrically here:
with nodes one conditional standard deviation apart, its relative error is about 5e-9 a step.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float, Int

from jaxsv.likelihood.approximation import expand, find_mode
from jaxsv.models.base import Data, Model
from jaxsv.models.density import observation_log_density
from jaxsv.models.parameters import Params
from jaxsv.numerics import tridiagonal
from jaxsv.numerics.pytrees import take

Scalar = Float[Array, ""]
Series = Float[Array, " n"]
Nodes = Float[Array, " points"]

SIZES = (64, 128, 320, 1024)
HALF_WIDTH = 9.0  # in posterior standard deviations
SPACING = 0.9  # in standard deviations of h_t given its neighbours
MAX_SPACING = 0.4  # exp(−y² exp(−h)/2) rises on this scale, however wide the prior is


@partial(jax.jit, static_argnames="points")
def grid_log_likelihood(model: Model, params: Params, data: Data, points: int | None) -> Scalar:
    """log p(y | params) on `points` nodes a step, or on as many as the posterior needs."""
    centre, half_width, needed = _lay_grids(model, *lax.stop_gradient((params, data)))
    if points is not None:
        return _filter(points, model, params, data, centre, half_width)
    choice = _largest_in_batch(jnp.sum(needed > jnp.array(SIZES[:-1], needed.dtype)))
    filters = [jax.checkpoint(partial(_filter, size, model)) for size in SIZES]
    value = lax.switch(choice, filters, params, data, centre, half_width)
    return value * jnp.where(needed <= SIZES[-1], 1, jnp.nan).astype(value.dtype)


def _lay_grids(model: Model, params: Params, data: Data) -> tuple[Series, Series, Scalar]:
    """Each grid's centre and half width, and the number of nodes that the hardest one needs."""
    mode = find_mode(model, params, data).position
    diagonal, below = expand(model, params, data, mode).precision()
    variance = tridiagonal.marginal_covariances(tridiagonal.factor(diagonal, below))
    half_width = HALF_WIDTH * jnp.sqrt(variance)
    spacing = jnp.minimum(SPACING * lax.rsqrt(diagonal), MAX_SPACING)
    return mode, half_width, 1 + jnp.max(2 * half_width / spacing)


def _filter(
    points: int, model: Model, params: Params, data: Data, centre: Series, half_width: Series
) -> Scalar:
    nodes = centre[:, None] + half_width[:, None] * jnp.linspace(-1, 1, points, dtype=centre.dtype)

    def weigh(nodes_t: Nodes, data_t: Data) -> Nodes:
        return jax.vmap(lambda h: observation_log_density(model, params, h, data_t))(nodes_t)

    @jax.checkpoint
    def advance(log_mass: Nodes, step: tuple[Nodes, Nodes, Nodes, Data]) -> tuple[Nodes, Scalar]:
        sources, targets, log_weights, data_t = step
        moves = jax.vmap(lambda h: model.transition(params, h, data_t))(sources)
        # In logarithms throughout: before an outlier, the nodes that matter have almost no mass.
        terms = log_mass + jax.vmap(moves.log_prob)(targets) + log_weights[:, None]
        top = lax.stop_gradient(jnp.max(terms))
        mass = jnp.sum(jnp.exp(terms - top), axis=1)
        return jnp.log(mass + jnp.finfo(mass.dtype).tiny ** 0.75), top

    log_weights = jax.vmap(weigh)(nodes, data) + jnp.log(2 * half_width / (points - 1))[:, None]
    first = model.initial(params).log_prob(nodes[0]) + log_weights[0]
    steps = (nodes[:-1], nodes[1:], log_weights[1:], take(data, slice(-1)))
    last, increments = lax.scan(advance, first, steps)
    return jnp.sum(increments) + jax.nn.logsumexp(last)


@custom_vmap
def _largest_in_batch(choice: Int[Array, ""]) -> Int[Array, ""]:
    """The identity, but one value for a whole `vmap`: a batched switch would run every branch."""
    return choice


@_largest_in_batch.def_vmap
def _(size: int, batched: list[bool], choices: Int[Array, " b"]) -> tuple[Int[Array, ""], bool]:
    return _largest_in_batch(jnp.max(choices)), False
