"""A pooled warm-up, and then a sampler whose one state holds a tile of chains.

A few pilot chains, from dispersed starts, tune the sampler together. The chains then form up to
eight superchains, each of which starts where one pilot ended, as nested R-hat needs (Margossian,
Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman, 2024). The tuning is fixed from then on.
"""

import math
from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.family import family_of
from jaxsv.models.transitions import has_moving_shocks, is_steered
from jaxsv.numerics.convergence import superchains_of
from jaxsv.samplers.base import KernelState, Position, Sampler
from jaxsv.samplers.lockstep import generic_kernel, scalar_kernel
from jaxsv.samplers.whitening.sampler import Whitened


@dataclass(frozen=True, kw_only=True)
class Lockstep(Sampler[KernelState, tuple]):
    """A state's parameters have the lanes as their first axis, and its path as the second."""

    inner: Sampler
    chains: int
    in_lanes: bool  # whether `scalar_kernel` serves

    name = "lockstep"

    def padded(self, data: Data) -> Data:
        return self.inner.padded(data)

    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> KernelState:
        """The pilot chains."""
        return self.kernel.init(self.inner, key, model, data)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: KernelState
    ) -> tuple[KernelState, tuple]:
        return self.kernel.step(self.inner, key, model, data, state)

    def tiling(self) -> tuple[int, int]:
        """The number of tiles, and of lanes in each. The last tile may have lanes to spare."""
        tiles = math.ceil(self.chains / self.kernel.WIDTH)
        return tiles, math.ceil(self.chains / tiles)

    def warm_up(
        self, key: PRNGKeyArray, model: Model, data: Data, warmup: Int[ArrayLike, ""]
    ) -> KernelState:
        """The first states, with a leading axis for the tiles."""
        kernel, (start_key, run_key) = self.kernel, jax.random.split(key)

        def iterate(iteration: Array, pilots: KernelState) -> KernelState:
            moved = self.step(jax.random.fold_in(run_key, iteration), model, data, pilots)
            return kernel.adapt(self.inner, model, data, *moved, iteration, warmup)

        pilots = lax.fori_loop(0, warmup, iterate, self.init(start_key, model, data, {}))
        tiles, lanes = self.tiling()
        groups = np.resize(superchains_of(self.chains), (tiles, lanes))
        sound = kernel.sound(pilots)
        parents = jnp.argsort(~sound)[groups % jnp.maximum(sound.sum(), 1)]
        return jax.vmap(kernel.copies, (None, 0))(pilots, parents)

    @property
    def kernel(self) -> ModuleType:
        """A module with `init`, `step`, `adapt`, `sound`, `copies`, `WIDTH` and `WARMUP`."""
        return scalar_kernel if self.in_lanes else generic_kernel


def in_lockstep(sampler: Sampler, model: Model, chains: int) -> Lockstep:
    return Lockstep(inner=sampler, chains=chains, in_lanes=runs_in_lanes(sampler, model))


def runs_in_lanes(sampler: Sampler, model: Model) -> bool:
    usual = isinstance(sampler, Whitened) and not family_of(model).kernel
    return (
        usual
        and scalar_kernel.serves(model)
        and not (is_steered(model) or has_moving_shocks(model))
    )
