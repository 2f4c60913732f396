"""All assets' log variances at once, given the factors, as lanes of the lockstep sampler.

The change of variables is that of `samplers.lockstep.variables`, written out for this model. Here a
day's likelihood is expanded once for all of an iteration's moves, since no parameter enters it.
As there, the frame and the gradient are in float32.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsv.families.factor import dynamics
from jaxsv.families.factor.model import FactorSV
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.over_time import lanes
from jaxsv.numerics.over_time.lanes import Row, Rows, Sweep, Values
from jaxsv.numerics.pytrees import following, in_dtype
from jaxsv.numerics.symmetric import matmul
from jaxsv.samplers.lockstep.scalar_kernel import Point
from jaxsv.samplers.lockstep.variables import solve_lower
from jaxsv.samplers.moves.metropolis import finite_or_impossible

MAX_VARIANCE = 4  # of a day's log variance about the reference, as far as the expansion goes


class Reference(NamedTuple):
    path: Rows
    variance: Rows
    level: Row


class Frame(NamedTuple):
    """The map from z to the paths, whose approximate precision is L L'."""

    params: Params  # with what `_constrain` derives from them, and the level's `rise`
    inverse_root: Rows  # of L's diagonal
    shift: Rows  # L⁻¹ times the gradient at the reference
    log_weight: Row


class _Day(NamedTuple):
    shock: Values  # zero if the asset was not seen
    seen: Values
    has_next: Float[Array, "*n 1"]
    h: Values  # of the reference
    h_next: Values
    standard: Values | None  # the mean of ε there, which only leverage needs


