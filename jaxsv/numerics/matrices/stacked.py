"""Many small matrices at once, stacked along the trailing axes so that XLA vectorises over them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsv.numerics.batching import largest_in_batch
from jaxsv.numerics.matrices import cayley_hamilton, small
from jaxsv.numerics.over_time.recurrences import is_parallel
from jaxsv.numerics.symmetric import positions

Matrices = Float[Array, "p p *stack"]
Vectors = Float[Array, "p *stack"]
# Kept apart, elements have derivatives that need no padding and no reduction.
Elements = list[Float[Array, "*stack"]]

SMALL_PRODUCT = 2**18  # multiplications, up to which XLA keeps a product on one thread
UNROLLED_PRODUCTS = 21  # inside a small loop, XLA's code for a product is several times slower
RADIUS = 3.0
MAX_FACTORS = 16
SQUARINGS = 8
TAYLOR_TERMS = {4: 5, 8: 11}  # by the bytes of a number, for a norm up to 48/2⁸
# Within the radius, these are as close to exp as rounding allows, by the bytes of a number.
_COEFFICIENTS = {
    width: np.polynomial.Chebyshev.interpolate(np.exp, degree, [-RADIUS, RADIUS])
    .convert(kind=np.polynomial.Polynomial)
    .coef
    for width, degree in ((4, 12), (8, 18))
}


def apply(
    matrix: Float[Array, "*options m p"],
    vectors: Vectors,
    choice: Int[Array, "*stack"] | None = None,
) -> Float[Array, "m *stack"]:
    """One matrix times each vector, or each vector's choice among a few."""
    if choice is None:
        return jnp.tensordot(matrix, vectors, 1, precision="highest")
    return small.total(
        jnp.where(choice == k, apply(one, vectors), 0) for k, one in enumerate(matrix)
    )


def weighted_sums(
    weights: Float[Array, "few m"], rows: Float[Array, "m n"], axis: int = 0
) -> Float[Array, "few n"]:
    """A matrix product for a long loop. With `axis=1`, the second matrix is given transposed.

    With no core to spare, jax 0.12 holds memory from each large one until the program ends.
    """

    def product(weights: Array, rows: Array, precision: str = "highest") -> Array:
        sides = (rows, weights.T) if axis else (weights, rows)
        found = jnp.matmul(*sides, precision=precision)
        return found.T if axis else found

    def in_turn(weights: Array, rows: Array) -> Array:
        # A CPU rounds nothing by default, and "highest" would make jax 0.12 ten times slower here.
        if len(weights) <= UNROLLED_PRODUCTS:
            return jnp.stack([product(own, rows, "default") for own in weights])
        return lax.map(lambda own: product(own, rows, "default"), weights)

    if len(weights) * rows.size <= SMALL_PRODUCT:
        return lax.optimization_barrier(product(weights, rows))
    return lax.platform_dependent(weights, rows, cpu=in_turn, default=product)


def multiply(matrices: Matrices, vectors: Vectors) -> Vectors:
    """Each matrix times its vector."""
    return small.total(matrices[:, k] * vectors[k] for k in range(len(vectors)))


def inner(a: Vectors, b: Vectors) -> Float[Array, "*stack"]:
    return small.total(a * b) if len(a) <= small.MAX_UNROLLED else jnp.sum(a * b, axis=0)


def trailing(array: Array, like: Array, leading: int = 1) -> Array:
    """`array`, shaped to broadcast along what follows the `leading` axes of `like`."""
    return array.reshape(array.shape + (1,) * (like.ndim - leading))


