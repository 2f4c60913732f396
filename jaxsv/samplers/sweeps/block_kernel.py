"""The block sampler of Omori and Watanabe (2008), which is Ishihara, Omori and Asai's multi-move.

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
from jaxsv.models.abilities.path_density import path_gradient, step_terms
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Cholesky
from jaxsv.numerics.pytrees import Scalar, following, where_rows
from jaxsv.samplers.moves import metropolis
from jaxsv.samplers.sweeps import gibbs
from jaxsv.samplers.sweeps.gibbs import GibbsSampler, GibbsState, Sweep
from jaxsv.samplers.sweeps.single_move_kernel import move_states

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
    best: PerBlock  # the highest log ratio so far, for delayed rejection
    first_rate: PerBlock


@dataclass(frozen=True, kw_only=True)
class Block(GibbsSampler):
    """Blocks of states between stochastic knots, each drawn near its mode. It serves any model.

    It is the sampler of Omori and Watanabe (2008), and for several assets the multi-move sampler of
    Ishihara, Omori and Asai (2014).

    Args:
        knots: How many. By default a block has about 25 states.
        mode_steps: Scoring steps towards each block's mode.
        accept_reject: Screen candidates by accept-reject sampling before Metropolis–Hastings.
        delayed_rejection: The most proposals that a block, or a multivariate model's μ, φ or Σ,
            gets in an iteration. Above 1 it takes the place of the screening.
        single_move_share: The chance that an iteration moves single states instead of blocks.
    """

    knots: int | None = None
    mode_steps: int = 3
    accept_reject: bool = True
    delayed_rejection: int = 1
    single_move_share: float = 0.0

    name = "block"

    def __post_init__(self) -> None:
        arguments.as_count("knots", self.knots or 0, 0)
        arguments.as_count("mode_steps", self.mode_steps, 1)
        arguments.as_count("delayed_rejection", self.delayed_rejection, 1)
        if not 0 <= self.single_move_share <= 1:
            raise ValueError(f"single_move_share is a probability, not {self.single_move_share}.")

    @property
    def _screens(self) -> bool:
        return self.accept_reject and self.delayed_rejection == 1

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: GibbsState
    ) -> tuple[GibbsState, BlockInfo]:
        keys, stages = jax.random.split(key, 5), self.delayed_rejection
        sweep = gibbs.moves_for(model).complete(
            keys[0], model, gibbs.begin(model, data, state.position)
        )

        def by_blocks() -> tuple[Path, Float[Array, " 2"]]:
            return self._move_path(keys[1], model, sweep, state.tuning.path)

        def by_states() -> tuple[Path, Float[Array, " 2"]]:
            h, rate = move_states(keys[1], model, sweep, stages)
            return h, jnp.stack([jnp.ones_like(rate), rate])

        if self.single_move_share:
            single = jax.random.uniform(keys[2]) < self.single_move_share
            h, (screened, path_rate) = lax.cond(single, by_states, by_blocks)
        else:
            h, (screened, path_rate) = by_blocks()
        sweep, parameter_rate = gibbs.moves_for(model).move_all_parameters(
            keys[3], model, sweep._replace(h=h), state.tuning, stages, carry_path=True
        )
        sweep, scale_rate = gibbs.move_scales(keys[4], model, sweep)
        info = BlockInfo(screened if self._screens else None, path_rate, parameter_rate, scale_rate)
        return state._replace(position=gibbs.finish(model, sweep)), info

    def _move_path(
        self, key: PRNGKeyArray, model: Model, sweep: Sweep, start: Path
    ) -> tuple[Path, Float[Array, " 2"]]:
        keys, length = jax.random.split(key, 3), len(start)
        knots = length // BLOCK_LENGTH if self.knots is None else self.knots
        blocks, shared = draw_blocks(keys[0], length, knots), None
        if model.has_path_forms:
            # Large blocks are costly to factor, so one factor serves both halves and every step.
            diagonal, below = model.path_information(sweep.params, sweep.data, start)
            joined = blocks == following(blocks)
            shared = tridiagonal.factor(diagonal, where_rows(joined, below, jnp.zeros_like(below)))

        def half(h: Path, given: tuple[PRNGKeyArray, Array]) -> tuple[Path, Array]:
            moving = (jnp.arange(knots + 1) % 2 == given[1]) & (jnp.arange(knots + 1) <= blocks[-1])
            now = sweep._replace(h=h)
            proposal = _approximate(model, now, start, moving[blocks], self.mode_steps, shared)
            return self._move_blocks(given[0], model, now, proposal, blocks, moving)

        h, totals = lax.scan(half, sweep.h, (keys[1:], jnp.arange(2)))
        return h, jnp.sum(totals, axis=0) / (blocks[-1] + 1).astype(h.dtype)

    def _move_blocks(
        self,
        key: PRNGKeyArray,
        model: Model,
        sweep: Sweep,
        proposal: tuple[Path, Cholesky],
        blocks: Int[Array, " n"],
        moving: Bool[Array, " blocks"],
    ) -> tuple[Path, Float[Array, " 2"]]:
        """The new path, and the sums of the two acceptance probabilities over the moving blocks."""
        params, data, h = sweep
        mode, cholesky = proposal
        active = moving[blocks]
        most = MAX_TRIES if self._screens else self.delayed_rejection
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
            log_ratio = gap if self._screens else metropolis.delayed(gap - old, search.best)
            passed, rate = metropolis.accept(log_ratio, log_uniform)
            take = passed & ~search.found
            return _Search(
                search.tries + 1,
                search.found | passed,
                where_rows(take[blocks], path, search.path),
                jnp.where(take, gap, search.excess),
                jnp.fmax(search.best, gap - old),
                jnp.where(search.tries == 0, rate, search.first_rate),
            )

        at_mode, zeros = terms(mode), jnp.zeros(len(moving), h.dtype)
        old = excess(h, tridiagonal.multiply_upper(cholesky, h - mode))
        search = lax.while_loop(
            lambda search: ~jnp.all(search.found) & (search.tries < most),
            try_again,
            _Search(jnp.zeros((), jnp.int32), ~moving, h, zeros, zeros - jnp.inf, zeros),
        )
        accepted, rate = search.found, search.found.astype(h.dtype)
        if self._screens:
            log_ratio = jnp.maximum(search.excess, 0) - jnp.maximum(old, 0)
            uniform = jax.random.uniform(jax.random.fold_in(key, most), old.shape, h.dtype)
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
    model: Model,
    sweep: Sweep,
    start: Path,
    active: Bool[Array, " n"],
    steps: int,
    shared: Cholesky | None,
) -> tuple[Path, Cholesky]:
    """The active states' mode and precision, given the rest.

    The search starts from a fixed path. From the current one, the proposal would depend on the
    states that it replaces, which the acceptance ratio does not allow for.
    """
    params, data, h = sweep

    def improve(_: Array, found: tuple[Path, Cholesky | None]) -> tuple[Path, Cholesky | None]:
        if shared is None:
            terms = expand(model, params, data, found[0])
            (diagonal, below), gradient = terms.precision(), terms.gradient()
            cholesky = tridiagonal.factor(
                where_rows(active, diagonal, jax.vmap(small.identity_like)(diagonal)),
                where_rows(active & following(active), below, jnp.zeros_like(below)),
            )
        else:
            cholesky, gradient = shared, path_gradient(model, params, data, found[0])
        step = tridiagonal.solve(cholesky, where_rows(active, gradient.total(), jnp.zeros_like(h)))
        return found[0] + jnp.clip(step, -2, 2), None if shared else cholesky

    blank = jnp.zeros(h.shape + h.shape[1:], h.dtype)
    first = where_rows(active, start, h), None if shared else Cholesky(blank, blank)
    mode, own = lax.fori_loop(0, steps, improve, first)
    return mode, shared or own
