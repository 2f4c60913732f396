"""The change of variables behind the whitened sampler.

It is a transport map from a Laplace approximation, as in Osmundsen, Kleppe and Liesenfeld (2021).

For parameters θ, one Gauss–Newton step from a frozen reference path h⁰ gives a precision LL' and
a gradient g. The path is written h = h⁰ + L'⁻¹(L⁻¹g + z), so z is close to N(0, I) whatever θ is.
The density of (θ, z) is exact: a poor approximation costs efficiency, never correctness.

The level μ is whitened in the same way, given the other parameters, because its spread grows
without bound as φ nears one. On inert padding, z stays at zero. With a regression in the
log variance, or skewed errors whose shape moves their scale, what stays frozen is the returns'
scale, and h⁰ slides against that offset.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.likelihood.approximation import Expansion, cubature_offsets, expand
from jaxsv.models import padding
from jaxsv.models.abilities.moving_volatility import offsets_of
from jaxsv.models.abilities.path_density import path_gradient, path_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data, Path, State
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.models.transitions import move_of
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.over_time.tridiagonal import Cholesky, Matrices, Staggered
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.moves.metropolis import finite_or_impossible


class Reference(NamedTuple):
    """Where the model is expanded."""

    path: Path
    offsets: Float[Array, "k n *r"] | None  # points about the path, to average the terms over
    level: Scalar
    level_score: Scalar  # the slope and the curvature of the level's log prior
    level_information: Scalar
    regression: Path | None = None  # the offset in the log variance, when the path was frozen


class GivenPath(NamedTuple):
    """The normal for each scale's noise. Its mean is linear in the path's deviation from h⁰."""

    mean: Path
    by_own: Path
    by_next: Path
    sd: Path


class Linearised(NamedTuple):
    """Each transition's mean, as a line in the state's deviation from the reference."""

    intercept: Path
    slope: Matrices
    uptake: Matrices  # the share of an error in that mean which the next state takes on


class Frame(NamedTuple):
    """The map from z to the path, at one value of the parameters."""

    params: Params
    cholesky: Cholesky
    shift: Path  # L⁻¹g
    lift: State  # how far the reference path has moved along with the level
    level_mean: Scalar
    level_sd: Scalar
    log_weight: Scalar  # the log prior and the log Jacobians
    scales: GivenPath | None = None
    slide: Path | None = None  # how far the reference path has moved against a regression
    linearised: Linearised | None = None


class Point(NamedTuple):
    """A value of (θ, z), with what was computed from it."""

    coordinates: Coordinates  # unconstrained, with the level in whitened form
    z: Path
    frame: Frame
    path: Path  # without the noise, if the frame has `scales`
    log_density: Scalar


class Whitening:
    """The posterior of one model and series, in whitened coordinates."""

    def __init__(self, model: Model, data: Data, reference: Reference) -> None:
        self.model, self.data, self.reference = model, data, reference
        self.space = model.space()
        self.level = whitened_level(model)

    def frame(self, coordinates: Coordinates) -> Frame:
        params, log_weight = self.space.constrain(coordinates)
        if (frozen := self.reference.regression) is None:
            return self.frame_at(params, log_weight)
        slide = frozen - cast(Path, offsets_of(self.model, self.about(params), self.data))
        moved = type(self)(self.model, self.data, slid(self.reference, slide))
        return moved.frame_at(params, log_weight)._replace(slide=slide)

    def frame_at(self, params: Params, log_weight: Scalar) -> Frame:
        """For parameters whose level is still whitened."""
        about = self.about(params)
        terms = expand(self.model, about, self.data, self.reference.path, self.reference.offsets)
        return self.frame_from(params, about, log_weight, terms)

    def about(self, params: Params) -> Params:
        """With the reference's level."""
        return params if self.level is None else params | {self.level: self.reference.level}

    def base(self, frame: Frame) -> Path:
        """The reference path for this frame."""
        if frame.slide is None:
            return self.reference.path
        own = frame.slide.ndim == self.reference.path.ndim
        return self.reference.path + (frame.slide if own else frame.slide[:, 0])

    def frame_from(
        self, params: Params, about: Params, log_weight: Scalar, terms: Expansion
    ) -> Frame:
        reference = self.reference
        diagonal, below = terms.precision()
        diagonal = padding.only_inside(self.data, diagonal, small.identity_like(diagonal[0]))
        cholesky = self.factor(diagonal, below)
        shift = self.solve_lower(cholesky, terms.gradient())
        lift = jnp.zeros_like(shift[0])
        mean = reference.level
        sd = jnp.ones_like(reference.level)
        if self.level is not None:
            direction, change, score, information = self._raise_level(self.level, about, terms)
            coupling = self.solve_lower(cholesky, change.gradient())
            # The floor guards against cancellation when the level is all but unidentified.
            information = jnp.maximum(jnp.sum(information - coupling**2), 0)
            sd = jax.lax.rsqrt(information + reference.level_information)
            mean += (jnp.sum(score + shift * coupling) + reference.level_score) * sd**2
            params = params | {self.level: self.level_from(params[self.level], mean, sd)}
            rise = params[self.level] - reference.level
            shift, lift = shift + rise * coupling, rise * direction
            terms = terms._replace(residual=terms.residual + rise * change.residual)
        log_weight += self.space.log_prior(params) + jnp.log(sd)
        log_weight -= tridiagonal.log_det(cholesky)
        frame = Frame(params, cholesky, shift, lift, mean, sd, log_weight)
        return frame._replace(linearised=self.linearised(frame, terms))

    def factor(self, diagonal: Matrices, below: Matrices) -> Cholesky:
        return tridiagonal.factor(diagonal, below)

    def solve_lower(self, cholesky: Cholesky, rhs: Staggered) -> Path:
        return tridiagonal.solve_lower(cholesky, rhs)

    def linearised(self, frame: Frame, terms: Expansion) -> Linearised | None:
        return None

    def level_from(self, coordinate: Scalar, mean: Scalar, sd: Scalar) -> Scalar:
        return mean + sd * coordinate

    def path(self, frame: Frame, z: Path) -> Path:
        deviation = tridiagonal.solve_upper(frame.cholesky, frame.shift + z)
        return self.base(frame) + frame.lift + deviation

    def white(self, frame: Frame, path: Path) -> Path:
        """The inverse of `path`."""
        deviation = path - self.base(frame) - frame.lift
        return tridiagonal.multiply_upper(frame.cholesky, deviation) - frame.shift

    def log_det(self, frame: Frame) -> Scalar:
        """Of the map from z to the path."""
        return -tridiagonal.log_det(frame.cholesky)

    def offsets(self, frame: Frame) -> Float[Array, "k n *r"]:
        """Points that reproduce each state's spread, or that of its total if no more counts."""
        if not self.model.acts_by_total:
            return cubature_offsets(frame.cholesky)
        with_total = tridiagonal.marginal_covariances(frame.cholesky).sum(2)
        point = with_total / jnp.sqrt(with_total.sum(1, keepdims=True))
        return jnp.stack([point, -point])

    def joint(self, frame: Frame, z: Path) -> tuple[Scalar, Path]:
        path = self.path(frame, z)
        return path_log_density(self.model, frame.params, self.data, path), path

    def locate(self, coordinates: Coordinates, frame: Frame, z: Path) -> Point:
        joint, path = self.joint(frame, z)
        return Point(coordinates, z, frame, path, finite_or_impossible(joint + frame.log_weight))

    def gradient(self, frame: Frame, z: Path) -> Path:
        """The derivative of the log density by z, near enough to steer by."""
        by_path = path_gradient(self.model, frame.params, self.data, self.path(frame, z), True)
        return tridiagonal.solve_lower(frame.cholesky, by_path)

    def whiten(self, params: Params, path: Path | None, z: Path) -> Point:
        """The point that stands for these parameters and this path, or for `z` if there is none."""
        coordinates = self.space.unconstrain(params, z.dtype)
        if self.level is not None:
            frame = self.frame(coordinates)
            standard = (params[self.level] - frame.level_mean) / frame.level_sd
            coordinates = coordinates.at[self.space.slices[self.level]].set(standard)
        frame = self.frame(coordinates)
        z = z if path is None else self.white(frame, path)
        return self.locate(coordinates, frame, padding.only_inside(self.data, z))

    def _raise_level(
        self, level: str, params: Params, terms: Expansion
    ) -> tuple[State, Expansion, Path, Path]:
        """Raise the level and the path together, which all but leaves the transitions alone.

        Returns the path's direction, the change in the expansion, and the terms of the score and
        of the information along the way.
        """

        def means(value: Scalar) -> tuple[State, Path]:
            moved = params | {level: value}
            step = jax.vmap(lambda h, data_t: move_of(self.model, moved, h, data_t).mean)
            return self.model.initial(moved).mean, step(self.reference.path, self.data)

        direction, drift = jax.jvp(means, (params[level],), (jnp.ones_like(params[level]),))[1]
        along = jax.vmap(small.dot, (0, None))
        resistance = along(terms.information, direction)
        slip = direction - along(terms.slope, direction) - drift
        pull = jax.vmap(small.dot)(terms.weight, slip)
        change = terms._replace(score=-resistance, residual=slip, first_residual=0 * direction)
        score = terms.score * direction - pull * terms.residual
        return direction, change, score, resistance * direction + pull * slip


