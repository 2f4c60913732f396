"""The exact likelihood of a model with a scalar state, by Kitagawa's (1987) quadrature filter.

Each h_t has its own grid, laid over its posterior given the whole series. So the grids follow an
outlier or a near unit root, and stay small. The trapezoidal rule converges geometrically here:
with nodes one conditional standard deviation apart, its relative error is about 5e-9 a step.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxsv.likelihood.approximation import expand
from jaxsv.likelihood.mode import find_mode
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.latent_scales import are_states, without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.pytrees import Scalar, select, take

Series = Float[Array, " n"]
Nodes = Float[Array, " points"]

SIZES = (56, 112, 336, 896, 2240)
SCALE_NODES = 48
HALF_WIDTH = 8.0  # in posterior standard deviations
SPACING = 0.9  # in standard deviations of h_t given its neighbours
MAX_SPACING = 0.4  # exp(−y² exp(−h)/2) rises on this scale, however wide the prior is
MAX_LEAK = 1e-5  # of posterior probability, to the grids' ends
WIDENINGS = (1, 1.5, 2.5, 4)


class _Grids(NamedTuple):
    centre: Series
    half_width: Series
    noise: Float[Array, "n k"] | None  # the nodes over which each step's scale is integrated


@partial(jax.jit, static_argnames="points")
def grid_log_likelihood(model: Model, params: Params, data: Data, points: int | None) -> Scalar:
    """log p(y | params) on `points` nodes a step, or on as many as the posterior needs."""
    model = model if are_states(model) else without_scales(model)
    grids, needed = _lay_grids(model, *lax.stop_gradient((params, data)))
    if points is not None:
        return _filter(points, model, params, data, grids)[0]
    filters = [jax.checkpoint(partial(_filter, size, model)) for size in SIZES]
    limit = max(MAX_LEAK, 1e3 * float(jnp.finfo(needed.dtype).eps))

    def attempt(found: tuple[Scalar, Scalar], widening: Scalar) -> tuple[tuple, None]:
        """Filter on wider grids, if the last ones were too narrow and these are affordable."""
        wanted = (found[1] > limit) & (widening * needed <= SIZES[-1])
        choice = largest_in_batch(
            wanted * (1 + jnp.sum(widening * needed > np.array(SIZES, needed.dtype)))
        )
        wide = grids._replace(half_width=widening * grids.half_width)
        fresh = lax.switch(choice, [lambda *_: found, *filters], params, data, wide)
        return select(wanted, fresh, found), None

    untried = jnp.zeros_like(needed), jnp.ones_like(needed)
    value, leak = lax.scan(attempt, untried, jnp.array(WIDENINGS, needed.dtype))[0]
    return value * jnp.where(leak <= limit, 1, jnp.nan).astype(value.dtype)


def _lay_grids(model: Model, params: Params, data: Data) -> tuple[_Grids, Scalar]:
    """The grids, and the number of nodes that the hardest one needs."""
    target = without_scales(model)
    mode = find_mode(target, params, data, "scoring").position
    precision, below = expand(target, params, data, mode).precision()
    variance = tridiagonal.marginal_covariances(tridiagonal.factor(precision, below))
    noise = None
    if target is not model:
        unit = HALF_WIDTH * jnp.linspace(-1, 1, SCALE_NODES, dtype=mode.dtype)
        noise = mode[:, 1:] + jnp.sqrt(variance[:, 1, 1:]) * unit
        mode = mode[:, 0]
        variance = variance[:, 0, 0]
        precision = precision[:, 0, 0]
    half_width = HALF_WIDTH * jnp.sqrt(variance)
    spacing = jnp.minimum(SPACING * lax.rsqrt(precision), MAX_SPACING)
    return _Grids(mode, half_width, noise), 1 + jnp.max(2 * half_width / spacing)


def _filter(
    points: int, model: Model, params: Params, data: Data, grids: _Grids
) -> tuple[Scalar, Scalar]:
    """The log-likelihood, and the posterior probability that the path touches a grid's end."""
    centre, half_width, noise = grids
    inner = jnp.ones(points, centre.dtype).at[jnp.array([0, -1])].set(0)
    nodes = centre[:, None] + half_width[:, None] * jnp.linspace(-1, 1, points, dtype=centre.dtype)
    log_spacing = jnp.log(2 * half_width / (points - 1))
    if noise is not None:
        log_spacing += jnp.log(noise[:, 1] - noise[:, 0])

    def over_nodes(
        function: Callable, nodes_t: Nodes, noise_t: Array | None, data_t: Data
    ) -> PyTree[Array]:
        """Evaluate at every pair of a state and a noise, with the states along the last axis."""
        if noise_t is None:
            return jax.vmap(lambda h: function(params, h, data_t))(nodes_t)
        return jax.vmap(lambda u: over_nodes(function, nodes_t, None, data_t._replace(noise=u)))(
            noise_t
        )

    @jax.checkpoint
    def advance(carry: tuple[Nodes, Nodes], step: tuple) -> tuple[tuple[Nodes, Nodes], Scalar]:
        (log_mass, kept), (source, weights, targets) = carry, step
        # In logarithms throughout: before an outlier, the nodes that matter have almost no mass.
        leaving = log_mass + weights

        def arrive(target: Scalar) -> tuple[Scalar, Scalar]:
            moves = over_nodes(lambda *given: model.transition(*given).log_prob(target), *source)
            return _add_up(leaving + moves, kept)

        # A few rows at a time, because XLA takes scratch memory of the kernel's size at every step.
        arrived, share = lax.map(arrive, targets, batch_size=SIZES[0])
        top = lax.stop_gradient(jnp.max(arrived))
        return (arrived - top, share * inner), top

    weigh = partial(over_nodes, partial(observation_log_density, model))
    log_weights = jax.vmap(lambda *a: weigh(*a[1:]) + a[0])(log_spacing, nodes, noise, data)
    steps = (*take(((nodes, noise, data), log_weights), slice(-1)), nodes[1:])
    first = jax.vmap(model.initial(params).log_prob)(nodes[0])
    (last, kept), increments = lax.scan(advance, (first, inner), steps)
    total, share = _add_up(last + log_weights[-1], kept)
    return jnp.sum(increments) + total, 1 - share


def _add_up(log_terms: Array, kept: Nodes) -> tuple[Scalar, Scalar]:
    """The terms' log sum, and the mean of `kept` under them."""
    top = lax.stop_gradient(jnp.max(log_terms))
    terms = jnp.exp(log_terms - top)
    terms = terms if terms.ndim == 1 else jnp.sum(terms, axis=0)
    total, part = (jnp.dot(terms, v, precision="highest") for v in (jnp.ones_like(kept), kept))
    return top + jnp.log(total), lax.stop_gradient(part / total)
