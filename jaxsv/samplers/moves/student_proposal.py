"""A proposal for parameters, built on a skewed Student t that is fitted to their posterior.

It is the t-preconditioned Crank–Nicolson move (Grumitt, Karamanis and Seljak, 2024), whose step
size is the `stride`. At one, the proposal depends on the current point only through its distance
from the centre, and near zero it is a local move. Either way it is reversible for the t, so the
acceptance ratio is that of the target over the t.

Each coordinate is centre + scale (v + skew √(1 + v²)), where v mixes independent t variables. On
weak data log σ has a long left tail, which needs the skew. A multivariate t would hold a chain out
there, because it is thin along its axes and widens every coordinate when one is extreme.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxsv.models.parameters.space import Coordinates
from jaxsv.numerics import hyperbola
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.moves.adaptation import adapt_step_size

Square = Float[Array, "d d"]

DEGREES = 4
NARROWING = 0.75  # the t's squared scale over the target's variance
LOCAL_THRESHOLD = 1.28  # a normal exceeds it one time in ten, and then the stride is cut
LOCAL_STRIDE = 0.4
PRIOR_DRAWS = 30  # how many draws the starting fit is worth
STRIDE_TUNING = 0.3, PRIOR_DRAWS  # the rate of acceptance that it aims at, and its delay
MAX_GAIN = 0.3
MAX_SKEW = 0.8
MEAN_BEND = 1.35  # E √(1 + v²) for a standard normal v


class StudentProposal(NamedTuple):
    centre: Coordinates
    scale: Coordinates
    skew: Coordinates
    root: Square  # the Cholesky factor of v's correlation matrix
    inverse_root: Square
    stride: Scalar
    acceptance: Scalar  # its recent mean

    @property
    def noise_size(self) -> int:
        """How many standard normals a proposal uses."""
        return len(self.centre) * (DEGREES + 2) + 1

    def propose(self, point: Coordinates, noise: Float[Array, " k"]) -> tuple[Coordinates, Scalar]:
        """A new point, and log q(point | new) − log q(new | point)."""
        size, skew, old = len(point), self.skew, _straighten(self, point)
        squares = jnp.sum(noise[size + 1 :].reshape(size, -1) ** 2, axis=1)
        standard = jnp.sum(self.inverse_root * old, axis=1)
        reach = DEGREES * NARROWING + standard**2
        spread = jnp.sqrt(reach / squares)
        stride = self.stride * jnp.where(noise[size] > LOCAL_THRESHOLD, LOCAL_STRIDE, 1)
        moved = jnp.sqrt(1 - stride**2) * standard + stride * spread * noise[:size]
        new = jnp.sum(self.root * moved, axis=1)

        stretch = hyperbola.slope(new, skew) / hyperbola.slope(old, skew)
        thinning = 0.5 * (DEGREES + 1) * jnp.log((DEGREES * NARROWING + moved**2) / reach)
        bent = hyperbola.bend(new, skew) - skew * MEAN_BEND
        return self.centre + self.scale * bent, jnp.sum(thinning + jnp.log(stretch))

    def adapted(
        self, points: Float[Array, "*chains d"], acceptance: Scalar, iteration: Int[Array, ""]
    ) -> "StudentProposal":
        """With its fit moved towards each chain's draw. The stride falls if few are accepted."""
        points, age = jnp.atleast_2d(points), iteration.astype(points.dtype)
        gain, v = gain_at(age, len(points)), jnp.clip(_straighten(self, points), -4, 4)
        products = jnp.mean(v[:, :, None] * v[:, None], axis=0)
        moments = (1 - gain) * self.root @ self.root.T + gain * products
        widening, root, inverse_root = _split(moments)
        bend = jnp.sqrt(1 + v**2)
        skew_score = jnp.mean(v * (bend - MEAN_BEND) - v / bend, axis=0)
        return StudentProposal(
            centre=self.centre + gain * self.scale * v.mean(0),
            scale=self.scale * widening,
            skew=jnp.clip(self.skew + 2 * gain * skew_score, -MAX_SKEW, MAX_SKEW),
            root=root,
            inverse_root=inverse_root,
            stride=jnp.minimum(adapt_step_size(self.stride, acceptance, age, *STRIDE_TUNING), 1),
            acceptance=self.acceptance + 2 * gain * (acceptance - self.acceptance),
        )

    def as_one(self) -> "StudentProposal":
        return self


def from_moments(mean: Coordinates, factor: Square) -> StudentProposal:
    """The proposal for a target whose covariance is `factor` times its transpose."""
    # The ridge keeps a covariance that is all but singular from failing to factor.
    covariance = factor @ factor.T * (1 + 1e-5 * jnp.eye(len(mean), dtype=mean.dtype))
    scale, root, inverse_root = _split(covariance)
    stride = jnp.ones((), mean.dtype)
    return StudentProposal(mean, scale, jnp.zeros_like(mean), root, inverse_root, stride, stride)


def gain_at(iteration: Scalar, chains: int = 1) -> Scalar:
    """The weight of an iteration in a running mean. It exceeds 1/n, so that the start fades."""
    return jnp.minimum(1.5 * chains / (chains * iteration + PRIOR_DRAWS), MAX_GAIN)


def _straighten(proposal: StudentProposal, point: Coordinates) -> Coordinates:
    """The v that stands for a point."""
    bent = (point - proposal.centre) / proposal.scale + proposal.skew * MEAN_BEND
    return hyperbola.straighten(bent, proposal.skew)


def _split(covariance: Square) -> tuple[Coordinates, Square, Square]:
    """Standard deviations, and the correlation matrix's Cholesky factor with its inverse."""
    sd = jnp.sqrt(jnp.diag(covariance))
    root = jnp.linalg.cholesky(covariance, symmetrize_input=False) / sd[:, None]
    return sd, root, solve_triangular(root, jnp.eye(len(sd), dtype=sd.dtype), lower=True)
