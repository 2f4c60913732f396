"""Users' transitions, which may be any distribution with `log_prob`, `sample`, `mean`, `variance`.

If one is not Gaussian, the normal with its moments steers, and its own density decides.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from jaxsv.models.base import Model
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian, correlated, gaussian
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.matrices.small import Matrix
from jaxsv.numerics.pytrees import Scalar
from jaxsv.runtime.fingerprints import is_ours

NEEDS = "log_prob", "sample", "mean", "variance"
PROBES = np.linspace(-2, 2, 41)  # in standard deviations


class Steered(NamedTuple):
    """Such a distribution, with all that algorithms ask of a Gaussian transition."""

    law: Any
    near: Gaussian

    @property
    def mean(self) -> State:
        return self.near.mean

    @property
    def precision(self) -> Matrix:
        return self.near.precision

    def log_prob(self, value: State) -> Scalar:
        return jnp.sum(self.law.log_prob(value)).astype(self.mean.dtype)

    def sample(self, key: PRNGKeyArray) -> State:
        return jnp.asarray(self.law.sample(key), self.mean.dtype)

    def colour(self, noise: State) -> State:
        """An exact draw, whose key is made of the normals' bits. It has no derivative."""
        bits = lax.bitcast_convert_type(lax.stop_gradient(noise), jnp.uint32).ravel()
        key = jax.random.wrap_key_data(jnp.stack([bits[0], bits[-1]]), impl="threefry2x32")
        return lax.stop_gradient(self.sample(key))

    def sharpest(self) -> Scalar:
        """The precision of a scalar law's narrowest part, such as the diffusion between jumps."""
        spots = self.mean + PROBES.astype(self.mean.dtype) / self.near.inverse_sd
        bends = jax.vmap(jax.grad(jax.grad(self.log_prob)))(spots)
        return jnp.fmax(jnp.nanmax(-bends), self.precision)


def move_of(model: Model, params: Params, h: State, day: Data) -> Any:
    """The model's transition, as algorithms take it."""
    law = model.transition(params, h, day)
    if is_ours(law):
        return law
    moments = (_member(model, law, name) for name in NEEDS)
    mean, variance = (jnp.asarray(own, h.dtype) for own in [*moments][2:])
    if mean.shape != h.shape:
        raise ValueError(f"The transition of {model} has the shape {mean.shape}, not {h.shape}.")
    if h.ndim and (covariance := getattr(law, "covariance_matrix", None)) is not None:
        return Steered(law, correlated(mean, jnp.asarray(covariance, h.dtype)))
    return Steered(law, gaussian(mean, jnp.log(jnp.broadcast_to(variance, h.shape))))


def _member(model: Model, law: Any, name: str) -> Any:
    try:
        return getattr(law, name)
    except (AttributeError, NotImplementedError):
        raise TypeError(
            f"The transition of {model} is a {type(law).__name__}, which has no {name}. It needs "
            "the methods log_prob and sample, and the attributes mean and variance."
        ) from None


def is_steered(model: Model) -> bool:
    """Whether the transition is such a distribution."""
    steered = _holds(model, lambda move, h: isinstance(move(h), Steered))
    if steered and model.has_scales:
        raise TypeError(
            f"The transition of {model} is not Gaussian, which errors with a random scale need. "
            "Use errors='johnson', or state the observation's own distribution."
        )
    return steered


def has_moving_shocks(model: Model) -> bool:
    """Whether the size of a scalar state's shock depends on the state, in a user's model."""

    def depends(move: Callable, h: State) -> bool:
        try:
            jax.vmap(lambda own: move(own).precision, out_axes=None)(h[None])
        except ValueError:
            return True
        return False

    return not (model.state_shape or model.has_scales) and _holds(model, depends)


def _holds(model: Model, question: Callable[[Callable, State], bool]) -> bool:
    """Ask about the transition as a function of the state, with shapes alone."""
    if is_ours(model) or not model.has_latent_path:
        return False
    found = []

    def look() -> None:
        params = {name: jnp.zeros(own.shape) for name, own in model.parameters().items()}
        y, x, w = map(jnp.zeros, (model.observation_shape, model.design_columns, model.w_columns))
        day = Data(y, jnp.array(True), x, seen=y == 0 if y.ndim else None, w=w if len(w) else None)
        if not is_ours(first := model.initial(params)):
            raise TypeError(
                f"The first state of {model} must be Gaussian, as `gaussian` or `correlated` makes "
                f"it, and not a {type(first).__name__}."
            )
        found.append(question(lambda h: move_of(model, params, h, day), first.mean))

    jax.eval_shape(look)
    return found[0]


def log_slope(law: Any, drawn: Array) -> Scalar:
    """Zero, with the derivative of a draw's log density. As a log weight, it is the draw's own."""
    density = jnp.sum(law.log_prob(lax.stop_gradient(drawn)))
    return density - lax.stop_gradient(density)