@jax.jit  # traced once, since its derivatives take seconds to trace
def exp_multiply(triangle: Float[Array, "q *stack"], vectors: Vectors) -> Vectors:
    """exp(X) v, for vech(X), with no eigendecomposition, and so smooth everywhere.

    The trace is taken out, and the rest is cut into equal factors: on a CPU, as many as the largest
    norm needs. The result is NaN where an eigenvalue may lie more than 48 from their mean.
    """
    size = len(vectors)
    diagonal, elements = np.diag(positions(size)), list(triangle)
    mean = small.total(elements[k] for k in diagonal) / size
    centred = [element - mean if k in diagonal else element for k, element in enumerate(elements)]
    squares = small.total((1 if k in diagonal else 2) * x**2 for k, x in enumerate(centred))
    needed = jnp.sqrt(lax.stop_gradient(squares) * (1 - 1 / size)) / RADIUS
    sound = needed <= MAX_FACTORS
    sized = vectors * jnp.where(sound, jnp.exp(mean), jnp.nan)
    if is_parallel():
        return multiply(_exp_by_squaring(jnp.where(sound, jnp.stack(centred), 0), size), sized)
    factors = largest_in_batch(jnp.max(jnp.where(sound, needed, 0), initial=0).astype(int) + 1)
    part = [element * (1 / factors.astype(mean.dtype)) for element in centred]

    def repeatedly(part: Elements, product: Elements) -> Elements:
        @jax.checkpoint
        def once(product: Elements, index: Array) -> tuple[Elements, None]:
            return lax.cond(index < factors, _polynomial, _second, part, product), None

        return lax.scan(once, product, jnp.arange(MAX_FACTORS + 1))[0]

    few = size <= cayley_hamilton.MAX_SIZE
    single = partial(cayley_hamilton.multiply, _coefficients(mean)) if few else _polynomial
    return jnp.stack(lax.cond(factors > 1, jax.checkpoint(repeatedly), single, part, list(sized)))


def border(
    matrices: Matrices, sides: Float[Array, "p k *stack"]
) -> tuple[Float[Array, "k k *stack"], Float[Array, "*stack"]]:
    """sides' M⁻¹ sides and log det M, for positive definite M, by Gaussian elimination."""
    size = len(matrices)
    padding = [(0, 0), (0, sides.shape[1])] + [(0, 0)] * (sides.ndim - 2)
    top = jnp.concatenate([matrices, sides], axis=1)
    whole = jnp.concatenate([top, jnp.pad(sides.swapaxes(0, 1), padding)])

    def sweep(rest: Array, index: Array) -> tuple[Array, Array]:
        row = rest[index]
        return rest - row[:, None] * (row / row[index]), row[index]

    rest, pivots = lax.scan(sweep, whole, jnp.arange(size))
    return -rest[size:, size:], jnp.sum(jnp.log(pivots), axis=0)


def _exp_by_squaring(triangle: Float[Array, "q *stack"], size: int) -> Matrices:
    """With no branch, for which an accelerator would wait.

    It squares I + E as E ← 2E + E², so that a small E loses no digits.
    """
    part = triangle[positions(size)] / (1 << SQUARINGS)
    identity = trailing(jnp.eye(size, dtype=part.dtype), part, 2)

    def product(a: Matrices, b: Matrices) -> Matrices:
        return jnp.sum(a[:, :, None] * b, axis=1)

    terms = TAYLOR_TERMS[max(part.dtype.itemsize, 4)]
    excess = part / terms
    for order in range(terms - 1, 0, -1):
        excess = (part + product(part, excess)) / order
    for _ in range(SQUARINGS):
        excess = 2 * excess + product(excess, excess)
    return identity + excess


def _polynomial(triangle: Elements, vector: Elements) -> Elements:
    def horner(total: Elements, coefficient: Array) -> tuple[Elements, None]:
        rows = positions(len(vector))
        products = (
            small.total(triangle[k] * x for k, x in zip(row, total, strict=True)) for row in rows
        )
        return [coefficient * x + y for x, y in zip(vector, products, strict=True)], None

    coefficients = jnp.asarray(_coefficients(vector[0])[::-1], vector[0].dtype)
    return lax.scan(horner, [coefficients[0] * x for x in vector], coefficients[1:])[0]


def _coefficients(like: Array) -> Float[np.ndarray, " terms"]:
    return _COEFFICIENTS[max(like.dtype.itemsize, 4)]


def _second(_: Elements, vector: Elements) -> Elements:
    return vector
