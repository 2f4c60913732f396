"""Volatility in the mean, and default priors for regressions that suit the data's units."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv.models.parameters.sizes import Sizes, TracedSizes, series_sizes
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
