"""Step-size adaptation by Robbins–Monro steps (Andrieu and Thoms, 2008, Algorithm 4)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.numerics.pytrees import Scalar

Each = Float[Array, "*moves"]

TARGET_ACCEPTANCE = 0.8  # of a Hamiltonian move


def adapt_step_size(
    step_size: Each,
    acceptance: Each,
    age: Scalar,
    target: float = TARGET_ACCEPTANCE,
    delay: int = 10,
) -> Each:
    """Raise a step size if its move is accepted more often than `target`, and else lower it.

    The changes shrink with the `age` of the warm-up, which counts as `delay` at the start.
    """
    return step_size * jnp.exp((age + delay) ** -0.6 * (acceptance - target))
