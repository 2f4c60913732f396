"""Joint priors for the covariance of the return and volatility shocks."""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxsv.numerics.matrices import correlations, dense, wishart
from jaxsv.numerics.precision import is_traced, library_of, log_gamma
from jaxsv.priors.base import Fixed, Numeric, as_array, hashable
from jaxsv.priors.families import Normal

Matrix: TypeAlias = PyTree[float | Array]  # an array, held as nested tuples once it is checked


class _ShockPrior(Numeric, abc.ABC):
    """A joint prior that is stated for the covariance of the return and volatility shocks.

    Its argument holds the elements of the parameters in `names`, end to end.
    """

    names: ClassVar[tuple[str, ...]]
    _form = ("names",)

    @property
    @abc.abstractmethod
    def _sizes(self) -> dict[str, int]:
        """How many elements each parameter has."""

    @abc.abstractmethod
    def _log_density(self, parts: dict[str, Array]) -> Float[Array, ""]: ...

    def _name_parts(self) -> None:
        object.__setattr__(self, "names", tuple(name for name, size in self._sizes.items() if size))

    @property
    def event_shape(self) -> tuple[int]:
        """The shape of the argument of `log_prob`: the parameters' elements, end to end."""
        return (sum(self._sizes.values()),)

    def log_prob(self, value: Float[ArrayLike, " m"]) -> Float[Array, ""]:
        """The joint log density of the parameters."""
        return self._log_density(self._parts(jnp.asarray(value)))

    def _parts(self, value: Float[Array, " m"]) -> dict[str, Array]:
        ends = np.cumsum([self._sizes[name] for name in self.names])[:-1]
        parts = jnp.split(value.astype(jnp.result_type(value, float)), ends)
        return dict(zip(self.names, parts, strict=True))


@dataclass(frozen=True)
class Wishart(_ShockPrior):
    """Σ⁻¹ is Wishart with mean df × scale, where Σ is the covariance of (exp(μ/2) ε_t, η_t).

    For one series it is Omori and Watanabe's prior, given as `{("mu", "sigma", "rho"): ...}`. For
    `MSV` with p series, `scale` is 2p×2p, and the names go on with "corr" and "return_corr".
    With df ≤ 2p − 1 it is improper, and its density has no normalising constant.
    """

    df: float
    scale: Matrix
    names = ("mu", "sigma", "rho")

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", _definite(self, "scale"))
        if not (is_traced(self.df) or self.df > 0) or len(self.scale) % 2:
            raise ValueError("Wishart takes df > 0, and a 2×2 scale, or 2p×2p for p series.")
        self._name_parts()

    @property
    def _sizes(self) -> dict[str, int]:
        p = len(self.scale) // 2
        pairs = math.comb(p, 2)
        return {"mu": p, "sigma": p, "rho": p * p, "corr": pairs, "return_corr": pairs}

    def _derive(self) -> dict[str, ArrayLike]:
        inverse = _inverse(self.scale)
        return {"inverse": inverse, "constant": wishart.log_constant(self.df, inverse)}

    def _log_density(self, parts: dict[str, Array]) -> Float[Array, ""]:
        mu, sigma = parts["mu"], parts["sigma"]
        known = self._derived(mu.dtype)
        p, sd = len(mu), jnp.append(jnp.exp(mu / 2), jnp.ones_like(mu))
        covariance = correlations.assemble(parts) * jnp.outer(sd, sd)
        kernel = wishart.log_kernel(covariance, self.df, known["inverse"])
        log_jacobian = jnp.sum(math.log(2) + (p + 0.5) * mu + 2 * p * jnp.log(sigma))
        return kernel + known["constant"] + log_jacobian


