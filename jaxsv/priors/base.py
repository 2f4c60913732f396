"""What a prior is, and a parameter that is held fixed."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class Prior(Protocol):
    """What jaxsv asks of a prior."""

    def log_prob(self, value: Any, /) -> Any: ...


@dataclass(frozen=True)
class Fixed:
    """Hold a parameter at `value`, a number, a vector or a matrix, and do not estimate it."""

    value: Any

    def __post_init__(self) -> None:
        value = as_numbers(self.value)
        if value.ndim > 2 or not np.all(np.isfinite(value)):
            raise ValueError(f"Fixed takes a finite number or a list of them, not {self.value!r}.")
        object.__setattr__(self, "value", hashable(value))


def hashable(array: np.ndarray) -> Any:
    return tuple(map(hashable, array)) if array.ndim else float(array)


def as_numbers(given: object) -> np.ndarray:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        return np.array(np.nan)
