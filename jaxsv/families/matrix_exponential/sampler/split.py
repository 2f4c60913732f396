"""The posterior of `MESV` or `MSV` in the terms that estimates of the marginal likelihood use."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.families.matrix_exponential.sampler.kernel import JointTuning
from jaxsv.families.matrix_exponential.sampler.variables import JointWhitening, WhitePoint
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.base import Position
from jaxsv.samplers.moves import hamiltonian
from jaxsv.samplers.moves.metropolis import finite_or_impossible
from jaxsv.samplers.split_posterior import Latent, redraw_noise
from jaxsv.samplers.whitening import series_kernel


class JointSplit(NamedTuple):
    model: Multivariate
    data: Data
    tuning: JointTuning

    def split(self, key: PRNGKeyArray, position: Position) -> tuple[Coordinates, Latent]:
        if self.model.has_scales:
            noise = redraw_noise(key, self.model, self.data, position)
            position = position | {"scale": jnp.exp(self.model.mixing(position).log_scale(noise))}
        white = self._whitening().whiten(position)
        return white.coordinates, white[1:]

    def prior(self, coordinates: Coordinates) -> tuple[Params, Scalar]:
        frame = self._whitening().frame(coordinates)
        return frame.params, frame.log_weight - frame.factor.log_det(self._whitening().length)

    def log_density(self, coordinates: Coordinates, latent: Latent) -> Scalar:
        return finite_or_impossible(self._whitening().locate(WhitePoint(coordinates, *latent))[0])

    def move(self, key: PRNGKeyArray, coordinates: Coordinates, latent: Latent) -> Latent:
        whitening = self._whitening()

        def locate(point: Latent) -> tuple[Scalar, Latent]:
            return whitening.locate(WhitePoint(coordinates, *point))[0], point

        def surrogate(point: Latent) -> Scalar:
            return whitening.rough_density(WhitePoint(coordinates, *point))

        step_size, length = self.tuning.step_size, series_kernel.TRAJECTORY_LENGTH
        return hamiltonian.split_move(key, locate, surrogate, latent, latent, step_size, length)[0]

    def _whitening(self) -> JointWhitening:
        return JointWhitening(self.model, self.data, self.tuning.reference)
