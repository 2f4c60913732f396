"""The whitening of a scalar state together with the noise u_t of its scales.

Given the path the noises are independent. So they are eliminated step by step, which leaves a
scalar recurrence for h, and each is then whitened given its two neighbours. Paths and z still have
a column for h and one for u, but nothing is computed on such pairs: XLA would not vectorise it.
"""

import math
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsv.likelihood.approximation import Expansion
from jaxsv.models import padding
from jaxsv.models.abilities.path_density import observation_log_density
from jaxsv.models.abilities.realized import with_realized, without_realized
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.latent_scales import ScalesAsStates
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.models.transitions import has_moving_shocks
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Staggered
from jaxsv.numerics.pytrees import Scalar, following
from jaxsv.numerics.sums import sum_of_logs
from jaxsv.samplers.whitening.sequential_variables import SequentialWhitening
from jaxsv.samplers.whitening.series_variables import Frame, GivenPath, Reference, Whitening
from jaxsv.samplers.whitening.vector_variables import ForwardWhitening

Series = Float[Array, " n"]
Pairs = Float[Array, "n 2"]

MIN_INFORMATION = 0.25  # of a noise, whose prior alone has about 1


def whitening_for(model: Model, data: Data, reference: Reference) -> Whitening:
    if has_moving_shocks(model):
        return SequentialWhitening(model, data, reference)
    kind = ForwardWhitening if model.state_shape and model.has_leverage else Whitening
    return (ScaleWhitening if _suits(model) else kind)(model, data, reference)


def offset_count(model: Model) -> int:
    return 2 if _suits(model) or model.acts_by_total else 2 * math.prod(model.state_shape)


def _suits(model: Model) -> bool:
    return isinstance(model, ScalesAsStates) and not model.inner.state_shape


