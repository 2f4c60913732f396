"""The distributions in which models state their equations, for one time step each."""

import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, ndtr
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxsv.numerics.logarithm import log, log_one_plus
from jaxsv.numerics.matrices import small, stacked
from jaxsv.numerics.matrices.small import Matrix, Vector
from jaxsv.numerics.pytrees import Scalar

LOG_TWO_PI = math.log(2 * math.pi)


class Distribution(Protocol):
    """What an observation's distribution must offer. NumPyro's distributions do."""

    def log_prob(self, value: Array, /) -> Scalar: ...

    def sample(self, key: PRNGKeyArray, /) -> Array: ...


class Gaussian(NamedTuple):
    """A normal distribution of a scalar or a vector; `gaussian` and `correlated` make one.

    It holds its spread in two forms, so that a spread shared by all steps costs one `exp` in all.
    """

    mean: Vector
    log_sd: Scalar  # half the log determinant of the covariance
    inverse_sd: Matrix  # the inverse of its Cholesky factor

    @property
    def precision(self) -> Matrix:
        """The inverse of the covariance."""
        return small.dot(self.inverse_sd.T, self.inverse_sd)

    def standardise(self, value: Vector) -> Vector:
        """Whiten a value: return the independent standard normals that it stands for."""
        return small.dot(self.inverse_sd, value - self.mean)

    def log_prob(self, value: Vector) -> Scalar:
        """Return the log density at a value."""
        noise = self.standardise(value)
        return -0.5 * (small.dot(noise, noise) + noise.size * LOG_TWO_PI) - self.log_sd

    def sample(self, key: PRNGKeyArray) -> Vector:
        """Return one draw, given a JAX random key."""
        return self.colour(jax.random.normal(key, self.mean.shape, self.mean.dtype))

    def colour(self, noise: Vector) -> Vector:
        """Return the value that independent standard normals stand for. It undoes `standardise`."""
        return self.mean + small.dot(small.invert_lower(self.inverse_sd), noise)

    def cdf(self, value: Scalar) -> Scalar:
        """Return the distribution function of a scalar normal at a value."""
        return ndtr(self.standardise(value))

    def along(self, weights: Vector) -> tuple[Scalar, Vector]:
        """The mean of a weighted sum of the elements, and its covariance with each of them."""
        root = small.invert_lower(self.inverse_sd)
        return small.dot(weights, self.mean), small.dot(root, small.dot(root.T, weights))

    def widened(self, factor: Scalar) -> "Gaussian":
        """Return the normal with this mean, and every standard deviation times `factor`."""
        log_sd = self.log_sd + self.mean.size * jnp.log(factor)
        return Gaussian(self.mean, log_sd, self.inverse_sd / factor)


class Certain(NamedTuple):
    """A known state, which a `Recursive` model returns in the place of a `Gaussian`."""

    mean: Vector

    def sample(self, key: PRNGKeyArray) -> Vector:
        """Return the state. The random key is not used."""
        return self.mean

    def colour(self, noise: Vector) -> Vector:
        """Return the state. The standard normals are not used."""
        return self.mean


def gaussian(mean: Vector, log_variance: Vector) -> Gaussian:
    """Make a normal distribution with independent elements.

    Args:
        mean: A scalar or a vector.
        log_variance: The logarithm of each element's variance, in the same shape.

    Returns:
        A `Gaussian`.

    Examples:
        >>> float(jaxsv.models.gaussian(jnp.array(0.0), jnp.array(0.0)).cdf(0.0))
        0.5
    """
    inverse_sd = jnp.exp(-0.5 * log_variance)
    if mean.ndim == 0:
        return Gaussian(mean, 0.5 * log_variance, inverse_sd)
    return Gaussian(mean, 0.5 * small.total(log_variance), jnp.diag(inverse_sd))


def correlated(mean: Vector, covariance: Matrix) -> Gaussian:
    """Make a multivariate normal distribution.

    Args:
        mean: A vector of shape (r,).
        covariance: A positive definite matrix of shape (r, r).

    Returns:
        A `Gaussian`.

    Examples:
        >>> jaxsv.models.correlated(jnp.zeros(2), jnp.eye(2)).sample(key).shape
        (2,)
    """
    root = small.cholesky(covariance)
    return Gaussian(mean, small.log_det_triangular(root), small.invert_lower(root))


