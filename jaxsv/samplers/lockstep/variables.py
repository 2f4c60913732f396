"""The change of variables of `whitening.series_variables`, for a scalar state in many lanes.

Arrays are (time, lanes), and parameters have the lanes as their last axis. All lanes share the
reference path, so whatever depends on that alone is computed once for all of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv.likelihood.approximation import expand_step
from jaxsv.models import padding
from jaxsv.models.abilities.path_density import step_log_density
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Row, Rows, Sweep, Values
from jaxsv.numerics.pytrees import Scalar, following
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
    """The posterior of one model and series, in whitened coordinates."""

    def __init__(self, model: Model, data: Data, reference: Reference) -> None:
        self.model, self.data, self.reference = model, data, reference
        self.space, self.level = model.space(), whitened_level(model)
        self.inside = padding.only_inside(data, jnp.ones_like(reference.path))[:, None]
        self.days = _Day(data, padding.has_next(data), reference.path, following(reference.path))

    def frame(self, coordinates: Float[Array, "d lanes"]) -> Frame:
        params, log_weight = jax.vmap(self.space.constrain, -1, -1)(coordinates)
        first_weight, first_pull, direction = jax.vmap(self._first, -1)(params)
        zero, expand = jnp.zeros_like(direction), jax.vmap(self._expand, (-1, None, None))

        def factorise(sweep: Sweep, day: _Day, spread: Array, inside: Array) -> tuple[Values, ...]:
            terms = sweep.each(partial(expand, params), day, spread)
            own, ahead = terms.precision
            pivot = sweep.pivot("pivot", own + (1 - inside), ahead, terms.below)
            sweep.multiply("determinant", pivot)
            factor = terms.below * (1 / pivot), jnp.sqrt(1 / pivot)
            shift = _solve_lower(sweep, "shift", *factor, *terms.gradient)
            coupling = _solve_lower(sweep, "coupling", *factor, *terms.response)
            sweep.add("information", terms.level_information - coupling**2)
            sweep.add("score", terms.level_score + shift * coupling)
            return *factor, shift, coupling

        first = {"pivot": first_weight, "shift": -first_pull, "determinant": (zero + 1, zero)}
        first |= dict.fromkeys(("coupling", "information", "score"), zero)
        rows = self.days, cast(Array, self.reference.offsets)[0], self.inside
        last, (gain, inverse_root, shift, coupling) = lanes.sweep(factorise, first, *rows)
        lift, about = zero, self.reference
        if self.level is not None:
            sd = lax.rsqrt(jnp.maximum(last["information"], 0) + about.level_information)
            rise = (last["score"] + about.level_score) * sd**2 + sd * params[self.level]
            params = params | {self.level: about.level + rise}
            lift, shift = rise * direction, shift + rise * coupling
            log_weight += jnp.log(sd)
        log_weight += jax.vmap(self.space.log_prior, -1)(params)
        log_weight -= lanes.log_of(last["determinant"]) / 2
        return Frame(params, gain, inverse_root, shift, lift, log_weight)

    def path(self, frame: Frame, z: Rows) -> Rows:
        return self._along_path(lambda sweep, day, h, h_next: h, frame, z)[2]

    def log_density(self, frame: Frame, z: Rows) -> Row:
        steps = partial(jax.vmap(self._step, (-1, None, 0, 0)), frame.params)
        h, total, _ = self._along_path(
            lambda sweep, *point: sweep.add("total", sweep.each(steps, *point)), frame, z
        )
        first = jax.vmap(self._initial, -1)(frame.params, h)
        return finite_or_impossible(first + total + frame.log_weight)

    def gradient(self, frame: Frame, z: Rows) -> Rows:
        """The derivative of the log density by z."""
        slopes = partial(jax.vmap(jax.grad(self._step, (2, 3)), (-1, None, 0, 0)), frame.params)
        h, _, pair = self._along_path(lambda sweep, *point: sweep.each(slopes, *point), frame, z)
        first = {"slope": jax.vmap(jax.grad(self._initial, 1), -1)(frame.params, h)}
        rows = frame.gain, frame.inverse_root, *pair
        return lanes.sweep(lambda by, *row: _solve_lower(by, "slope", *row), first, *rows)[1]

    def _along_path(self, visit: Callable, frame: Frame, z: Rows) -> tuple[Row, Row, Any]:
        """The first state, any total, and `visit(sweep, day, h_t, h_{t+1})` at every step."""

        def body(sweep: Sweep, day: _Day, gain: Values, *parts: Values) -> Any:
            inverse_root, shift, z = parts
            scaled = inverse_root * (shift + z)
            later = sweep.affine("deviation", gain, scaled)
            h = day.h[..., None] + frame.lift + (scaled - gain * later)
            return visit(sweep, day, h, day.h_next[..., None] + frame.lift + later)

        first = dict.fromkeys(("deviation", "total"), jnp.zeros_like(frame.lift))
        rows = self.days, frame.gain, frame.inverse_root, frame.shift, z
        last, found = lanes.sweep(body, first, *rows, reverse=True)
        return self.reference.path[0] + frame.lift + last["deviation"], last["total"], found

    def _initial(self, params: Params, h: Scalar) -> Scalar:
        return self.model.initial(params).log_prob(h)

    def _step(self, params: Params, day: _Day, h: Scalar, h_next: Scalar) -> Scalar:
        return step_log_density(self.model, params, h, h_next, day.data, day.has_next)

    def _by_level(self, mean: Callable[[Params], Scalar], params: Params) -> Scalar:
        """The derivative of a mean by the level, at the reference's level."""
        level, name = self.reference.level, self.level
        if name is None:
            return jnp.zeros_like(level)
        return jax.jvp(lambda at: mean(params | {name: at}), (level,), (jnp.ones_like(level),))[1]

    def _about(self, params: Params) -> Params:
        return params if self.level is None else params | {self.level: self.reference.level}

    def _first(self, params: Params) -> tuple[Scalar, Scalar, Scalar]:
        """The first state's precision, its pull on the reference, and its slope in the level."""
        first = self.model.initial(self._about(params))
        direction = self._by_level(lambda own: self.model.initial(own).mean, params)
        return first.precision, first.precision * (self.reference.path[0] - first.mean), direction

    def _expand(self, params: Params, at: _Day, spread: Scalar) -> _Terms:
        day, has_next, h, h_next = at
        model, about, direction = self.model, self._about(params), self._first(params)[2]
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


def _solve_lower(
    sweep: Sweep, name: str, gain: Values, inverse_root: Values, own: Values, ahead: Values
) -> Values:
    """A step of the solve by the Cholesky factor, for the right side own[t] + ahead[t − 1]."""
    return inverse_root * (own + sweep.affine(name, gain, ahead - gain * own))
