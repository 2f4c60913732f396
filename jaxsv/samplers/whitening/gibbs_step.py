"""The whitened sampler as one step of another Gibbs sampler, whose data change at every sweep.

The state holds the position, and each step whitens it afresh for the data that it is given. That is
exact for any tuning that does not depend on the position. Every step makes the same moves, so
under `vmap` the equations and the chains advance in lockstep.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray

from jaxsv.models import padding
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors import latent_scales
from jaxsv.models.family import family_of
from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.noise import normals
from jaxsv.numerics.precision import full_precision
from jaxsv.numerics.pytrees import select
from jaxsv.samplers.base import KernelState, Position
from jaxsv.samplers.moves import student_proposal
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.scale_variables import whitening_for
from jaxsv.samplers.whitening.series_kernel import Tuning, WhitenedInfo, WhitenedState
from jaxsv.samplers.whitening.series_start import follow_data

LEAPFROG_STEPS = 3
PARAMETER_MOVES = 4
RESTARTS = 0.25  # for this share of the warm-up the tuning stays as pliable as at its start


class StepState(NamedTuple):
    position: Position
    tuning: Any
    steps: Int[Array, ""]  # that the state has made
    rest: KernelState | None  # whatever else a family's own kernel holds


@jax.jit
@full_precision
def init(
    sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data, position: Position
) -> StepState:
    state: KernelState
    if family_of(model).kernel:
        state = sampler.init(key, model, data, position)
    else:
        state = series_kernel.init(key, model, data, position, fixed_data=False)
    return _wrapped(sampler.shown(key, model, data, state), jnp.zeros((), jnp.int32))


@jax.jit(static_argnames="warmup")
@full_precision
def step(
    sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data, state: StepState, warmup: int
) -> tuple[StepState, tuple]:
    moved: Any
    info: Any
    if state.rest is None:
        moved, info = _move_series(sampler, key, model, data, state)
    else:
        whole = state.rest._replace(position=state.position, tuning=state.tuning)
        moved, info = sampler.step(key, model, data, whole)
    tuning, warming = state.tuning, state.steps < warmup

    def adapted() -> Any:
        if state.rest is None:
            new: object = _adapt_series(state, moved, info, warmup)
        else:
            new = sampler.adapt(model, moved, info, state.steps, data, warmup)
        return select(warming, new, state.tuning)

    if warmup:
        tuning = lax.cond(largest_in_batch(warming), adapted, lambda: state.tuning)
    moved = sampler.shown(key, model, data, moved._replace(tuning=tuning))
    return _wrapped(moved, state.steps + warming), info


def _wrapped(state: KernelState, steps: Int[Array, ""]) -> StepState:
    rest = None if isinstance(state, WhitenedState) else state._replace(position=None, tuning=None)
    return StepState(state.position, state.tuning, steps, rest)


def _move_series(
    sampler: Whitened, key: PRNGKeyArray, model: Model, data: Data, state: StepState
) -> tuple[WhitenedState, WhitenedInfo]:
    """The new state has the reference that was used, which is the tuning's moved to these data."""
    target, (reference, proposal, step_size) = latent_scales.without_scales(model), state.tuning
    reference = follow_data(target, data, reference, proposal.centre)
    whitening, shape = whitening_for(target, data, reference), reference.path.shape
    point = series_kernel.whiten(model, whitening, state.position, jnp.zeros_like(reference.path))

    moves = len(proposal.centre) and (sampler.parameter_moves or PARAMETER_MOVES)
    for_path, for_move = point.z.size + 3, proposal.noise_size + 2
    noise = normals(key, 2 * for_path + moves * for_move, data.y.dtype)
    fresh = padding.only_inside(data, noise[3:for_path].reshape(shape))
    point = series_kernel.replace_path(whitening, point, fresh, noise[:2])
    point, path_rate = series_kernel.move_path(
        whitening, step_size, point, noise[for_path : 2 * for_path], LEAPFROG_STEPS
    )
    rates = jnp.ones_like(path_rate)
    if moves:
        point, rates = lax.scan(
            lambda point, row: series_kernel.move_parameters(whitening, proposal, point, row),
            point,
            noise[2 * for_path :].reshape(moves, for_move),
        )
    position = series_kernel.position_of(model, whitening, point)
    moved = WhitenedState(position, point, Tuning(reference, proposal, step_size))
    return moved, WhitenedInfo(path_rate, rates.mean())


def _adapt_series(old: StepState, new: WhitenedState, info: WhitenedInfo, warmup: int) -> Tuning:
    """The other sampler's first sweeps may be far from its posterior, so they must be forgotten."""
    age = jnp.maximum(old.steps - int(RESTARTS * warmup), 0)
    gain = student_proposal.gain_at(age.astype(new.point.z.dtype))
    reference, proposal, step_size = new.tuning
    reference = jax.tree.map(
        lambda usual, now: jnp.where(age > 0, usual + gain * (now - usual), now),
        old.tuning.reference,
        reference,
    )
    return Tuning(
        reference, *series_kernel.tuned(proposal, step_size, new.point.coordinates, info, age)
    )
