"""The tuning that pilot chains share: each asset's own, among the pilots that agree on that asset.

Where two modes differ, so do the variances that the factors leave to some assets. Those assets keep
their tunings apart. So do the factors, whose order and signs differ from chain to chain.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv.families.factor.model import FactorSV
from jaxsv.families.factor.sampler.kernel import FactorTuning

AGREEMENT = 0.15  # the most that an asset's mean log variance may differ by, within one mode


def pooled(model: FactorSV, pilots: FactorTuning) -> FactorTuning:
    """The tunings have a first axis for the pilots. One that has turned NaN agrees with none."""
    p, series = model.p, pilots.series
    means = series.path[:, :p].mean(-1)
    agree = (jnp.abs(means[:, None] - means) < AGREEMENT).astype(means.dtype)
    shares = agree / agree.sum(1, keepdims=True)

    def averaged(values: Array) -> Array:
        shared = jnp.einsum("abi,bi...->ai...", shares, jnp.nan_to_num(values[:, :p]))
        return values.at[:, :p].set(shared)

    series = jax.tree.map(averaged, series)
    proposal = series.proposal._replace(inverse_root=jnp.linalg.inv(series.proposal.root))
    return pilots._replace(series=series._replace(proposal=proposal))
