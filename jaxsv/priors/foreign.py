"""Priors from other libraries: their ranges, and what stands for one in a saved fit."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Array


def prior_bounds(prior: object) -> tuple[float, float]:
    # NumPyro's log_prob may be finite outside its support, so the support must be read.
    if hasattr(prior, "bounds"):
        return prior.bounds
    support = getattr(prior, "support", None)
    support = getattr(support, "base_constraint", support)
    lower = np.unique(getattr(support, "lower_bound", -math.inf))
    upper = np.unique(getattr(support, "upper_bound", math.inf))
    if lower.size > 1 or upper.size > 1:
        raise ValueError(f"The elements of the prior {prior} must share one support.")
    return float(lower[0]), float(upper[0])


class UnsavedPriorError(ValueError):
    pass


@dataclass(frozen=True)
class Unsaved:
    """It stands for a prior from elsewhere, whose code a file does not hold."""

    name: str
    bounds: tuple[float, float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", tuple(map(float, self.bounds)))

    def log_prob(self, value: Array) -> Array:
        raise UnsavedPriorError(
            f"The file does not hold the prior {self.name}. Load it with model=."
        )