class MaskedNormal(NamedTuple):
    """A normal vector, whose density is that of the elements that were seen."""

    covariance: Float[Array, "p p"]
    seen: Bool[Array, " p"]
    mean: Float[Array, " p"] | float = 0.0

    def log_prob(self, value: Vector) -> Scalar:
        normal = correlated(jnp.zeros_like(value), only_seen(self.covariance, self.seen))
        unseen = jnp.sum(~self.seen, dtype=value.dtype)
        return normal.log_prob(jnp.where(self.seen, value - self.mean, 0)) + unseen * LOG_TWO_PI / 2

    def sample(self, key: PRNGKeyArray) -> Vector:
        mean = self.mean + jnp.zeros_like(self.covariance[0])
        return correlated(mean, self.covariance).sample(key)

    def cdf(self, value: Vector) -> Vector:
        """Each element's own."""
        return ndtr((value - self.mean) / jnp.sqrt(jnp.diag(self.covariance)))

    def along(self, weights: Vector) -> tuple[Scalar, Vector]:
        """The mean of a weighted sum of the elements, and its covariance with each of them."""
        return jnp.sum(self.mean * weights), jnp.sum(self.covariance * weights, axis=1)


def only_seen(
    covariance: Float[Array, "p p *stack"], seen: Bool[Array, "p *stack"]
) -> Float[Array, "p p *stack"]:
    """The covariance with the identity's rows and columns in place of those that were not seen."""
    identity = stacked.trailing(jnp.eye(len(seen), dtype=covariance.dtype), seen)
    return jnp.where(seen[:, None] & seen, covariance, identity)


def log_gamma_ratio(above: Scalar, below: Scalar) -> Scalar:
    """log Γ(above) − log Γ(below), as a reduction, so that XLA keeps it out of loops over time."""
    return jnp.sum(gammaln(jnp.stack([above, below])) * jnp.array([1, -1], above.dtype))


def log_gamma_half_step(a: Scalar) -> Scalar:
    """log Γ(a + ½) − log Γ(a). In float32 those cancel for a large a, so it takes a series."""
    exact = log_gamma_ratio(a + 0.5, a)
    if a.dtype == jnp.float64:
        return exact
    return jnp.where(a < 8, exact, jnp.log(a) / 2 - 1 / (8 * a) + (1 / a) ** 3 / 192)


class StudentT(NamedTuple):
    """A scalar t distribution with the mean and the variance of `normal`."""

    normal: Gaussian
    nu: Scalar

    def log_prob(self, value: Scalar) -> Scalar:
        nu = self.nu
        constant = log_gamma_half_step(nu / 2) - 0.5 * jnp.log(jnp.pi * (nu - 2))
        tail = (nu + 1) / 2 * log_one_plus(self.normal.standardise(value) ** 2 / (nu - 2))
        return constant - self.normal.log_sd - tail

    def sample(self, key: PRNGKeyArray) -> Scalar:
        noise = jax.random.t(key, self.nu, dtype=self.nu.dtype) * jnp.sqrt(1 - 2 / self.nu)
        return self.normal.mean + noise / self.normal.inverse_sd


class Warp(Protocol):
    """A rising function that makes a standard normal ε an error of mean zero and variance one."""

    def of(self, shock: Any) -> Any: ...

    def inverse(self, error: Any) -> tuple[Any, Any]:
        """ε, and the function's slope there."""

    def mean_below(self, shock: Any) -> Any:
        """E[error; ε < shock]."""

    def signed(self, sign: Any) -> "Warp":
        """That of the error times 1 or −1."""


class Warped(NamedTuple):
    """A scalar law with the mean and the variance of `normal`, whose shock is warped."""

    normal: Gaussian
    warp: Warp

    def log_prob(self, value: Scalar) -> Scalar:
        shock, slope = self.warp.inverse(self.normal.standardise(value))
        return -(shock**2 + LOG_TWO_PI) / 2 - log(slope) - self.normal.log_sd

    def sample(self, key: PRNGKeyArray) -> Scalar:
        return self.warped(self.normal.sample(key))

    def cdf(self, value: Scalar) -> Scalar:
        return ndtr(self.warp.inverse(self.normal.standardise(value))[0])

    def warped(self, draw: Scalar) -> Scalar:
        """The value at the same quantile as a draw of `normal`."""
        return self.normal.colour(self.warp.of(self.normal.standardise(draw)))


def normal_part(law: Any) -> Any:
    return law.normal if isinstance(law, Warped) else law
