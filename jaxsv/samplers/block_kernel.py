"""The block sampler of Omori and Watanabe (2008).

Given the even blocks, the odd ones are independent. So each half is one tridiagonal system over
the whole series, in which the other half's rows are those of the identity, and shapes stay fixed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxsv.likelihood.approximation import expand
from jaxsv.models import arguments
from jaxsv.models.base import Data, Model, Path
from jaxsv.models.density import step_terms
from jaxsv.numerics import small, tridiagonal
from jaxsv.numerics.pytrees import following, where_rows
from jaxsv.numerics.tridiagonal import Cholesky
from jaxsv.samplers import gibbs, metropolis
from jaxsv.samplers.gibbs import GibbsSampler, GibbsState, Sweep

Scalar = Float[Array, ""]
PerBlock = Float[Array, " blocks"]

BLOCK_LENGTH = 25
# A block that exhausts its tries stays put. That is exact, since its chance of doing so does not
# depend on where it is.
MAX_TRIES = 8


class BlockInfo(NamedTuple):
    accept_reject_acceptance: Scalar | None  # of the first candidate
    path_acceptance: Scalar
    parameter_acceptance: Scalar | None
    scale_acceptance: Scalar | None


class _Search(NamedTuple):
    tries: Int[Array, ""]
    found: Bool[Array, " blocks"]
    path: Path
    excess: PerBlock
    first_rate: PerBlock


@dataclass(frozen=True, kw_only=True)
class Block(GibbsSampler):
    """Blocks of states between stochastic knots, each drawn near its mode. It serves any model.

    Args:
        knots: how many. By default a block has about 25 states.
        mode_steps: scoring steps towards each block's mode.
        accept_reject: screen candidates by accept-reject sampling before Metropolis–Hastings.
    """

    knots: int | None = None
    mode_steps: int = 3
    accept_reject: bool = True

    name = "block"

    def __post_init__(self) -> None:
        arguments.as_count("knots", self.knots or 0, 0)
        arguments.as_count("mode_steps", self.mode_steps, 1)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: GibbsState
    ) -> tuple[GibbsState, BlockInfo]:
        keys, sweep = jax.random.split(key, 5), gibbs.begin(model, data, state.position)
        knots = len(data.y) // BLOCK_LENGTH if self.knots is None else self.knots
        blocks = draw_blocks(keys[0], len(data.y), knots)

        def half(h: Path, given: tuple[PRNGKeyArray, Array]) -> tuple[Path, Array]:
            moving = (jnp.arange(knots + 1) % 2 == given[1]) & (jnp.arange(knots + 1) <= blocks[-1])
            return self._move_blocks(given[0], model, sweep._replace(h=h), state, blocks, moving)

        h, totals = lax.scan(half, sweep.h, (keys[1:3], jnp.arange(2)))
        screened, path_rate = jnp.sum(totals, axis=0) / (blocks[-1] + 1).astype(h.dtype)
        sweep, parameter_rate = gibbs.move_parameters(
            keys[3], model, sweep._replace(h=h), state.tuning, model.parameters(), carry_path=True
        )
        sweep, scale_rate = gibbs.move_scales(keys[4], model, sweep)
        info = BlockInfo(
            screened if self.accept_reject else None, path_rate, parameter_rate, scale_rate
        )
        return state._replace(position=gibbs.finish(model, sweep)), info

    def _move_blocks(
        self,
        key: PRNGKeyArray,
        model: Model,
        sweep: Sweep,
        state: GibbsState,
        blocks: Int[Array, " n"],
        moving: Bool[Array, " blocks"],
    ) -> tuple[Path, Float[Array, " 2"]]:
        """The new path, and the sums of the two acceptance probabilities over the moving blocks."""
        (params, data, h), active = sweep, moving[blocks]
        mode, cholesky = _approximate(model, sweep, state.tuning.path, active, self.mode_steps)
        # The step into a block belongs to it.
        owner = jnp.where(active, blocks, following(blocks))

        def terms(path: Path) -> Float[Array, " n"]:
            first = model.initial(params).log_prob(path[0])
            return step_terms(model, params, data, path).at[0].add(first)

        def excess(path: Path, z: Path) -> PerBlock:
            """log f − log c f*, where c makes the two equal at the mode."""
            gaps = terms(path) - at_mode + jax.vmap(small.dot)(z, z) / 2
            return jax.ops.segment_sum(gaps, owner, len(moving), indices_are_sorted=True)

        def try_again(search: _Search) -> _Search:
            count = h.size + 2 * len(moving)
            noise = jax.random.normal(jax.random.fold_in(key, search.tries), (count,), h.dtype)
            z = where_rows(active, noise[: h.size].reshape(h.shape), jnp.zeros_like(h))
            path = mode + tridiagonal.solve_upper(cholesky, z)
            gap = excess(path, z)
            log_uniform = metropolis.log_uniform_from_normals(noise[h.size :].reshape(2, -1))
            passed, rate = metropolis.accept(gap if self.accept_reject else 0 * gap, log_uniform)
            take = passed & ~search.found
            return _Search(
                search.tries + 1,
                search.found | passed,
                where_rows(take[blocks], path, search.path),
                jnp.where(take, gap, search.excess),
                jnp.where(search.tries == 0, rate, search.first_rate),
            )

        at_mode, zeros = terms(mode), jnp.zeros(len(moving), h.dtype)
        search = lax.while_loop(
            lambda search: ~jnp.all(search.found) & (search.tries < MAX_TRIES),
            try_again,
            _Search(jnp.zeros((), jnp.int32), ~moving, h, zeros, zeros),
        )
        new, old = search.excess, excess(h, tridiagonal.multiply_upper(cholesky, h - mode))
        log_ratio = jnp.maximum(new, 0) - jnp.maximum(old, 0) if self.accept_reject else new - old
        uniform = jax.random.uniform(jax.random.fold_in(key, MAX_TRIES), new.shape, h.dtype)
        accepted, rate = metropolis.accept(
            jnp.where(search.found, log_ratio, -jnp.inf), jnp.log(uniform)
        )
        totals = jnp.sum(jnp.where(moving, jnp.stack([search.first_rate, rate]), 0), axis=1)
        return where_rows(accepted[blocks], search.path, h), totals


def draw_blocks(key: PRNGKeyArray, length: int, knots: int) -> Int[Array, " n"]:
    """Each state's block. Knots that coincide count once, so no block is empty."""
    spots = (jnp.arange(1, knots + 1) + jax.random.uniform(key, (knots,))) * length / (knots + 2)
    starts = jnp.zeros(length, jnp.int32).at[spots.astype(jnp.int32)].set(1, mode="drop")
    return jnp.cumsum(starts.at[0].set(0))


def _approximate(
    model: Model, sweep: Sweep, start: Path, active: Bool[Array, " n"], steps: int
) -> tuple[Path, Cholesky]:
    """The active states' mode and precision, given the rest.

    The search starts from a fixed path. From the current one, the proposal would depend on the
    states that it replaces, which the acceptance ratio does not allow for.
    """
    params, data, h = sweep

    def improve(_: Array, found: tuple[Path, Cholesky]) -> tuple[Path, Cholesky]:
        terms = expand(model, params, data, found[0])
        diagonal, below = terms.precision()
        cholesky = tridiagonal.factor(
            where_rows(active, diagonal, jax.vmap(small.identity_like)(diagonal)),
            where_rows(active & following(active), below, jnp.zeros_like(below)),
        )
        gradient = where_rows(active, terms.gradient().total(), jnp.zeros_like(h))
        return found[0] + jnp.clip(tridiagonal.solve(cholesky, gradient), -2, 2), cholesky

    blank = jnp.zeros(h.shape + h.shape[1:], h.dtype)
    return lax.fori_loop(0, steps, improve, (where_rows(active, start, h), Cholesky(blank, blank)))
