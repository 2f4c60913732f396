"""Convergence diagnostics as pure functions, which work under `jax.jit` and `jax.vmap`.

Each takes an array of shape (chains, draws, ...), or a pytree of them such as a run's `draws`.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.scipy.stats import rankdata
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxsv.models import arguments
from jaxsv.numerics import convergence
from jaxsv.numerics.sharding import shardable

__all__ = ["ess", "nested_r_hat", "r_hat"]

Draws: TypeAlias = PyTree[Float[ArrayLike, "chains draws ..."]]
Figures: TypeAlias = PyTree[Float[Array, "..."]]


def ess(draws: Draws) -> Figures:
    """Estimate the bulk effective sample size (ESS), as Vehtari et al. (2021) do, with BlackJAX.

    Args:
        draws: An array of shape (chains, draws, ...), or a pytree of them. It needs eight draws.

    Returns:
        The ESS of all of the chains together, for each element of each array. It is NaN where the
        draws never move or are not finite.

    Examples:
        >>> size = jaxsv.diagnostics.ess(jax.random.normal(key, (4, 1000)))
        >>> bool(3000 < size < 5000)
        True
    """
    from blackjax.diagnostics import ess_bulk  # slow to import

    return _for_each(ess_bulk, draws, convergence.MIN_DRAWS)


def r_hat(draws: Draws) -> Figures:
    """Compute the rank-normalised split R-hat of Vehtari et al. (2021), with BlackJAX.

    It falls below 1.01 only if each chain is long. For many short chains, use `nested_r_hat`.

    Args:
        draws: An array of shape (chains, draws, ...), or a pytree of them. It needs eight draws.

    Returns:
        The larger of the figures for the location and for the spread, for each element of each
        array. It is NaN where the draws never move or are not finite.

    Examples:
        >>> bool(jaxsv.diagnostics.r_hat(jax.random.normal(key, (4, 1000))) < 1.01)
        True
    """
    from blackjax.diagnostics import rhat

    return _for_each(rhat, draws, convergence.MIN_DRAWS)


def nested_r_hat(draws: Draws, superchains: int = convergence.SUPERCHAINS) -> Figures:
    """Compute the rank-normalised nested R-hat of Margossian et al. (2024), for many short chains.

    It compares superchains, each a group of chains that began at one point. So it can show that the
    chains have forgotten their starts, however short each is. A usual threshold is 1.01, which
    takes an effective sample size of about 1,000 in all.

    Args:
        draws: An array of shape (chains, draws, ...), or a pytree of them.
        superchains: How many groups of consecutive chains there are. `jaxsv.sample_chains` makes
            eight. Chain c of C is in group c × superchains // C.

    Returns:
        The larger of the figures for the location and for the spread, for each element of each
        array. It is NaN where the draws never move or are not finite.

    Examples:
        >>> bool(jaxsv.diagnostics.nested_r_hat(jax.random.normal(key, (1024, 4))) < 1.01)
        True
    """
    count = arguments.as_count("superchains", superchains, 2)

    def figure(chains: Float[Array, "chains draws"]) -> Array:
        if len(chains) < count or chains.size == count:
            raise ValueError(
                f"{count} superchains need at least as many chains, and more than one draw each. "
                f"Got {len(chains)} chains of {chains.shape[1]} draws."
            )
        groups = convergence.superchains_of(len(chains), count)
        both = chains, jnp.abs(chains - jnp.median(chains))
        return jnp.fmax(*(convergence.nested_ratio(_normal_scores(v), groups) for v in both))

    return _for_each(figure, draws, 1)


@shardable
def _for_each(figure: Callable[[Array], Array], draws: Draws, least: int) -> Figures:
    def of_element(chains: Float[Array, "chains draws"]) -> Array:
        usable = jnp.isfinite(chains).all() & (jnp.ptp(chains) > 0)
        return jnp.where(usable, figure(chains), jnp.nan).astype(chains.dtype)

    def of_array(values: Array) -> Array:
        if values.ndim < 2 or values.shape[1] < least:
            raise ValueError(
                f"draws must have the shape (chains, draws, ...), with at least {least} draws; got "
                f"{values.shape}. For one chain, add a first axis."
            )
        flat = values.reshape(*values.shape[:2], -1).astype(jnp.result_type(values, float))
        return jax.vmap(of_element, 2)(flat).reshape(values.shape[2:])

    return jax.tree.map(jax.jit(of_array), draws)


def _normal_scores(values: Array) -> Array:
    """Blom's. The upper half comes from the lower by symmetry, which float32 needs."""
    ranks, size = rankdata(values).reshape(values.shape).astype(values.dtype), values.size
    lower = ndtri((jnp.minimum(ranks, size + 1 - ranks) - 3 / 8) / (size + 1 / 4))
    return jnp.where(2 * ranks > size, -lower, lower)
