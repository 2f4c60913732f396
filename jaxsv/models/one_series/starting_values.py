"""Where the search for the parameters of `SV` begins, and the size of its steps."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.base import Data
from jaxsv.models.parameters.space import Rough


def guess(data: Data, constant: bool, components: int) -> Rough:
    coef, size = _least_squares(data, constant)
    values: Rough = {"mu": 2 * jnp.log(size), "phi": 0.9, "sigma": 0.3, "rho": 0.0, "coef": coef}
    if components > 1:
        values |= {"phi": np.linspace(0.97, 0.6, components), "sigma": 0.2}
    if data.log_realized is not None and data.measured is not None:
        count = jnp.sum(data.measured, dtype=size.dtype)
        values |= {"xi": jnp.sum(data.log_realized) / count - values["mu"], "sigma_u": 0.5}
    return values | {"nu": 12.0, "tau": 0.4, "beta": 0.0}


def units(data: Data, constant: bool, premium: Callable[[Array], Array] | None) -> Rough:
    """Changes that move the mean by about one standard deviation, or the log variance by one."""
    design, size = _design(data, constant), _least_squares(data, constant)[1]
    scales: Rough = {"coef": size / jnp.sqrt(jnp.sum(design**2, axis=0) / jnp.sum(data.observed))}
    if premium is not None:
        near = 2 * jnp.log(size) + jnp.array([-1, 1], size.dtype)
        scales["beta"] = size / jnp.mean(jnp.abs(premium(near)))
    if data.w is not None:
        scales["vol_coef"] = 1 / jnp.std(data.w, axis=0, where=data.observed[:, None])
    return scales


def _design(data: Data, constant: bool) -> Float[Array, "n k"]:
    return jnp.column_stack([data.observed, data.x]) if constant else data.x


def _least_squares(data: Data, constant: bool) -> tuple[Float[Array, " k"], Float[Array, ""]]:
    """The coefficients, and the residuals' typical size."""
    design, residuals = _design(data, constant), data.y
    coef = jnp.zeros(0, data.y.dtype)
    if design.shape[1]:
        norms = jnp.maximum(jnp.linalg.norm(design, axis=0), jnp.finfo(coef.dtype).tiny)
        coef = jnp.linalg.lstsq(design / norms, data.y)[0] / norms
        residuals = data.y - design @ coef
    # The mean absolute value, because one wild day would swamp the mean square.
    return coef, 1.25 * jnp.sum(jnp.abs(residuals)) / jnp.sum(data.observed, dtype=coef.dtype)
