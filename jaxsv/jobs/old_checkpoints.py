"""Checkpoints of format 1, in which the whitened sampler's state had another form for scales."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxsv.inference.runner import Reached
from jaxsv.inference.starts import Chain
from jaxsv.models.abilities.scales import scales_of
from jaxsv.samplers.whitening import series_kernel


def migrated(found: list[np.ndarray], chains: Sequence[Chain], new: Reached) -> list[np.ndarray]:
    """The iteration, the states and the records, with the same positions whitened anew."""
    fresh, tables = new.states[0], len(jax.tree.leaves(new.records))
    if not (isinstance(fresh, series_kernel.WhitenedState) and scales_of(chains[0].model).needed):
        return found
    names = sorted({*fresh.position, "scale"})  # a state begins with these, and ends with tuning
    size = (len(found) - 1 - tables) // len(chains)
    tuned, structure = jax.tree.flatten(fresh.tuning[1:])
    states = []
    for index, chain in enumerate(chains):
        old, key = found[1 + index * size :][:size], jax.random.wrap_key_data(chain.run_key)
        position = dict(zip(names, old, strict=False))
        state = jax.jit(series_kernel.init)(key, chain.model, chain.data, position)
        tuning = series_kernel.Tuning(
            state.tuning.reference, *jax.tree.unflatten(structure, old[-len(tuned) :])
        )
        states.append(state._replace(tuning=tuning))
    return [found[0], *jax.tree.leaves(jax.device_get(states)), *found[-tables:]]
