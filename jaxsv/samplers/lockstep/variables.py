"""The change of variables of `whitening.series_variables`, for a scalar state in many lanes.

Arrays are (time, lanes), and parameters have the lanes as their last axis. Lanes of one posterior
share the model, the data and the reference, so whatever depends on those alone is computed once.
Lanes of different posteriors have a last axis on each of those arrays too.

A frame is only a fixed map from the parameters, and a gradient only steers, so both are computed in
float32. The path, the map's Jacobian and the density that decides have the data's precision.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.likelihood.approximation import expand_step
from jaxsv.models.abilities.moving_volatility import offsets_of
from jaxsv.models.abilities.path_density import step_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.errors.latent_scales import without_scales
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Row, Rows, Sweep, Values
from jaxsv.numerics.pytrees import Scalar, following, in_dtype
from jaxsv.runtime.fingerprints import is_ours
from jaxsv.samplers.moves.metropolis import finite_or_impossible
from jaxsv.samplers.whitening.series_variables import Reference, whitened_level


class Frame(NamedTuple):
    """The map from z to the path, at each lane's parameters. The fields are those of one chain."""

    params: Params
    gain: Rows
    inverse_root: Rows
    shift: Rows
    lift: Row
    log_weight: Row


class _Day(NamedTuple):
    data: Data
    has_next: Array
    h: Array  # of the reference
    h_next: Array


class _Terms(NamedTuple):
    """A step's share of the Gaussian approximation. A pair goes to h_t and to h_{t+1}."""

    precision: tuple[Array, Array]
    below: Array
    gradient: tuple[Array, Array]
    response: tuple[Array, Array]  # of the gradient, to a rise in the level
    level_score: Array
    level_information: Array


