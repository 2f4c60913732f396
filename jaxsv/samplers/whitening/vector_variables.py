"""The whitening of a vector state with leverage: forwards, and along the transition's own mean.

The shocks of several components can be all but tied to the return, and then a linearised transition
is far off. Here the precision is factored from the last day back, which makes z_t the shock to h_t
given the days before it, as in Richard and Zhang (2007). A second pass adds what the linearisation
left out of each mean, as measured on the first pass. That moves h_t by a function of earlier z
alone, so the Jacobian is still that of the linear map. A frame's factor and shift run backwards.
"""

from typing import cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.likelihood.approximation import Expansion
from jaxsv.models.data import Data, Path, State
from jaxsv.models.transitions import move_of
from jaxsv.numerics.matrices.small import Matrix, dot
from jaxsv.numerics.over_time import recurrences, tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Cholesky, Matrices, Staggered
from jaxsv.numerics.pytrees import following
from jaxsv.samplers.whitening.series_variables import Frame, Linearised, Whitening


class ForwardWhitening(Whitening):
    def factor(self, diagonal: Matrices, below: Matrices) -> Cholesky:
        above = jnp.roll(below, 1, 0)[::-1]
        return tridiagonal.factor(diagonal[::-1], above if above.ndim == 1 else above.mT)

    def solve_lower(self, cholesky: Cholesky, rhs: Staggered) -> Path:
        return tridiagonal.solve_lower(cholesky, rhs.total()[::-1])

    def linearised(self, frame: Frame, terms: Expansion) -> Linearised:
        root = following(frame.cholesky.inverse_root[::-1])
        uptake = jax.vmap(lambda own, weight: dot(own.T, dot(own, weight)))(root, terms.weight)
        intercept = following(self.reference.path) + frame.lift - terms.residual
        return Linearised(intercept, terms.slope, uptake)

    def path(self, frame: Frame, z: Path) -> Path:
        deviation = tridiagonal.solve_upper(frame.cholesky, frame.shift + z[::-1])[::-1]
        pushes = jax.vmap(self._push, (None, 0, 0))(frame, self._days(frame), deviation)
        bends = recurrences.affine(_slopes(frame), pushes, jnp.zeros_like(z[0]), before=True)
        return self.base(frame) + frame.lift + deviation + bends

    def white(self, frame: Frame, path: Path) -> Path:
        def unbend(bend: State, row: tuple[Matrix, tuple, State]) -> tuple[State, State]:
            slope, day, bent = row
            return dot(slope, bend) + self._push(frame, day, bent - bend), bent - bend

        rows = _slopes(frame), self._days(frame), path - self.base(frame) - frame.lift
        deviation = lax.scan(unbend, jnp.zeros_like(path[0]), rows)[1]
        return (tridiagonal.multiply_upper(frame.cholesky, deviation[::-1]) - frame.shift)[::-1]

    def gradient(self, frame: Frame, z: Path) -> Path:
        return jax.grad(lambda own: self.joint(frame, own)[0])(z)

    def offsets(self, frame: Frame) -> Float[Array, "k n r"]:
        return super().offsets(frame)[:, ::-1]

    def _days(self, frame: Frame) -> tuple[Data, Path, Linearised]:
        return self.data, self.base(frame) + frame.lift, cast(Linearised, frame.linearised)

    def _push(self, frame: Frame, day: tuple[Data, State, Linearised], deviation: State) -> State:
        """How far the next state moves, for what the linearisation left out of its mean."""
        data, base, (intercept, slope, uptake) = day
        mean = move_of(self.model, frame.params, base + deviation, data).mean
        return dot(uptake, mean - intercept - dot(slope, deviation))


def _slopes(frame: Frame) -> Matrices:
    """Of each next state on this one, in the Gaussian approximation."""
    return -following(frame.cholesky.gain[::-1]).mT
