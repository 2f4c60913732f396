"""Draws of the factors themselves, which the sampler integrates out."""

import jax
from jaxtyping import Array, Float

from jaxsv.models.base import Data
from jaxsv.models.parameters.space import Params
from jaxsv.models.several import factor_days
from jaxsv.models.several.factor import FactorSV
from jaxsv.numerics.precision import full_precision
from jaxsv.runtime.programs import program


@program()
@full_precision
def draw_factors(
    key: Array, model: FactorSV, draws: Params, paths: Float[Array, "samples n m"], data: Data
) -> Float[Array, "samples n k"]:
    days = factor_days.days_of(data, model.factors)

    def one(given: tuple[Array, Params, Array]) -> Array:
        key, params, h = given
        sites = factor_days.sites_of(params, factor_days.levels_of(params), h.T, days)
        factors, scale = factor_days.completed(key, params, sites, days)
        return (factors * scale**0.5).T

    return jax.lax.map(one, (jax.random.split(key, len(paths)), draws, paths))