@dataclass(frozen=True)
class NormalWishart(_ShockPrior):
    """Ishihara, Omori and Asai's prior for `MESV`, given as `{("sigma", "rho", "corr"): ...}`.

    In blocks of Σ⁻¹, Σ²² is Wishart with mean df × scale, and vec(Σ²¹) is normal with mean
    vec(Σ²² shift) and covariance spread ⊗ Σ²². With one series there is no "corr", and the prior
    serves `SV(leverage=True)` too.
    """

    df: float
    scale: Matrix  # q×q
    spread: Matrix  # p×p
    shift: Matrix = 0.0  # q×p, or one number for all

    def __post_init__(self) -> None:
        for name in ("scale", "spread"):
            object.__setattr__(self, name, _definite(self, name))
        shape = (len(self.scale), len(self.spread))
        if not (is_traced(self.df) or self.df > 0) or np.shape(self.shift) not in ((), shape):
            raise ValueError(f"NormalWishart takes df > 0, and a shift of shape {shape}.")
        object.__setattr__(self, "shift", Fixed(self.shift).value)
        self._name_parts()

    @property
    def _sizes(self) -> dict[str, int]:
        p, q = len(self.spread), len(self.scale)
        return {"sigma": q, "rho": p * q, "corr": math.comb(q, 2)}

    def _derive(self) -> dict[str, ArrayLike]:
        inverse, tightness = _inverse(self.scale), _inverse(self.spread)
        log_det = library_of(tightness).linalg.slogdet(tightness / (2 * math.pi))[1]
        constant = len(inverse) / 2 * log_det + wishart.log_constant(self.df, inverse)
        return {"inverse": inverse, "tightness": tightness, "constant": constant}

    def _log_density(self, parts: dict[str, Array]) -> Float[Array, ""]:
        (p, q), sigma = (len(self.spread), len(self.scale)), parts["sigma"]
        known = self._derived(sigma.dtype)
        slope, covariance = wishart.regress(correlations.assemble(parts), p)
        gap = slope + jnp.asarray(self.shift, sigma.dtype)
        squares = jnp.einsum("ki,ij,lj->kl", gap, known["tightness"], gap, precision="highest")
        kernel = wishart.log_kernel(covariance, self.df + p, known["inverse"] + squares)
        log_jacobian = jnp.sum(math.log(2) + (p + q) * jnp.log(sigma))
        return kernel + known["constant"] + log_jacobian


def _inverse(matrix: Matrix) -> np.ndarray:
    return library_of(matrix).linalg.inv(as_array(matrix))


def _definite(prior: object, name: str) -> Matrix:
    if is_traced(getattr(prior, name)):
        return jnp.atleast_2d(as_array(getattr(prior, name)))
    matrix = np.atleast_2d(np.asarray(getattr(prior, name), float))
    square = matrix.shape == (len(matrix),) * 2 and np.allclose(matrix, matrix.T)
    if not (square and np.all(np.isfinite(matrix)) and np.linalg.eigvalsh(matrix)[0] > 0):
        raise ValueError(f"{type(prior).__name__} takes a symmetric positive definite {name}.")
    return hashable(matrix)


@dataclass(frozen=True)
class FreeLevels(Numeric):
    """A Wishart's law for the correlations and σ, with μ given a prior of its own.

    Given the correlations, a Wishart holds each μ to within √(2/df), which for many assets
    overrules the data. In its scale, the rows of the returns must be zero off the diagonal.
    """

    wishart: Wishart
    level: Normal

    @property
    def names(self) -> tuple[str, ...]:
        return self.wishart.names

    def _derive(self) -> dict[str, ArrayLike]:
        return {"log_gamma": log_gamma(self.wishart.df / 2)}

    def log_prob(self, value: Float[Array, " m"]) -> Float[Array, ""]:
        p, shape = len(self.wishart.scale) // 2, self.wishart.df / 2
        mu, centre = value[:p], jnp.asarray(self.level.mean, value.dtype)
        # The ratio of the joint to μ's conditional is the same at any μ.
        centred = value.at[:p].set(centre)
        precision = jnp.diag(dense.inverse(correlations.assemble(self.wishart._parts(value))))[:p]
        scale = jnp.diag(jnp.asarray(self.wishart.scale, value.dtype))[:p]
        rate = precision / (2 * scale) * jnp.exp(-centre)  # exp(centre − μ) is gamma
        conditional = shape * jnp.log(rate) - rate - self._derived(value.dtype)["log_gamma"]
        return self.wishart.log_prob(centred) + jnp.sum(self.level.log_prob(mu) - conditional)
