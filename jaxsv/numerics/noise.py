"""Normal variables in bulk, for a kernel in which they would be a large part of the cost."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray


def normals(key: PRNGKeyArray, size: int, dtype: DTypeLike) -> Float[Array, " size"]:
    """Standard normals with float32's resolution, which cost far less than those in float64.

    Their variance is one to within about 10⁻⁶, which it would take 10¹² draws to notice. On a CPU
    the default generator runs as an interpreted loop, and Philox does not compile when sharded.
    """
    keys = jax.random.wrap_key_data(jax.random.bits(key, (2, 4), jnp.uint32), impl="threefry4x32")
    # The loop keeps XLA from fusing the conversion in, which would stop it from vectorising.
    halves = lax.map(lambda key: jax.random.normal(key, (size - size // 2,), jnp.float32), keys)
    return halves.ravel()[:size].astype(dtype)
