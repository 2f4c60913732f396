"""The random scales λ_t of heavy tails, as algorithms see them, whether a model has any or not."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.base import Model
from jaxsv.models.errors.mixing import Mixing
from jaxsv.models.parameters.space import Params

Values = Float[Array, "*shape"]


class Scales(NamedTuple):
    mixing: Callable[[Params], Mixing]
    needed: bool  # whether the model's methods must be given their noise, in `data.noise`

    def draw(self, key: PRNGKeyArray, params: Params, shape: tuple[int, ...]) -> Values | None:
        """The noise, from its prior."""
        return self.mixing(params).sample(key, shape)

    def noise_of(self, params: Params, scale: Values | None) -> Values | None:
        return None if scale is None else self.mixing(params).noise(jnp.log(scale))

    def scale_of(self, params: Params, noise: Values | None) -> Values | None:
        return None if noise is None else jnp.exp(self.mixing(params).log_scale(noise))

    def propose(self, params: Params, normals: Values) -> tuple[Values | None, Values, Values]:
        """The noise and log λ near their prior, with the log weights that make them exact."""
        log_scale, log_weight = (mixing := self.mixing(params)).propose(normals[0], 0.0, 0)
        return mixing.noise(log_scale), log_scale, log_weight


class _NoScales(Scales):
    """Normal errors. Every noise is None, and the object itself is false."""

    def __bool__(self) -> bool:
        return False

    def draw(self, key: PRNGKeyArray, params: Params, shape: tuple[int, ...]) -> None:
        return None

    def noise_of(self, params: Params, scale: Values | None) -> None:
        return None

    def propose(self, params: Params, normals: Values) -> tuple[None, Values, Values]:
        return None, (zero := jnp.zeros(normals.shape[1:], normals.dtype)), zero


def scales_of(model: Model) -> Scales:
    if model.has_scales:
        return Scales(model.mixing, model.needs_scales)
    return _NoScales(model.mixing, False)
