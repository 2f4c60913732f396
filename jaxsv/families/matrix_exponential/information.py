"""The score and the expected information on which the multi-move sampler's proposal rests."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxsv.families.matrix_exponential import whole_path
from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.models import arguments
from jaxsv.models.data import Data, Path
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.sharding import shardable


class PathInformation(NamedTuple):
    score: Float[Array, "n q"]  # d_t
    diagonal: Float[Array, "n q q"]  # A_t
    below: Float[Array, "n q q"]  # B_t, between h_t and h_{t−1}; the first is zero


@shardable
def path_information(
    model: Multivariate,
    params: Mapping[str, ArrayLike],
    h: Float[ArrayLike, "n q"],
    y: Float[ArrayLike, "n p"],
    *,
    scale: Float[ArrayLike, " n"] | None = None,
) -> PathInformation:
    """Compute the score and the expected Fisher information of the path in `MESV` or `MSV`.

    They are the first derivative of log p(y | h, params) by the path, and minus the expectation
    over y of the second: d_t, A_t and B_t of Ishihara, Omori and Asai (2014, Appendix A). On a day
    that lacks some assets, the information is the complete day's times the share seen.

    Args:
        model: An `MESV` or an `MSV`.
        params: A value for each of the model's parameters, by name.
        h: The latent path, of shape (n, q).
        y: The observations, of shape (n,), or (n, p) for several assets. NaN is missing.
        scale: With t errors, the scales λ_t on which the results are conditional.

    Returns:
        The `score`, of shape (n, q); and the information's `diagonal` blocks and those `below`
        them, of shape (n, q, q).

    Examples:
        >>> one = {"mu": [0.0], "phi": [0.9], "sigma": [0.3], "rho": [[-0.3]]}
        >>> jaxsv.path_information(jaxsv.MSV(), one, np.zeros((200, 1)), y).diagonal.shape
        (200, 1, 1)
    """
    if not isinstance(model, Multivariate):
        raise TypeError(f"path_information is for MESV and MSV, not {model!r}.")
    h = jnp.asarray(h)
    arguments.check_likelihood(model, "path_information")
    sized, checked, data = arguments.as_problem(model, params, y, arguments.NO_COVARIATES, h)
    arguments.check_path(sized, data, h)
    if scale is not None or scales_of(model):
        noise = scales_of(sized).noise_of(checked, arguments.as_scale(sized, data, scale))
        data = data._replace(noise=noise)
    return _path_information(sized, checked, data, h.astype(data.y.dtype))


@jax.jit
def _path_information(model: Multivariate, params: Params, data: Data, h: Path) -> PathInformation:
    def log_likelihood(h: Path) -> Float[Array, ""]:
        summary = whole_path.summarise(model, params, data, h.T)
        return jnp.sum(summary._replace(moves=0 * summary.moves).terms(data.noise))

    diagonal, below = whole_path.information(model, params, data, h)
    return PathInformation(jax.grad(log_likelihood)(h), diagonal, jnp.roll(below, 1, axis=0))
