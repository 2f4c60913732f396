"""Refusing a derivative that does not exist, where JAX would give zero or a part of it."""

from functools import partial

import jax
from jax.custom_derivatives import SymbolicZero

from jaxsv.numerics.pytrees import Tree


def without_derivative(arguments: Tree, function: str) -> Tree:
    """The arguments as they are, but an error if any of them is being differentiated."""
    return jax.tree.map(
        lambda leaf: _refusing(function, leaf) if isinstance(leaf, jax.core.Tracer) else leaf,
        arguments,
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refusing(function: str, value: jax.Array) -> jax.Array:
    return value


@partial(_refusing.defjvp, symbolic_zeros=True)
def _(function: str, primals: tuple, tangents: tuple) -> tuple:
    if isinstance(tangents[0], SymbolicZero):
        return primals[0], tangents[0]
    raise TypeError(
        f"{function} has no derivative. To hold its result fixed, pass its arguments through "
        "jax.lax.stop_gradient. For a gradient with the path integrated out, use log_likelihood."
    )
