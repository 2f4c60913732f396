"""Draws of the factors themselves, which the sampler integrates out."""

import jax
from jaxtyping import Array, Float

from jaxsv.families.factor import collapsed
from jaxsv.families.factor.model import FactorSV
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.precision import full_precision
from jaxsv.runtime.programs import program


@program()
@full_precision
def draw_factors(
    key: Array, model: FactorSV, draws: Params, paths: Float[Array, "samples n m"], data: Data
) -> Float[Array, "samples n k"]:
    def one(given: tuple[Array, Params, Array]) -> Array:
        key, params, h = given
        days = collapsed.days_of(collapsed.centred(data, params), model.factors)
        sites = collapsed.sites_of(params, h.T, days)
        factors, scale = collapsed.completed(key, params, sites, days)
        return (factors * scale**0.5).T

    return jax.lax.map(one, (jax.random.split(key, len(paths)), draws, paths))
