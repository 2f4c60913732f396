"""Checkpoints whose whitened chains had another form. They go on from the same positions.

Older states may hold the scales λ_t, have one t as the proposal where there is now a mixture, or
whiten the path in another way. Each begins with its position, and ends with its tuning.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxsv.inference.runner import Progress
from jaxsv.inference.starts import Chain
from jaxsv.models.abilities.moving_volatility import has_error_offset
from jaxsv.models.errors.scales import scales_of
from jaxsv.samplers.lockstep.generic_kernel import BatchState
from jaxsv.samplers.moves import mixture_proposal
from jaxsv.samplers.moves.student_proposal import StudentProposal
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.series_kernel import Tuning, WhitenedState

Leaves = list[np.ndarray]

TUNED = len(StudentProposal._fields) + 1  # with the step size


def todays_states(found: Leaves, new: Progress) -> Leaves:
    """`new` is the same run at its start."""
    if _shapes(found) == _shapes(new.saved) or not isinstance(new.states[0].tuning, Tuning):
        return found
    tables = len(jax.tree.leaves(new.records))
    size = (len(found) - 1 - tables) // len(new.chains)
    pairs = enumerate(zip(new.chains, new.states, strict=True))
    states = [_state(found[1 + index * size :][:size], *pair) for index, pair in pairs]
    return [found[0], *jax.tree.leaves(jax.device_get(states)), *found[-tables:]]


def _state(old: Leaves, chain: Chain, fresh: Any) -> Any:
    one: Any = StudentProposal(*old[-TUNED:-1])  # type: ignore[arg-type]
    proposal, begun = one, fresh.tuning
    if not isinstance(fresh.tuning.proposal, StudentProposal):
        own = fresh.tuning.proposal
        proposal = mixture_proposal.from_moments(
            one.centre, one.scale[:, None] * one.root, len(own.shares) - 1
        )
    kept = [*old[:-TUNED], *proposal, old[-1]]
    if _shapes(kept) == _shapes(fresh) or not isinstance(fresh, WhitenedState | BatchState):
        return kept
    tuning = begun._replace(proposal=proposal, step_size=old[-1])
    had_scales = scales_of(chain.model).needed and not has_error_offset(chain.model)
    state: Any = fresh if isinstance(fresh, WhitenedState) else fresh.chains
    names = sorted({*state.position, *["scale"] * had_scales})
    if _shapes(old[: len(names)]) != [np.shape(state.position.get(k, chain.data.y)) for k in names]:
        names = sorted(state.position)
    position = dict(zip(names, old, strict=False))
    state = state._replace(
        position={name: position[name] for name in state.position}, tuning=tuning
    )
    rebound = jax.jit(partial(series_kernel.rebound, chain.model, chain.data))
    if isinstance(fresh, WhitenedState):
        return rebound(state)
    axes = WhitenedState(0, 0, None)  # type: ignore[arg-type]
    return BatchState(jax.vmap(rebound, (axes,), axes)(state)._replace(tuning=None), tuning)


def _shapes(tree: object) -> list[tuple[int, ...]]:
    return list(map(np.shape, jax.tree.leaves(tree)))