def slid(reference: Reference, slide: Path) -> Reference:
    """The level goes along, by the path's mean move."""
    rise = jnp.sum(slide) / len(slide)
    return reference._replace(
        path=reference.path + slide,
        level=reference.level + rise,
        level_score=reference.level_score - rise * reference.level_information,
        regression=cast(Path, reference.regression) - slide,
    )


def whitened_level(model: Model) -> str | None:
    """The name of the model's level, if that is a free scalar with no bounds."""
    space = model.space()
    if model.level not in space.slices:
        return None
    parameter = space.parameters[model.level]
    return None if parameter.shape or parameter.support != Interval() else model.level


def at_level(model: Model, params: Params, reference: Reference, level: Scalar) -> Reference:
    """The reference with its level moved, and the prior expanded there."""
    name = str(model.level)
    slope, information = model.space().expand_prior(params | {name: level}, name)
    return reference._replace(level=level, level_score=slope, level_information=information)


class _GivenLevel(Whitening):
    def level_from(self, coordinate: Scalar, mean: Scalar, sd: Scalar) -> Scalar:
        return coordinate


def point_at(model: Model, data: Data, reference: Reference, params: Params, path: Path) -> Point:
    """`Whitening.whiten` at half the cost, for a model whose level is whitened."""
    whitening, level = _GivenLevel(model, data, reference), str(model.level)
    coordinates = whitening.space.unconstrain(params, path.dtype)
    frame = whitening.frame(coordinates)
    standard = (params[level] - frame.level_mean) / frame.level_sd
    coordinates = coordinates.at[whitening.space.slices[level]].set(standard)
    z = padding.only_inside(data, whitening.white(frame, path))
    density = path_log_density(model, frame.params, data, path) + frame.log_weight
    return Point(coordinates, z, frame, path, finite_or_impossible(density))