class ScaleWhitening(Whitening):
    def __init__(self, model: Model, data: Data, reference: Reference) -> None:
        super().__init__(model, data, reference)
        joint = cast(ScalesAsStates, model)
        h, self.noise = joint.split(reference.path)
        given = data._replace(noise=self.noise)
        self.states = Whitening(joint.inner, given, reference._replace(path=h))
        self.points = joint.split(reference.path + cast(Array, reference.offsets))

    def frame_at(self, params: Params, log_weight: Scalar) -> Frame:
        about = self.about(params)
        terms, alone, push = self._expand(about)
        frame = self.states.frame_from(params, about, log_weight, terms)
        # What the transition's residual says of the noise, beyond what the observation does.
        gain = terms.weight * push * alone.sd**2
        at_reference = jax.vmap(self._mean, (None, 0, 0, 0))
        point = self.states.reference.path, self.noise, self.data
        drift = at_reference(frame.params, *point) - at_reference(about, *point)
        given = GivenPath(
            mean=alone.mean + gain * (terms.residual - drift),
            by_own=alone.by_own - gain * terms.slope,
            by_next=gain,
            sd=alone.sd * jnp.sqrt(1 - gain * push),
        )
        return frame._replace(scales=given, log_weight=frame.log_weight + sum_of_logs(given.sd))

    def log_det(self, frame: Frame) -> Scalar:
        return super().log_det(frame) + sum_of_logs(_given(frame).sd)

    def path(self, frame: Frame, z: Pairs) -> Pairs:
        return jnp.stack(self._paths(frame, z), axis=1)

    def joint(self, frame: Frame, z: Pairs) -> tuple[Scalar, Series]:
        h, noise = self._paths(frame, z)
        terms = jax.vmap(self._step, (None, 0, 0, 0, 0, 0))(frame.params, *self._steps(h, noise))
        first = self.states.model.initial(frame.params).log_prob(h[0])
        return first + jnp.sum(padding.only_inside(self.data, terms)), h

    def gradient(self, frame: Frame, z: Pairs) -> Pairs:
        (h, noise), given = self._paths(frame, z), _given(frame)
        slopes = jax.vmap(jax.grad(self._step, (1, 2, 3)), (None, 0, 0, 0, 0, 0))
        by_own, by_noise, by_next = slopes(frame.params, *self._steps(h, noise))
        first = jax.grad(self.states.model.initial(frame.params).log_prob)(h[0])
        by_h = Staggered(
            by_own + given.by_own * by_noise, by_next + given.by_next * by_noise, first
        )
        return jnp.stack([tridiagonal.solve_lower(frame.cholesky, by_h), given.sd * by_noise], 1)

    def white(self, frame: Frame, path: Pairs) -> Pairs:
        h, noise = path.T
        standard = (noise - self._noise_mean(frame, h)) / _given(frame).sd
        return jnp.stack([self.states.white(frame, h), standard], axis=1)

    def offsets(self, frame: Frame) -> Float[Array, "2 n 2"]:
        """Two points are enough to reproduce the spread of h_t, and that of h_t + log λ_t."""
        _, by_own, by_next, sd = _given(frame)
        own = tridiagonal.marginal_covariances(frame.cholesky)
        later = following(own)
        slope = -frame.cholesky.gain * later / own  # of h_{t+1} on h_t
        rest = sd**2 + by_next**2 * jnp.maximum(later - slope**2 * own, 0)
        unit = jnp.exp(scales_of(self.states.model).mixing(frame.params).log_slope(self.noise))
        total = jnp.sqrt(own * (1 + unit * (by_own + by_next * slope)) ** 2 + unit**2 * rest)
        point = jnp.stack([jnp.sqrt(own), (total - jnp.sqrt(own)) / unit], axis=1)
        return jnp.stack([point, -point])

    def _paths(self, frame: Frame, z: Pairs) -> tuple[Series, Series]:
        h = self.states.path(frame, z[:, 0])
        return h, self._noise_mean(frame, h) + _given(frame).sd * z[:, 1]

    def _noise_mean(self, frame: Frame, h: Series) -> Series:
        given, deviation = _given(frame), h - self.states.base(frame)
        return given.mean + given.by_own * deviation + given.by_next * following(deviation)

    def _expand(self, params: Params) -> tuple[Expansion, GivenPath, Series]:
        """The terms with the noise integrated out; the noise given h_t; and its push on h_{t+1}."""

        def at_point(h: Scalar, noise: Scalar, data: Data) -> tuple[Scalar, ...]:
            score = jax.grad(self._seen, (1, 2))
            own = jax.jvp(lambda at: score(params, at, noise, data), (h,), (jnp.ones_like(h),))
            curvature = jax.grad(lambda at: score(params, h, at, data)[1])(noise)
            mean, slopes = jax.value_and_grad(self._mean, (1, 2))(params, h, noise, data)
            return *own[0], *own[1], curvature, mean, *slopes

        model, data, h = self.states.model, self.states.data, self.states.reference.path
        sums = jax.vmap(jax.vmap(at_point), (0, 0, None))(*self.points, self.data)
        score, noise_score, curvature, cross, noise_curvature, mean, slope, push = (
            small.total(term) / len(term) for term in sums
        )
        variance = 1 / jnp.maximum(-noise_curvature, MIN_INFORMATION)
        shift, lean = noise_score * variance, cross * variance
        precision = jax.vmap(lambda *step: model.transition(params, *step).precision)(h, data)
        weight = precision / (1 + precision * push**2 * variance)
        first = model.initial(params)
        terms = Expansion(
            score=score + cross * shift,
            information=jnp.maximum(-curvature - cross * lean, 0),
            residual=following(h) - mean - push * shift,
            slope=slope + push * lean,
            weight=jnp.where(padding.has_next(data), weight, 0),
            first_residual=h[0] - first.mean,
            first_weight=first.precision,
        )
        return terms, GivenPath(self.noise + shift, lean, 0 * lean, jnp.sqrt(variance)), push

    def _steps(self, h: Series, noise: Series) -> tuple:
        return h, noise, following(h), self.data, padding.has_next(self.data)

    def _step(
        self,
        params: Params,
        h: Scalar,
        noise: Scalar,
        h_next: Scalar,
        data: Data,
        has_next: Bool[Array, ""],
    ) -> Scalar:
        move = self.states.model.transition(params, h, data._replace(noise=noise))
        return self._seen(params, h, noise, data) + jnp.where(has_next, move.log_prob(h_next), 0)

    def _seen(self, params: Params, h: Scalar, noise: Scalar, data: Data) -> Scalar:
        """Where y_t is missing the noise is N(0, 1), as in `ScalesAsStates`."""
        model, day = self.states.model, without_realized(data)._replace(noise=noise)
        both = observation_log_density(model, params, h, day)
        both = jnp.where(data.observed, both, -(noise**2 + LOG_TWO_PI) / 2)
        return with_realized(both, model, params, h, data)

    def _mean(self, params: Params, h: Scalar, noise: Scalar, data: Data) -> Scalar:
        return self.states.model.transition(params, h, data._replace(noise=noise)).mean


def _given(frame: Frame) -> GivenPath:
    return cast(GivenPath, frame.scales)
