"""The likelihood of the parameters, with the latent path integrated out."""

from collections.abc import Mapping

from jaxtyping import Array, ArrayLike, Float

from jaxsv.likelihood.grid import grid_log_likelihood
from jaxsv.models import arguments
from jaxsv.models.base import Model


def log_likelihood(
    model: Model,
    params: Mapping[str, ArrayLike],
    y: Float[ArrayLike, " n"],
    *,
    x: Float[ArrayLike, "n k"] | None = None,
    method: str = "grid",
    points: int | None = None,
) -> Float[Array, ""]:
    """log p(y | params), differentiable in `params` and `y`. NaN in y is missing.

    Args:
        method: "grid", an exact quadrature filter.
        points: nodes for each time step. By default the filter takes as many as it needs, up to
            1,024, and returns NaN rather than an inexact value if those are too few.
    """
    if method != "grid":
        raise ValueError(f"method must be 'grid', not {method!r}.")
    if points is not None:
        points = arguments.as_count("points", points, 8)
    model, checked, data = arguments.as_problem(model, params, y, x)
    if model.state_shape:
        raise ValueError(f"The grid needs a scalar state, and that of {model} is a vector.")
    return grid_log_likelihood(model, checked, data, points)
