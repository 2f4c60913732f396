"""Exact draws from a model's prior."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxsv.models.parameters.space import ParameterSpace, Params
from jaxsv.numerics.pytrees import select
from jaxsv.priors.table import Elementwise

MAX_TRIES = 10_000


def draw_prior(key: PRNGKeyArray, space: ParameterSpace) -> Params:
    """By rejection, since a model cuts its priors to its constraints. NaN if no try meets them."""
    for names, prior in space.joint.items():
        raise ValueError(_refusal(", ".join(names), prior))

    def attempt(carry: tuple[Array, Params, Array]) -> tuple[Array, Params, Array]:
        keys = jax.random.split(jax.random.fold_in(key, carry[0]), len(space.slices))
        drawn = {name: jnp.asarray(value, float) for name, value in space.fixed.items()}
        for own, name in zip(keys, space.slices, strict=True):
            drawn[name] = _draw(own, name, space.density(name), space.parameters[name].shape)
        return carry[0] + 1, drawn, _is_allowed(space, drawn)

    blank = {name: jnp.full(own.shape, jnp.nan, float) for name, own in space.parameters.items()}
    _, drawn, allowed = lax.while_loop(
        lambda carry: ~carry[2] & (carry[0] < MAX_TRIES),
        attempt,
        (jnp.uint32(0), blank, jnp.array(False)),
    )
    return select(allowed, drawn, blank)


def _draw(key: PRNGKeyArray, name: str, prior: Any, shape: tuple[int, ...]) -> Array:
    if isinstance(prior, Elementwise):
        pairs = zip(jax.random.split(key, len(prior.parts)), prior.parts, strict=True)
        return jnp.stack([_draw(own, name, part, ()) for own, part in pairs])
    if not hasattr(prior, "sample"):
        raise ValueError(_refusal(name, prior))
    # A prior for the whole of an array has that shape already.
    whole = getattr(prior, "batch_shape", ()) or getattr(prior, "event_shape", ())
    return jnp.asarray(prior.sample(key, () if whole else shape), float)


def _is_allowed(space: ParameterSpace, params: Params) -> Bool[Array, ""]:
    """The values that meet the constraints are those that come back from their coordinates."""
    again = space.constrain(space.unconstrain(params, float))[0]
    return jnp.stack([jnp.isclose(again[name], params[name]).all() for name in params]).all()


def _refusal(names: str, prior: object) -> str:
    return (
        f"The truth cannot be drawn from the prior for {names}, {prior}. Give each parameter a "
        "prior of its own that has a sample(key, shape) method, such as jaxsv.priors.Normal."
    )