class LaneWhitening:
    """The lanes' posteriors, in whitened coordinates."""

    def __init__(self, model: Model, data: Data, reference: Reference) -> None:
        self.model, self.reference = model, reference
        path, ahead = reference.path, data.ahead
        self.axis = -1 if path.ndim == 2 else None  # of the lanes, in a posterior's arrays
        if ahead is None:
            ahead = jnp.broadcast_to(jnp.arange(len(path))[::-1], path.shape[::-1]).T
        self.inside = self.by_lane(ahead >= 0).astype(path.dtype)
        self.days = _Day(data, ahead > 0, path, following(path))
        self.first_day = jax.tree.map(lambda rows: rows[:1], data)

    def by_lane(self, values: Array) -> Array:
        """One of a posterior's arrays, such that it broadcasts against the lanes."""
        return values if self.axis else values[..., None]

    def each(self, method: Callable, *axes: int | None) -> Callable:
        """A method of `OneLane` for every lane. Its first argument has the lanes last."""

        def one(posterior: tuple[Model, Data, Reference], *given: Any) -> Any:
            return method(OneLane(*posterior), *given)

        mapped = jax.vmap(one, (self.axis, -1, *axes), -1)
        return partial(mapped, (self.model, self.first_day, self.reference))

    def frame(self, coordinates: Float[Array, "d lanes"]) -> Frame:
        params, log_weight = self.each(OneLane.constrain)(coordinates)
        rough, dtype = self._rough(), log_weight.dtype
        near, least = in_dtype(params, low := rough.inside.dtype), jnp.finfo(low).eps
        first_weight, first_pull, direction = self.each(OneLane.first)(params)
        zero, expand = jnp.zeros_like(direction), rough.each(OneLane.expand, self.axis, self.axis)

        def factorise(sweep: Sweep, day: _Day, spread: Array, inside: Array) -> tuple[Values, ...]:
            terms = in_dtype(sweep.each(partial(expand, near), day, spread), low)
            own, ahead = terms.precision
            pivot = sweep.pivot("pivot", own + (1 - inside), ahead, terms.below)
            # Rounding must not shut out a tiny σ, and any positive pivot gives a valid map.
            pivot = jnp.fmax(pivot, least * first["pivot"]) * inside + (1 - inside)
            factor = terms.below * (1 / pivot), jnp.sqrt(1 / pivot)
            sweep.multiply("determinant", factor[1].astype(dtype))
            shift = solve_lower(sweep, "shift", *factor, *terms.gradient)
            coupling = solve_lower(sweep, "coupling", *factor, *terms.response)
            sweep.add("information", terms.level_information - coupling**2)
            sweep.add("score", terms.level_score + shift * coupling)
            return *factor, shift, coupling

        first: dict[str, Any] = {"pivot": first_weight, "shift": -first_pull}
        first |= dict.fromkeys(("coupling", "information", "score"), zero)
        first = in_dtype(first, low) | {"determinant": (zero + 1, zero)}
        rows = rough.days, cast(Array, rough.reference.offsets)[0], rough.inside
        last, (gain, inverse_root, shift, coupling) = lanes.sweep(factorise, first, *rows)
        slide = self.each(OneLane.slide)(params)
        params, rise, more = self.each(OneLane.with_level, 0, 0)(
            params, last["score"].astype(dtype), last["information"].astype(dtype)
        )
        log_weight += more + lanes.log_of(last["determinant"])
        lift = slide + rise * direction
        return Frame(
            params,
            gain,
            inverse_root,
            shift + rise.astype(shift.dtype) * coupling,
            lift,
            log_weight,
        )

    def path(self, frame: Frame, z: Rows) -> Rows:
        return self._along_path(lambda sweep, day, h, h_next: h, frame, z)[2]

    def log_density(self, frame: Frame, z: Rows) -> Row:
        steps = partial(self.each(OneLane.step, self.axis, 0, 0), frame.params)
        h, total, _ = self._along_path(
            lambda sweep, *point: sweep.add("total", sweep.each(steps, *point)), frame, z
        )
        first = self.each(OneLane.initial, 0)(frame.params, h)
        return finite_or_impossible(first + total + frame.log_weight)

    def gradient(self, frame: Frame, z: Rows) -> Rows:
        """The derivative of the log density by z, near enough to steer by."""
        rough = self._rough()
        return rough._gradient(*in_dtype((frame, z), rough.inside.dtype)).astype(z.dtype)

    def _gradient(self, frame: Frame, z: Rows) -> Rows:
        slopes = partial(self.each(jax.grad(OneLane.step, (3, 4)), self.axis, 0, 0), frame.params)
        h, _, pair = self._along_path(lambda sweep, *point: sweep.each(slopes, *point), frame, z)
        first = {"slope": self.each(jax.grad(OneLane.initial, 2), 0)(frame.params, h)}
        rows = frame.gain, frame.inverse_root, *pair
        return lanes.sweep(lambda by, *row: solve_lower(by, "slope", *row), first, *rows)[1]

    def _rough(self) -> "LaneWhitening":
        """The same in float32, but for a user's model, whose code may not follow its inputs."""
        if not is_ours(self.model):
            return self
        return LaneWhitening(*in_dtype((self.model, self.days.data, self.reference), jnp.float32))

    def _along_path(self, visit: Callable, frame: Frame, z: Rows) -> tuple[Row, Row, Any]:
        """The first state, any total, and `visit(sweep, day, h_t, h_{t+1})` at every step."""

        def body(sweep: Sweep, day: _Day, gain: Values, *parts: Values) -> Any:
            gain, inverse_root, shift, z = in_dtype((gain, *parts), parts[-1].dtype)
            scaled = inverse_root * (shift + z)
            later = sweep.affine("deviation", gain, scaled)
            h = self.by_lane(day.h) + frame.lift + (scaled - gain * later)
            return visit(sweep, day, h, self.by_lane(day.h_next) + frame.lift + later)

        first = dict.fromkeys(("deviation", "total"), jnp.zeros_like(frame.lift))
        rows = self.days, frame.gain, frame.inverse_root, frame.shift, z
        last, found = lanes.sweep(body, first, *rows, reverse=True)
        return self.reference.path[0] + frame.lift + last["deviation"], last["total"], found


