"""Independence Metropolis–Hastings moves of all the λ_t, which are independent given the path."""

from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.abilities.path_density import terms_by_noise
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path
from jaxsv.models.errors import latent_scales
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import select
from jaxsv.samplers.moves import metropolis

Series = Float[Array, " n"]
# Terms to add to each step's exact log density, for a sampler whose target is an approximation.
Tilt = Callable[[Params, Data, Path], Series]

NEWTON_STEPS = 5
FORGETTING_MOVES = 12  # nine in ten are accepted


def draw_noise(key: PRNGKeyArray, model: Model, params: Params, data: Data, h: Path) -> Series:
    """Given the parameters and the path alone."""
    first = scales_of(model).mixing(params).noise(jnp.zeros(len(h), h.dtype))
    return move_noise(key, model, params, data._replace(noise=first), h, None, FORGETTING_MOVES)[0]


def move_noise(
    key: PRNGKeyArray,
    model: Model,
    params: Params,
    data: Data,
    h: Path,
    tilt: Tilt | None,
    repeats: int,
) -> tuple[Series, Float[Array, ""]]:
    """The new `data.noise`, and the rate of acceptance."""
    mode, sd = latent_scales.approximate_noise(model, params, data, h, NEWTON_STEPS)
    width = 0.6 * sd  # of a logistic proposal, which is close to the normal but has longer tails
    tiny = jnp.finfo(h.dtype).tiny
    uniforms = jax.random.uniform(key, (repeats, 2, len(h)), h.dtype, tiny)

    terms = terms_by_noise(model, params, data, h)

    def log_weight(noise: Series) -> Series:
        distance = jnp.abs(noise - mode) / width
        target = terms(noise) + (tilt(params, data._replace(noise=noise), h) if tilt else 0)
        return target + distance + 2 * jnp.log(1 + jnp.exp(-distance))

    def move(current: tuple[Series, Series], pair: Array) -> tuple[tuple[Series, Series], Series]:
        proposed = mode + width * jnp.log(pair[0] / (1 - pair[0]))
        weight = log_weight(proposed)
        accepted, probability = metropolis.accept(weight - current[1], jnp.log(pair[1]))
        return select(accepted, (proposed, weight), current), probability

    first = cast(Series, data.noise)
    (noise, _), probability = jax.lax.scan(move, (first, log_weight(first)), uniforms)
    return noise, jnp.mean(probability)
