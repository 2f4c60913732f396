"""A posterior as two nearly independent blocks: the parameters, and a whitened latent part.

The estimators of the marginal likelihood work in these terms, for every kind of model.
"""

from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors import latent_scales
from jaxsv.models.family import family_of
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.pytrees import Scalar
from jaxsv.runtime.programs import program
from jaxsv.samplers.base import Position, by_kind
from jaxsv.samplers.moves.scales import draw_noise
from jaxsv.samplers.no_u_turn import log_posterior
from jaxsv.samplers.whitening import series_kernel
from jaxsv.samplers.whitening.sampler import Whitened
from jaxsv.samplers.whitening.scale_variables import whitening_for
from jaxsv.samplers.whitening.series_variables import Whitening

Latent: TypeAlias = PyTree[Array]  # nothing, the whitened path, or that with the scales


class NoLatentSplit(NamedTuple):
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


class SeriesSplit(NamedTuple):
    model: Model
    data: Data
    tuning: series_kernel.Tuning

    def split(self, key: PRNGKeyArray, position: Position) -> tuple[Coordinates, Latent]:
        noise = partial(redraw_noise, key, self.model, self.data, position)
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


Split = NoLatentSplit | SeriesSplit  # or a family's own, with the same fields and methods


@program()
def split_posterior(key: PRNGKeyArray, model: Model, data: Data) -> Split:
    if not model.has_latent_path:
        return NoLatentSplit(model, data)
    tuning: Any = Whitened().init(key, model, data, {}).tuning
    if isinstance(tuning, series_kernel.Tuning):  # so that no mixture is fitted in vain
        tuning = tuning._replace(proposal=None)  # type: ignore[arg-type]
    return (family_of(model).split or SeriesSplit)(model, data, tuning)


def redraw_noise(
    key: PRNGKeyArray, model: Model, data: Data, position: Position
) -> Float[Array, " n"]:
    """A fit does not keep the scales, so they are drawn again given its path."""
    return draw_noise(key, model, by_kind(model, position)[0], data, position["h"])
