"""How large the data are, which is all that a default prior may know of them."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsv.numerics.precision import library_of

Vector = Float[np.ndarray | Array, " k"]


class Sizes(NamedTuple):
    """The typical size of each series and regressor, as plain numbers that identify a model."""

    y: tuple[float, ...]
    x: tuple[float, ...]
    w: tuple[float, ...] = ()  # standard deviations, since the level takes up their means


class TracedSizes(NamedTuple):
    """`Sizes` as arrays, for data that may be traced."""

    y: Vector
    x: Vector
    w: Vector


def measure(
    y: Float[np.ndarray | Array, "n p"],
    seen: Bool[np.ndarray | Array, "n p"],
    x: Float[np.ndarray | Array, "n k"],
    w: Float[np.ndarray | Array, "n m"],
) -> TracedSizes:
    """From values that are zero where unseen. A mean absolute value resists an outlier."""
    counts = seen.sum(0, dtype=y.dtype).clip(1)
    inside = seen[:, :1].astype(y.dtype)
    deviations = (w - (w * inside).sum(0) / counts[0]) * inside
    sizes: tuple[Vector, Vector, Vector]
    sizes = (
        math.sqrt(math.pi / 2) * library_of(y).abs(y).sum(0) / counts,
        ((x**2).sum(0) / counts[0]) ** 0.5,
        ((deviations**2).sum(0) / counts[0]) ** 0.5,
    )
    return TracedSizes(*(size + (size == 0).astype(y.dtype) for size in sizes))


def series_sizes(sizes: Sizes | TracedSizes | None, count: int = 1) -> Vector:
    """Ones, for a model that has not been scaled."""
    return np.ones(count) if sizes is None else library_of(sizes.y).asarray(sizes.y)


def levels(sizes: Vector) -> Vector:
    """The log variances of series of these sizes."""
    return 2 * library_of(sizes).log(sizes)
