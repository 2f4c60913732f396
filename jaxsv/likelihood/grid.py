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
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, PyTree

from jaxsv.likelihood.approximation import expand
from jaxsv.likelihood.mode import find_mode
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.latent_scales import are_states, without_scales
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import is_steered, move_of
from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.pytrees import Scalar, select, take

Series = Float[Array, " n"]
Nodes = Float[Array, " points"]

# Each size of block is a filter to compile. The last one takes as many blocks as it needs.
SIZES, MOST_BLOCKS = (56, 112, 280), 8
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
    grids, needed = _lay_grids(*lax.stop_gradient((model, params, data)))
    if points is not None:
        return _filter(points, None, model, params, data, grids)[0]
    return _on_enough_nodes(model, params, data, grids, needed)


@jax.custom_jvp
def _on_enough_nodes(
    model: Model, params: Params, data: Data, grids: _Grids, needed: Scalar
) -> Scalar:
    def run(size: int, blocks: Array | None, wide: _Grids) -> tuple[Scalar, Scalar, tuple]:
        return *_filter(size, blocks, model, params, data, wide), ()

    return _search(run, grids, needed)[0]


@partial(_on_enough_nodes.defjvp, symbolic_zeros=True)
def _(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """Each size's filter is differentiated within its branch, and so is compiled only once."""
    (leaves, structure), changes = jax.tree.flatten(primals[:3]), jax.tree.leaves(tangents[:3])
    moving = {i: leaves[i] for i, own in enumerate(changes) if not isinstance(own, SymbolicZero)}

    def with_slopes(size: int, blocks: Array | None, wide: _Grids) -> tuple[Scalar, Scalar, dict]:
        def value(moved: dict[int, Array]) -> tuple[Scalar, Scalar]:
            given = jax.tree.unflatten(
                structure, [moved.get(i, own) for i, own in enumerate(leaves)]
            )
            return _filter(size, blocks, given[0], given[1], given[2], wide)

        found, slopes = jax.value_and_grad(value, has_aux=True)(moving)
        return *found, slopes

    value, slopes = _search(with_slopes, primals[3], primals[4], moving)
    change = sum(jnp.sum(slopes[i] * changes[i]).astype(value.dtype) for i in moving)
    return value, jnp.zeros_like(value) + change


def _search(
    run: Callable, grids: _Grids, needed: Scalar, slopes: PyTree[Array] = ()
) -> tuple[Scalar, PyTree[Array]]:
    """What `run(size, blocks, grids)` finds on the first grids that are wide enough, or NaN."""
    limit = max(MAX_LEAK, 1e3 * float(jnp.finfo(needed.dtype).eps))

    def branch(size: int, blocks: Array, wide: _Grids) -> tuple:
        return run(size, blocks if size == SIZES[-1] else None, wide)

    filters = [jax.checkpoint(partial(branch, size)) for size in SIZES]

    def attempt(found: tuple, widening: Scalar) -> tuple[tuple, None]:
        """Filter on wider grids, if the last ones were too narrow and these are affordable."""
        wanted = (found[1] > limit) & (widening * needed <= MOST_BLOCKS * SIZES[-1])
        most = largest_in_batch(jnp.where(wanted, widening * needed, 0))
        choice = jnp.sum(most > np.array([0, *SIZES[:-1]], needed.dtype))
        wide = grids._replace(half_width=widening * grids.half_width)
        fresh = lax.switch(choice, [lambda *_: found, *filters], jnp.ceil(most / SIZES[-1]), wide)
        return select(wanted, fresh, found), None

    untried = jnp.zeros_like(needed), jnp.ones_like(needed), jax.tree.map(jnp.zeros_like, slopes)
    value, leak, slopes = lax.scan(attempt, untried, jnp.array(WIDENINGS, needed.dtype))[0]
    return jax.tree.map(
        lambda part: part * jnp.where(leak <= limit, 1, jnp.nan).astype(part.dtype), (value, slopes)
    )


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
    if is_steered(model):
        laws = jax.vmap(
            lambda h, day: (own := move_of(model, params, h, day)).sharpest() / own.precision
        )
        precision *= jnp.max(laws(mode, data))
    spacing = jnp.minimum(SPACING * lax.rsqrt(precision), MAX_SPACING)
    return _Grids(mode, half_width, noise), 1 + jnp.max(2 * half_width / spacing)


def _filter(
    points: int, blocks: Scalar | None, model: Model, params: Params, data: Data, grids: _Grids
) -> tuple[Scalar, Scalar]:
    """The log-likelihood, and the posterior probability that the path touches a grid's end.

    Each step has `points` nodes, or that many in each of `blocks` blocks.
    """
    dtype, room = grids.centre.dtype, 1 if blocks is None else MOST_BLOCKS
    last = points - 1 if blocks is None else points * blocks - 1
    numbers = jnp.arange(room * points, dtype=dtype).reshape(room, points)
    unit, inner = 2 * jnp.minimum(numbers, last) / last - 1, (numbers > 0) & (numbers < last)
    nothing = jnp.full(points, jnp.finfo(dtype).min / 4, dtype)

    def over_nodes(function: Callable, grid: _Grids, spots: Nodes, day: Data) -> PyTree[Array]:
        """Evaluate at every pair of a state and a noise, with the states along the last axis."""
        if grid.noise is None:
            return jax.vmap(lambda h: function(params, h, day))(
                grid.centre + grid.half_width * spots
            )
        plain = grid._replace(noise=None)
        return jax.vmap(lambda u: over_nodes(function, plain, spots, day._replace(noise=u)))(
            grid.noise
        )

    def weigh(grid: _Grids, spots: Nodes, day: Data) -> Array:
        width = 1 if grid.noise is None else grid.noise[1] - grid.noise[0]
        density = over_nodes(partial(observation_log_density, model), grid, spots, day)
        return density + jnp.log(2 * grid.half_width / last * width)

    def pass_on(step: tuple, goals: Nodes, log_mass: Nodes, kept: Nodes, spots: Nodes) -> tuple:
        """What one block of nodes sends to one block of the next step's."""
        grid, day, following = step
        # In logarithms throughout: before an outlier, the nodes that matter have almost no mass.
        leaving = log_mass + weigh(grid, spots, day)

        def arrive(target: Scalar) -> tuple[Scalar, Scalar]:
            moves = over_nodes(lambda *at: move_of(model, *at).log_prob(target), grid, spots, day)
            return _add_up(leaving + moves, kept)

        # A few rows at a time, because XLA takes scratch memory of the kernel's size at every step.
        return lax.map(arrive, following.centre + following.half_width * goals, batch_size=SIZES[0])

    def over_blocks(function: Callable, *rows: Array) -> tuple[Array, Array]:
        """`lax.map`, but blocks that are not in use cost nothing, and get no mass."""

        def one(row: tuple) -> tuple[Nodes, Nodes]:
            return lax.cond(row[0] < blocks, function, lambda *_: (nothing, 0 * nothing), *row[1:])

        return lax.map(jax.checkpoint(one), (jnp.arange(room), *rows))

    def pass_on_by_blocks(step: tuple, log_mass: Array, kept: Array) -> tuple[Array, Array]:
        def gather(goals: Nodes) -> tuple[Nodes, Nodes]:
            logs, shares = over_blocks(partial(pass_on, step, goals), log_mass, kept, unit)
            weights = lax.stop_gradient(jax.nn.softmax(logs, axis=0))
            return jax.nn.logsumexp(logs, axis=0), jnp.sum(weights * shares, axis=0)

        return over_blocks(gather, unit)

    @jax.checkpoint
    def advance(carry: tuple[Array, Array], step: tuple) -> tuple[tuple[Array, Array], Scalar]:
        if blocks is None:
            arrived, share = take(pass_on(step, unit[0], *take(carry, 0), unit[0]), None)
        else:
            arrived, share = pass_on_by_blocks(step, *carry)
        top = lax.stop_gradient(jnp.max(arrived))
        return (arrived - top, share * inner), top

    first = jax.vmap(jax.vmap(model.initial(params).log_prob))(
        grids.centre[0] + grids.half_width[0] * unit
    )
    start = jnp.where(numbers <= last, first, nothing), inner.astype(dtype)
    steps = *take((grids, data), slice(-1)), take(grids, slice(1, None))
    (log_mass, kept), increments = lax.scan(advance, start, steps)
    final = weigh(take(grids, -1), unit.ravel(), take(data, -1))
    total, share = _add_up(log_mass.ravel() + final, kept.ravel())
    return jnp.sum(increments) + total, 1 - share


def _add_up(log_terms: Array, kept: Nodes) -> tuple[Scalar, Scalar]:
    """The terms' log sum, and the mean of `kept` under them."""
    top = lax.stop_gradient(jnp.max(log_terms))
    terms = jnp.exp(log_terms - top)
    terms = terms if terms.ndim == 1 else jnp.sum(terms, axis=0)
    total, part = (jnp.dot(terms, v, precision="highest") for v in (jnp.ones_like(kept), kept))
    return top + jnp.log(total), lax.stop_gradient(part / total)