class AssetWhitening:
    """The assets' posteriors given their shocks, in whitened coordinates."""

    axis: int | None = -1

    def __init__(
        self,
        model: FactorSV,
        assets: Int[Array, " lanes"],
        shocks: Rows,
        seen: Bool[Array, "n lanes"],
        has_next: Bool[Array, " n"],
        reference: Reference,
    ) -> None:
        self.space, dtype, (path, variance, self.level) = model.space(), shocks.dtype, reference
        # Without this, XLA would read an array that was transposed with a stride, on every pass.
        flat = lax.optimization_barrier((path.ravel(), variance.ravel()))
        path, variance = (part.reshape(shocks.shape) for part in flat)
        self.assets = assets
        self.names = [name for name in dynamics.NAMES if name in self.space.slices]
        self.inside = jnp.roll(has_next, 1).at[0].set(True)[:, None].astype(dtype)
        seen, has_next = seen.astype(dtype), has_next.astype(dtype)
        shocks, variance = shocks * seen, jnp.minimum(variance, MAX_VARIANCE)
        standard = shocks * jnp.exp(variance / 8 - path / 2) if model.leverage else None
        self.days = _Day(shocks, seen, has_next[:, None], path, following(path), standard)
        self.information = shocks**2 * jnp.exp(variance / 2 - path) / 2
        self.rough = in_dtype((self.days, self.inside, self.information), jnp.float32)
        self.seen_transitions = matmul(has_next, seen)
        if "mu" in self.space.fixed:
            self.level = jnp.asarray(self.space.fixed["mu"], dtype)[assets]
        else:
            score = jax.grad(lambda mu: self._log_prior("mu", mu).sum())
            self.level_score, curvature = jax.jvp(
                score, (self.level,), (jnp.ones_like(self.level),)
            )
            self.level_information = jnp.where(curvature < 0, -curvature, 1e-4)

    def frame(self, coordinates: Float[Array, "d lanes"]) -> Frame:
        return self._frame(coordinates, None)[0]

    def whiten(self, params: Params, idle: Row) -> tuple[Point, Rows]:
        """The point and the z of a position. `idle` is the coordinate of a level that is fixed."""
        supports = (self.space.parameters[name].support for name in self.names)
        free = [
            own.unconstrain(params[name]) for name, own in zip(self.names, supports, strict=True)
        ]
        frame, standard = self._frame(jnp.stack([idle, *free]), params["mu"])
        gap, below = (
            params["h"] - self.days.h - frame.params["rise"],
            _below(frame.params, self.days),
        )
        root, shift = in_dtype((frame.inverse_root, frame.shift), gap.dtype)
        z = gap / root + root * below * following(gap) - shift
        z *= self.inside
        return Point(jnp.stack([standard, *free]), frame, self.log_density(frame, z)), z

    def path(self, frame: Frame, z: Rows) -> Rows:
        return self._along_path(lambda sweep, day, h, h_next: h, frame, z)[2]

    def log_density(self, frame: Frame, z: Rows) -> Row:
        def visit(sweep: Sweep, *point: Any) -> None:
            sweep.add("total", _step(frame.params, *point))

        first, total, _ = self._along_path(visit, frame, z)
        return finite_or_impossible(total + _initial(frame.params, first) + frame.log_weight)

    def gradient(self, frame: Frame, z: Rows) -> Rows:
        def solve(sweep: Sweep, day: _Day, inverse_root: Values, *pair: Values) -> Values:
            gain = _below(frame.params, day) * inverse_root**2
            return solve_lower(sweep, "slope", gain, inverse_root, *pair)

        days, dtype, (frame, z) = self.rough[0], z.dtype, in_dtype((frame, z), jnp.float32)
        slopes = jax.grad(lambda *point: _step(frame.params, *point).sum(), (1, 2))
        h, _, pair = self._along_path(lambda sweep, *point: slopes(*point), frame, z, days)
        first = {"slope": jax.grad(lambda h: _initial(frame.params, h).sum())(h)}
        return lanes.sweep(solve, first, days, frame.inverse_root, *pair)[1].astype(dtype)

    def _frame(self, coordinates: Float[Array, "d lanes"], mu: Row | None) -> tuple[Frame, Row]:
        """The frame, and the level's coordinate, which a given `mu` decides."""
        params, log_weight = self._constrain(coordinates[1:])
        about, zero = params | {"mu": self.level}, jnp.zeros_like(log_weight)
        first: dict[str, Any] = {
            "pivot": params["first"],
            "shift": params["first"] * (self.level - self.days.h[0]),
        }
        first |= dict.fromkeys(("coupling", "score", "information"), zero)
        first = in_dtype(first, jnp.float32) | {"determinant": (zero + 1, zero)}
        about = in_dtype(about, jnp.float32) | {"inverse_sigma": params["inverse_sigma"]}
        last, (inverse_root, shift, coupling) = lanes.sweep(
            partial(_factorise, about), first, *self.rough
        )
        last = in_dtype(last, zero.dtype)
        log_weight += lanes.log_of(last["determinant"])
        standard, rise = coordinates[0], zero
        if "mu" in self.space.fixed:
            log_weight -= standard**2 / 2
        else:
            sd = lax.rsqrt(jnp.maximum(last["information"], 0) + self.level_information)
            mean = (last["score"] + self.level_score) * sd**2
            standard = standard if mu is None else (mu - self.level - mean) / sd
            rise = mean + sd * standard
            log_weight += jnp.log(sd) + self._log_prior("mu", self.level + rise)
        params["mu"], params["rise"] = lanes.computed_once(self.level + rise, rise)
        return Frame(
            params, inverse_root, shift + params["rise"].astype(shift.dtype) * coupling, log_weight
        ), standard

    def _constrain(self, coordinates: Float[Array, "d lanes"]) -> tuple[Params, Row]:
        """The dynamics and what every day needs of them, with their log prior and Jacobian.

        The transitions' 1/σ is left out, since `_frame` takes it from the pivots too.
        """
        log_weight = jnp.zeros_like(self.level)
        fixed = {name: value for name, value in self.space.fixed.items() if name in dynamics.NAMES}
        params = {
            name: jnp.asarray(value, log_weight.dtype)[self.assets] for name, value in fixed.items()
        }
        for name, free in zip(self.names, coordinates, strict=True):
            params[name], stretch = jax.vmap(self.space.parameters[name].support.constrain)(free)
            log_weight += stretch + self._log_prior(name, params[name])
        weight, first = params["sigma"] ** -2, 1 - params["phi"] ** 2
        params |= {"weight": weight, "first": first * weight, "inverse_sigma": 1 / params["sigma"]}
        log_weight += jnp.log(first) / 2
        if (rho := params.get("rho")) is not None:
            params |= {"lean": params["sigma"] * rho, "extra": weight * rho**2 / (1 - rho**2)}
            log_weight -= self.seen_transitions * jnp.log1p(-(rho**2)) / 2
        return dict(zip(params, lanes.computed_once(*params.values()), strict=True)), log_weight

    def _log_prior(self, name: str, values: Row) -> Row:
        whole = jnp.full(self.space.parameters[name].shape, values[0]).at[self.assets].set(values)
        return self.space.density(name).log_prob(whole)[self.assets].astype(values.dtype)

    def _along_path(
        self, visit: Callable, frame: Frame, z: Rows, days: _Day | None = None
    ) -> tuple[Row, Row, Any]:
        """The first state, any total, and `visit(sweep, day, h_t, h_{t+1})` at every step."""
        rise = frame.params["rise"]

        def body(sweep: Sweep, day: _Day, inverse_root: Values, shift: Values, z: Values) -> Any:
            inverse_root, shift = in_dtype((inverse_root, shift), z.dtype)
            gain, scaled = _below(frame.params, day) * inverse_root**2, inverse_root * (shift + z)
            later = sweep.affine("deviation", gain, scaled)
            h = day.h + rise + (scaled - gain * later)
            return visit(sweep, day, h, day.h_next + rise + later)

        first = dict.fromkeys(("deviation", "total"), jnp.zeros_like(rise))
        rows = (days := days or self.days), frame.inverse_root, frame.shift, z
        last, found = lanes.sweep(body, first, *rows, reverse=True)
        return days.h[0] + rise + last["deviation"], last["total"], found


