"""Steps after a series' end, so that series of nearby lengths share a compiled program.

Padding is either missing days, which any algorithm takes, or inert. Inert steps are no part of the
model: they cannot slow a chain, or lead a user's state to where its equations fail.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxsv.models.data import Data, Gaps
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Numbers, where_rows

ANCHOR = 1056  # one padded size, which covers 1,000 days give or take 5%
GROWTH = 1.3  # pads by 14% on average, and is seldom crossed by a change of 5%
SMALLEST = 64
LONG, LONG_GROWTH = 11_000, 1.05  # where sampling costs far more than compiling does


def bucket(length: int) -> int:
    """The length that a series is padded to."""
    size = ANCHOR / GROWTH ** math.ceil(math.log(ANCHOR / SMALLEST, GROWTH))
    while (rounded := 8 * math.ceil(round(size) / 8)) < length:
        size *= GROWTH if size < LONG else LONG_GROWTH
    return rounded


def extended(values: Numbers, size: int, mode: str = "edge", axis: int = 0) -> Array:
    """With so many rows, on the host unless it is traced."""
    spare = [(0, (size - length) * (own == axis)) for own, length in enumerate(values.shape)]
    return library_of(values).pad(values, spare, mode)


def with_missing_days(data: Data) -> Data:
    size, gaps = bucket(len(data.y)), data.gaps
    if (
        gaps is not None and gaps.most is not None
    ):  # a day with no assets at all is not counted as a gap
        gaps = Gaps.for_count(gaps.most, size, gaps.widest, gaps.spells)
    return with_days(data, size)._replace(gaps=gaps)


def with_days(data: Data, size: int) -> Data:
    """With missing days up to this length. w stays at a value that the model is known to take."""
    padded = jax.tree.map(lambda part: extended(part, size, "constant"), data)
    return padded._replace(w=None if data.w is None else extended(data.w, size))


def with_inert_days(data: Data) -> Data:
    """Inert padding repeats the last day's values, on which the model is known to work."""
    size = bucket(len(data.y))
    return with_missing_days(data)._replace(
        y=extended(data.y, size),
        x=extended(data.x, size),
        ahead=len(data.y) - 1 - np.arange(size, dtype=np.int32),  # type: ignore[arg-type]
    )


def as_missing_days(data: Data) -> Data:
    """The data with any inert padding turned into missing days."""
    if data.ahead is None:
        return data
    return data._replace(y=only_inside(data, data.y), x=only_inside(data, data.x), ahead=None)


def length_of(data: Data) -> Int[Array, ""] | int:
    """The number of steps, without any inert padding."""
    return len(data.y) if data.ahead is None else data.ahead[0] + 1


def has_next(data: Data) -> Bool[Array, " n"]:
    """Which steps have a transition."""
    return (
        jnp.arange(len(data.y)) < len(data.y) - 1
        if data.ahead is None
        else jnp.asarray(data.ahead) > 0
    )


def only_inside(data: Data, values: Array, otherwise: Array | None = None) -> Array:
    """Rows of inert padding become zero, or `otherwise`."""
    if data.ahead is None:
        return values
    rest = jnp.zeros_like(values) if otherwise is None else otherwise
    return where_rows(data.ahead >= 0, values, rest)
