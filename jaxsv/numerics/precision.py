"""Floating-point settings, each held only for as long as it is needed."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.special import gammaln, ndtr
from jaxtyping import Array, ArrayLike

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Accelerators round a matrix product's inputs unless told not to, in libraries' code too."""

    @functools.wraps(function)
    def exact(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **options)

    return exact


def is_traced(*trees: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def library_of(*values: object) -> ModuleType:
    """NumPy, so that plain numbers stay plain and in float64; or JAX's, for traced ones."""
    return jnp if is_traced(values) else np


def log_gamma(values: ArrayLike) -> Array | np.ndarray:
    """In the library of the values."""
    return gammaln(values) if is_traced(values) else np.vectorize(math.lgamma, [float])(values)


def normal_cdf(values: Any) -> Any:
    """In the library of the values."""
    return ndtr(values) if is_traced(values) else scipy.special.ndtr(values)