class OneLane:
    """What one lane computes for one day, or once for all of its days."""

    def __init__(self, model: Model, first_day: Data, reference: Reference) -> None:
        self.model, self.first_day, self.reference = without_scales(model), first_day, reference
        self.level = whitened_level(self.model)

    def constrain(self, coordinates: Coordinates) -> tuple[Params, Scalar]:
        return self.model.space().constrain(coordinates)

    def initial(self, params: Params, h: Scalar) -> Scalar:
        return self.model.initial(params).log_prob(h)

    def step(self, params: Params, day: _Day, h: Scalar, h_next: Scalar) -> Scalar:
        return step_log_density(self.model, params, h, h_next, day.data, day.has_next)

    def slide(self, params: Params) -> Scalar:
        """How far the reference moves against the errors' offset, which is the same every day."""
        if (frozen := self.reference.regression) is None:
            return jnp.zeros_like(self.reference.level)
        return frozen[0] - cast(Array, offsets_of(self.model, params, self.first_day))[0]

    def first(self, params: Params) -> tuple[Scalar, Scalar, Scalar]:
        """The first state's precision, its pull on the reference, and its slope in the level."""
        first = self.model.initial(self._about(params))
        direction = self._by_level(lambda own: self.model.initial(own).mean, params)
        gap = self.reference.path[0] + self.slide(params) - first.mean
        return first.precision, first.precision * gap, direction

    def expand(self, params: Params, at: _Day, spread: Scalar) -> _Terms:
        day, has_next, h, h_next = at
        if self.reference.regression is not None:
            h, h_next = h + self.slide(params), h_next + self.slide(params)
        model, about, direction = self.model, self._about(params), self.first(params)[2]
        points = (expand_step(model, about, point, day) for point in (h + spread, h - spread))
        (score,), ((hessian,),), (slope,), mean = jax.tree.map(lambda a, b: (a + b) / 2, *points)
        information, residual = jnp.maximum(-hessian, 0), h_next - mean
        weight = jnp.where(has_next, model.transition(about, h, day).precision, 0)
        drift = self._by_level(lambda own: model.transition(own, h, day).mean, params)
        slip, resistance = direction - slope * direction - drift, information * direction
        return _Terms(
            precision=(information + weight * slope**2, weight),
            below=-weight * slope,
            gradient=(score + weight * residual * slope, -weight * residual),
            response=(weight * slip * slope - resistance, -weight * slip),
            level_score=score * direction - weight * slip * residual,
            level_information=resistance * direction + weight * slip**2,
        )

    def with_level(
        self, params: Params, score: Scalar, information: Scalar
    ) -> tuple[Params, Scalar, Scalar]:
        """The parameters with their level unwhitened; its rise; and the log prior and Jacobian."""
        rise = log_sd = jnp.zeros_like(score)
        if (name := self.level) is not None:
            about = self.reference
            sd = lax.rsqrt(jnp.maximum(information, 0) + about.level_information)
            score += about.level_score - self.slide(params) * about.level_information
            rise, log_sd = score * sd**2 + sd * params[name], jnp.log(sd)
            params = params | {name: self._about(params)[name] + rise}
        return params, rise, log_sd + self.model.space().log_prior(params)

    def level_gap(self, params: Params) -> Scalar:
        """How far a draw's level is from the reference's."""
        if self.level is None:
            return jnp.zeros_like(self.reference.level)
        return params[self.level] - self._about(params)[self.level]

    def _about(self, params: Params) -> Params:
        if self.level is None:
            return params
        if self.reference.regression is None:
            return params | {self.level: self.reference.level}
        return params | {self.level: self.reference.level + self.slide(params)}

    def _by_level(self, mean: Callable[[Params], Scalar], params: Params) -> Scalar:
        """The derivative of a mean by the level, at the reference's level."""
        if (name := self.level) is None:
            return jnp.zeros_like(self.reference.level)
        level = self._about(params)[name]
        return jax.jvp(lambda at: mean(params | {name: at}), (level,), (jnp.ones_like(level),))[1]


def solve_lower(
    sweep: Sweep, name: str, gain: Values, inverse_root: Values, own: Values, ahead: Values
) -> Values:
    """A step of the solve by the Cholesky factor, for the right side own[t] + ahead[t − 1]."""
    return inverse_root * (own + sweep.affine(name, gain, ahead - gain * own))
