"""Mass-matrix adaptation for HMC: an affine map that makes the parameters close to N(0, I).

It makes the covariance of the draws equal to that of the log density's gradients, which minimises
the Fisher divergence from N(0, I), as nutpie does. For a normal target their noise cancels, so it
needs far fewer draws than a sample covariance would.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.models.parameters.space import Coordinates
from jaxsv.numerics.pytrees import Scalar, select
from jaxsv.numerics.symmetric import matmul

Square = Float[Array, "d d"]

MAX_GAP = 8


class Preconditioner(NamedTuple):
    centre: Coordinates
    root: Square
    inverse_root: Square

    def standardise(self, coordinates: Coordinates) -> Coordinates:
        return matmul(self.inverse_root, coordinates - self.centre)

    def restore(self, standard: Coordinates) -> Coordinates:
        return self.centre + matmul(self.root, standard.astype(self.root.dtype))


def adapt(
    old: Preconditioner, draw: Coordinates, slope: Coordinates, gain: Scalar
) -> Preconditioner:
    """Learn from a draw, where the log density has this slope, at a cost of d²."""
    centre, root, inverse_root = old
    w, g = old.standardise(draw), matmul(slope, root)
    # Each coordinate's own scale settles in tens of draws, and the rest in about d.
    gap = (draw - centre) * matmul(w, inverse_root) - slope * matmul(root, g)
    scale = jnp.exp(gain * jnp.clip(gap / MAX_GAP, -1, 1))
    share = 1 / (2 / gain + len(centre))
    root, inverse_root = _stretch(root, inverse_root, w, share)
    inverse_root, root = (part.T for part in _stretch(inverse_root.T, root.T, g, share))
    new = Preconditioner(
        centre + gain * (draw - centre), scale[:, None] * root, inverse_root / scale
    )
    return select(jnp.all(jnp.isfinite(slope)), new, old)


def _stretch(root: Square, inverse: Square, w: Coordinates, share: Scalar) -> tuple[Square, Square]:
    """root (I + share ww')^½, and its inverse."""
    length = jnp.sqrt(1 + share * jnp.sum(w**2))
    bend = share / (1 + length)
    return (
        root + bend * jnp.outer(matmul(root, w), w),
        inverse - bend / length * jnp.outer(w, matmul(w, inverse)),
    )
