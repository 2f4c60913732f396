"""The mean of one series: volatility premiums, regressions, and priors that suit their units."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.data import Data
from jaxsv.models.parameters.sizes import Sizes, TracedSizes, series_sizes
from jaxsv.models.parameters.space import PartialParams
from jaxsv.numerics.precision import library_of
from jaxsv.priors import Normal

PREMIUMS: dict[str, Callable[[Array], Array]] = {
    "sd": lambda h: jnp.exp(h / 2),
    "variance": jnp.exp,
    "log_variance": lambda h: h,
}
PREMIUM_POWERS = {"variance": -1, "log_variance": 1}  # of the units of y, in those of β
COEFFICIENT_SD = 10_000  # stochvol's
VOL_COEFFICIENT_SD = 10  # of the log variance's change for one standard deviation of w


def premium_prior(kind: str | None, sizes: Sizes | TracedSizes | None) -> Normal:
    return Normal(
        0, series_sizes(sizes)[0] ** PREMIUM_POWERS[kind] if kind in PREMIUM_POWERS else 1
    )


def coefficient_prior(constant: bool, lags: int, sizes: Sizes | TracedSizes | None) -> Normal:
    if sizes is None or not (constant or len(sizes.x)):
        return Normal(0, COEFFICIENT_SD)
    xp, y = library_of(sizes.y), series_sizes(sizes)
    units = [y[: int(constant)], xp.ones(lags, y.dtype), y / xp.asarray(sizes.x)]
    return Normal(0, COEFFICIENT_SD * xp.concatenate(units))


def vol_coefficient_prior(sizes: Sizes | TracedSizes | None) -> Normal:
    if sizes is None or not len(sizes.w):
        return Normal(0, VOL_COEFFICIENT_SD)
    return Normal(0, VOL_COEFFICIENT_SD / library_of(sizes.w).asarray(sizes.w))


def regression_units(
    data: Data, constant: bool, premium: Callable[[Array], Array] | None
) -> PartialParams:
    """Changes that move the mean by about one standard deviation, or the log variance by one."""
    design, size = _design(data, constant), least_squares(data, constant)[1]
    scales: PartialParams = {
        "coef": size / jnp.sqrt(jnp.sum(design**2, axis=0) / jnp.sum(data.observed))
    }
    if premium is not None:
        near = 2 * jnp.log(size) + jnp.array([-1, 1], size.dtype)
        scales["beta"] = size / jnp.mean(jnp.abs(premium(near)))
    if data.w is not None:
        scales["vol_coef"] = 1 / jnp.std(data.w, axis=0, where=data.observed[:, None])
    return scales


def least_squares(data: Data, constant: bool) -> tuple[Float[Array, " k"], Float[Array, ""]]:
    """The coefficients, and the residuals' typical size."""
    design, residuals = _design(data, constant), data.y
    coef = jnp.zeros(0, data.y.dtype)
    if constant and not data.x.shape[1]:  # which compiles far sooner
        coef = jnp.sum(data.y, keepdims=True) / jnp.sum(data.observed, dtype=coef.dtype)
        residuals = data.y - coef * data.observed
    elif design.shape[1]:
        norms = jnp.maximum(jnp.linalg.norm(design, axis=0), jnp.finfo(coef.dtype).tiny)
        coef = jnp.linalg.lstsq(design / norms, data.y)[0] / norms
        residuals = data.y - design @ coef
    # The mean absolute value, because one wild day would swamp the mean square.
    return coef, 1.25 * jnp.sum(jnp.abs(residuals)) / jnp.sum(data.observed, dtype=coef.dtype)


def _design(data: Data, constant: bool) -> Float[Array, "n k"]:
    return jnp.column_stack([data.observed, data.x]) if constant else data.x
