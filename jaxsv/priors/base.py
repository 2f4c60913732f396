"""What a prior is, and a parameter that is held fixed."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxsv.numerics.precision import is_traced, library_of


@runtime_checkable
class Prior(Protocol):
    """What jaxsv asks of a prior: a `log_prob` that JAX can trace."""

    def log_prob(self, value: Any, /) -> Any:
        """Return the log density at a value, for each element or for all of them together."""


class Numeric:
    """One of jaxsv's own priors, whose numbers are arguments of a program and not part of it."""

    _form: ClassVar[tuple[str, ...]] = ()  # the attributes that do shape a program

    def _derive(self) -> dict[str, ArrayLike]:
        """What follows from the numbers alone, and so need not be computed in a sampler's loop."""
        return {}

    def _derived(self, dtype: np.dtype) -> dict[str, Array]:
        known = vars(self).get("_known") or self._derive()
        return {name: jnp.asarray(value, dtype) for name, value in known.items()}


@dataclass(frozen=True)
class Fixed(Numeric):
    """Hold a parameter at `value`, a number, a vector or a matrix, and do not estimate it."""

    value: Any

    def __post_init__(self) -> None:
        if is_traced(self.value):
            object.__setattr__(self, "value", as_array(self.value))
            return
        value = as_numbers(self.value)
        if value.ndim > 2 or not np.all(np.isfinite(value)):
            raise ValueError(f"Fixed takes a finite number or a list of them, not {self.value!r}.")
        object.__setattr__(self, "value", hashable(value))


def as_array(given: object) -> np.ndarray:
    """Floats, in JAX's array if any of them is traced."""
    return library_of(given).asarray(given) * 1.0


def hashable(array: np.ndarray) -> Any:
    return tuple(map(hashable, array)) if array.ndim else float(array)


def as_numbers(given: object) -> np.ndarray:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        return np.array(np.nan)