def _factorise(
    params: Params, sweep: Sweep, day: _Day, inside: Values, information: Values
) -> tuple[Values, Values, Values]:
    """L's inverse diagonal, and L⁻¹ times the gradient and its response to a rise in the level."""
    weight, residual, slip = _expanded(params, day)
    slope, pull, drag = params["phi"] - slip, weight * residual, weight * slip
    own = information + weight * slope**2 + (1 - inside) * params["weight"]
    pivot, least = sweep.pivot("pivot", own, weight, -weight * slope), jnp.finfo(own.dtype).eps
    inverse_pivot = 1 / jnp.fmax(pivot, (least * inside + (1 - inside)) * params["weight"])
    factor = -weight * slope * inverse_pivot, jnp.sqrt(inverse_pivot)
    score = information - day.seen / 2
    shift = solve_lower(sweep, "shift", *factor, score + pull * slope, -pull)
    coupling = solve_lower(sweep, "coupling", *factor, drag * slope - information, -drag)
    sweep.add("information", information + drag * slip - coupling**2)
    sweep.add("score", score - drag * residual + shift * coupling)
    sweep.multiply("determinant", factor[1].astype((unit := params["inverse_sigma"]).dtype) * unit)
    return factor[1], shift, coupling


def _below(params: Params, day: _Day) -> Values:
    """The precision's entry for h_t and h_{t+1}."""
    weight, _, slip = _expanded(params, day)
    return weight * (slip - params["phi"])


def _expanded(params: Params, day: _Day) -> tuple[Values, Values, Values | float]:
    """At the reference: `_transition`, and how far leverage lowers its slope from φ."""
    slip = 0.0 if day.standard is None else params["lean"] * day.standard / 2
    return *_transition(params, day, day.h, day.h_next, day.standard), slip


def _initial(params: Params, h: Row) -> Row:
    return -params["first"] * (h - params["mu"]) ** 2 / 2


def _step(params: Params, day: _Day, h: Values, h_next: Values) -> Values:
    standard = day.shock * jnp.exp(-h / 2)
    weight, residual = _transition(params, day, h, h_next, standard)
    return -(day.seen * h + standard**2 + weight * residual**2) / 2


def _transition(
    params: Params, day: _Day, h: Values, h_next: Values, standard: Values | None
) -> tuple[Values, Values]:
    """The precision of h_{t+1} given h_t and ε_t, and its residual."""
    residual = h_next - params["mu"] - params["phi"] * (h - params["mu"])
    if standard is None or "rho" not in params:
        return day.has_next * params["weight"], residual
    weight = params["weight"] + day.seen * params["extra"]
    return day.has_next * weight, residual - params["lean"] * standard
