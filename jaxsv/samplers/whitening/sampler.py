"""The default sampler's settings. Its kernel is `series_kernel`, unless a family has its own."""

import math
from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from jaxsv.models import arguments, padding
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors import latent_scales
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.family import family_of
from jaxsv.samplers.base import KernelState, Position, Sampler, WarmStart, by_kind
from jaxsv.samplers.moves.scales import draw_noise
from jaxsv.samplers.whitening import series_kernel

SCALES_KEY = 2**20  # apart from those that a step derives


@dataclass(frozen=True, kw_only=True)
class Whitened(Sampler[KernelState, tuple]):
    """The default sampler, exact for any model.

    It writes the path as a Gaussian approximation's mean plus its Cholesky factor times z, so that
    z and the parameters are nearly independent. Then z moves by Hamiltonian Monte Carlo (HMC), and
    the parameters by Metropolis–Hastings.

    For a multivariate model, an iteration is one Hamiltonian move of the path and the parameters.
    For a factor model, it is a move of every series' volatility, and a few of the loadings.

    Args:
        parameter_moves: Make an iteration one move of the path and so many of the parameters. By
            default the warm-up chooses: two on an ordinary series, four on a short one, and more of
            both on a hard one.
    """

    parameter_moves: int | None = None

    name = "whitened"

    def __post_init__(self) -> None:
        if self.parameter_moves is not None:
            arguments.as_count("parameter_moves", self.parameter_moves, 1)

    def obstacle(self, model: Model) -> str | None:
        if self.parameter_moves is not None and _kernel(model) is not series_kernel:
            return "a multivariate model if parameter_moves is set"
        return super().obstacle(model)

    def padded(self, data: Data) -> Data:
        return padding.with_inert_days(data)

    def carried(self, model: Model, state: KernelState) -> WarmStart:
        return _kernel(model).carried(model, state)

    def resume(
        self, key: PRNGKeyArray, model: Model, data: Data, old: WarmStart, known: Array
    ) -> KernelState:
        return _kernel(model).resume(key, model, data, old, known)

    def rebound(
        self, key: PRNGKeyArray, model: Model, data: Data, state: KernelState
    ) -> KernelState:
        if not isinstance(state, series_kernel.WhitenedState):
            return state
        return series_kernel.rebound(model, data, state)

    def shown(self, key: PRNGKeyArray, model: Model, data: Data, state: KernelState) -> KernelState:
        if not (scales := scales_of(model)).needed or latent_scales.are_states(model):
            return state
        params, path = by_kind(model, state.position)[0], state.position["h"]
        noise = draw_noise(jax.random.fold_in(key, SCALES_KEY), model, params, data, path)
        scale = jnp.exp(scales.mixing(params).log_scale(noise))
        return state._replace(position=state.position | {"scale": scale})

    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> KernelState:
        return _kernel(model).init(key, model, data, position)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: KernelState
    ) -> tuple[KernelState, tuple]:
        chosen = {} if self.parameter_moves is None else {"parameter_moves": self.parameter_moves}
        return _kernel(model).step(key, model, data, state, **chosen)

    def adapt(
        self,
        model: Model,
        state: KernelState,
        info: tuple,
        iteration: Int[Array, ""],
        data: Data | None = None,
        warmup: ArrayLike = math.inf,
    ) -> object:
        return _kernel(model).adapt(model, data, state, info, iteration, warmup)


def _kernel(model: Model) -> ModuleType:
    """A module with `init`, `step`, `adapt`, `carried` and `resume`."""
    return family_of(model).kernel or series_kernel
