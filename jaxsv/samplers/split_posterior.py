"""A posterior as two blocks that are nearly independent: coordinates, and a whitened latent part.

Estimates of the evidence work in these terms, for every kind of model.
"""

from functools import partial
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxsv.models.abilities import latent_scales
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.base import Data, Model
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.models.several.multivariate import Multivariate
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import Position, by_kind
from jaxsv.samplers.moves import hamiltonian
from jaxsv.samplers.moves.metropolis import finite_or_impossible
from jaxsv.samplers.moves.scales import draw_noise
from jaxsv.samplers.no_u_turn import log_posterior
from jaxsv.samplers.whitening import panel_kernel, series_kernel
from jaxsv.samplers.whitening.panel_variables import JointWhitening, White
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.scale_variables import whitening_for
from jaxsv.samplers.whitening.series_variables import Whitening

Scalar = Float[Array, ""]
Latent: TypeAlias = PyTree[Array]  # nothing, the whitened path, or that with the scales


class _Direct(NamedTuple):
    """For a model with no latent part."""

    model: Model
    data: Data
    tuning: None = None

    def split(self, key: PRNGKeyArray, position: Position) -> tuple[Coordinates, Latent]:
        """A draw of the parameters and the path, in these terms."""
        return self.model.space().unconstrain(position, self.data.y.dtype), None

    def prior(self, coordinates: Coordinates) -> tuple[Params, Scalar]:
        """The parameters, and the coordinates' log prior density."""
        params, log_jacobian = self.model.space().constrain(coordinates)
        return params, self.model.space().log_prior(params) + log_jacobian

    def log_density(self, coordinates: Coordinates, latent: Latent) -> Scalar:
        return log_posterior(self.model, self.data, coordinates)

    def move(self, key: PRNGKeyArray, coordinates: Coordinates, latent: Latent) -> Latent:
        """A Markov move of the latent part, given the coordinates."""
        return None


class _Univariate(NamedTuple):
    model: Model
    data: Data
    tuning: series_kernel.Tuning

    def split(self, key: PRNGKeyArray, position: Position) -> tuple[Coordinates, Latent]:
        noise = partial(_draw_noise, key, self.model, self.data, position)
        path = latent_scales.join_states(self.model, position["h"], noise)
        return self._whitening().whiten(position, path, path)[:2]

    def prior(self, coordinates: Coordinates) -> tuple[Params, Scalar]:
        frame = self._whitening().frame(coordinates)
        return frame.params, frame.log_weight - self._whitening().log_det(frame)

    def log_density(self, coordinates: Coordinates, latent: Latent) -> Scalar:
        whitening = self._whitening()
        return whitening.locate(coordinates, whitening.frame(coordinates), latent).log_density

    def move(self, key: PRNGKeyArray, coordinates: Coordinates, latent: Latent) -> Latent:
        whitening = self._whitening()
        noise = jax.random.normal(key, (latent.size + 3,), latent.dtype)
        point = whitening.locate(coordinates, whitening.frame(coordinates), latent)
        return series_kernel.move_path(whitening, 0.7 * self.tuning.step_size, point, noise)[0].z

    def _whitening(self) -> Whitening:
        return whitening_for(
            latent_scales.without_scales(self.model), self.data, self.tuning.reference
        )


class _Joint(NamedTuple):
    model: Multivariate
    data: Data
    tuning: panel_kernel.JointTuning

    def split(self, key: PRNGKeyArray, position: Position) -> tuple[Coordinates, Latent]:
        if self.model.has_scales:
            noise = _draw_noise(key, self.model, self.data, position)
            position = position | {"scale": jnp.exp(self.model.mixing(position).log_scale(noise))}
        white = self._whitening().whiten(position)
        return white.coordinates, white[1:]

    def prior(self, coordinates: Coordinates) -> tuple[Params, Scalar]:
        frame = self._whitening().frame(coordinates)
        return frame.params, frame.log_weight - frame.factor.log_det(self._whitening().length)

    def log_density(self, coordinates: Coordinates, latent: Latent) -> Scalar:
        return finite_or_impossible(self._whitening().locate(White(coordinates, *latent))[0])

    def move(self, key: PRNGKeyArray, coordinates: Coordinates, latent: Latent) -> Latent:
        whitening = self._whitening()

        def locate(point: Latent) -> tuple[Scalar, Latent]:
            return whitening.locate(White(coordinates, *point))[0], point

        def guide(point: Latent) -> Scalar:
            return whitening.rough_density(White(coordinates, *point))

        step_size, angle = self.tuning.step_size, series_kernel.ANGLE
        return hamiltonian.move(key, locate, guide, latent, latent, step_size, angle)[0]

    def _whitening(self) -> JointWhitening:
        return JointWhitening(self.model, self.data, self.tuning.reference)


Split = _Direct | _Univariate | _Joint


@program()
def split_posterior(key: PRNGKeyArray, model: Model, data: Data) -> Split:
    if isinstance(model, Recursive):
        return _Direct(model, data)
    tuning = Whitened().init(key, model, data, {}).tuning
    if isinstance(tuning, panel_kernel.JointTuning):
        return _Joint(cast(Multivariate, model), data, tuning)
    return _Univariate(model, data, cast(series_kernel.Tuning, tuning))


def _draw_noise(
    key: PRNGKeyArray, model: Model, data: Data, position: Position
) -> Float[Array, " n"]:
    """A fit does not keep the scales, so they are drawn again given its path."""
    return draw_noise(key, model, by_kind(model, position)[0], data, position["h"])
