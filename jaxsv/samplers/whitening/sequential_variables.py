"""The whitening of a scalar state whose shock's size depends on the state, as Heston's does.

No Gaussian for the whole path is close then. So each h_t is drawn from the exact transition out of
h_{t−1}, times the approximation's quadratic for the later days, as in Richard and Zhang (2007).
The Jacobian is still triangular, but it depends on z.
"""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.likelihood.approximation import Expansion
from jaxsv.models import padding
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.data import Data, Path
from jaxsv.models.transitions import move_of
from jaxsv.numerics.pytrees import Scalar, following
from jaxsv.numerics.sums import sum_of_logs
from jaxsv.samplers.whitening.series_variables import Frame
from jaxsv.samplers.whitening.vector_variables import ForwardWhitening


class Later(NamedTuple):
    """The next day's and all later days' log density, as pull × δ − information × δ²/2."""

    centre: Path  # of the next state, whose deviation is δ
    pull: Path
    information: Path


class SequentialWhitening(ForwardWhitening):
    def linearised(self, frame: Frame, terms: Expansion) -> Any:
        root, shift = (following(own[::-1]) for own in (frame.cholesky.inverse_root, frame.shift))
        information = jnp.maximum(root**-2 - terms.weight, 0)
        centre = following(self.reference.path) + frame.lift
        return Later(centre, shift / root + terms.weight * terms.residual, information)

    def path(self, frame: Frame, z: Path) -> Path:
        def step(h: Scalar, given: tuple) -> tuple[Scalar, Scalar]:
            mean, sd = self._next(frame, h, given[0])
            return mean + sd * given[1], h

        mean, sd = self._first(frame)
        return lax.scan(step, mean + sd * z[0], (self._ahead(frame), following(z)))[1]

    def white(self, frame: Frame, path: Path) -> Path:
        means, sds = self._laws(frame, path)
        return (path - means) / sds

    def joint(self, frame: Frame, z: Path) -> tuple[Scalar, Path]:
        """With what the frame's own weight lacks of the Jacobian."""
        path = self.path(frame, z)
        jacobian = sum_of_logs(self._laws(frame, path)[1]) - self.log_det(frame)
        return path_log_density(self.model, frame.params, self.data, path) + jacobian, path

    def _laws(self, frame: Frame, path: Path) -> tuple[Path, Path]:
        others = jax.vmap(self._next, (None, 0, 0))(frame, path, self._ahead(frame))
        means, sds = (
            jnp.append(a, b[:-1]) for a, b in zip(self._first(frame), others, strict=True)
        )
        return means, sds

    def _first(self, frame: Frame) -> tuple[Scalar, Scalar]:
        sd = frame.cholesky.inverse_root[-1]
        return self.base(frame)[0] + frame.lift + sd * frame.shift[-1], sd

    def _ahead(self, frame: Frame) -> tuple[Data, Float[Array, " n"], Later]:
        return self.data, padding.has_next(self.data), cast(Later, frame.linearised)

    def _next(
        self, frame: Frame, h: Scalar, day: tuple[Data, Array, Later]
    ) -> tuple[Scalar, Scalar]:
        data, has_next, (centre, pull, information) = day
        move = move_of(self.model, frame.params, h, data)
        variance = 1 / jnp.where(has_next, move.precision + information, 1)
        pull += jnp.where(has_next, move.precision * (move.mean - centre), 0)
        return centre + variance * pull, jnp.sqrt(variance)
