"""Scales λ_t with no closed form: their modes, their integral, and the scales as more states."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.models.abilities.path_density import observation_log_density, step_terms, terms_by_noise
from jaxsv.models.abilities.realized import without_realized
from jaxsv.models.base import Model, WrappedModel
from jaxsv.models.contract import PathTerms
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import LOG_TWO_PI, Gaussian, gaussian
from jaxsv.models.errors.integrated_t import ScalesIntegrated
from jaxsv.models.errors.scales import scales_of
from jaxsv.models.parameters.space import Params
from jaxsv.numerics.pytrees import Scalar

Series = Float[Array, " n"]


class Quadrature(NamedTuple):
    nodes: int = 121
    half_width: float = 14  # in standard deviations at the mode, which may understate a tail
    steps: int = 40  # towards the mode


def approximate_noise(
    model: Model, params: Params, data: Data, h: Path, steps: int
) -> tuple[Series, Series]:
    """Each noise's mode and standard deviation given the path, by Newton steps from zero."""

    terms = terms_by_noise(model, params, data, h)
    score = jax.grad(lambda noise: jnp.sum(terms(noise)))

    def improve(_: Array, found: tuple[Series, Series]) -> tuple[Series, Series]:
        slope, curvature = jax.jvp(score, (found[0],), (jnp.ones_like(found[0]),))
        information = jnp.fmax(-curvature, 0.7)
        return found[0] + jnp.clip(slope / information, -2, 2), jax.lax.rsqrt(information)

    return jax.lax.fori_loop(0, steps, improve, (jnp.zeros(len(h), h.dtype),) * 2)


def draw_noise(key: PRNGKeyArray, model: Model, params: Params, data: Data, h: Path) -> Series:
    """Each noise given the path, by inverting a density whose log is linear between the nodes."""
    rule = Quadrature()
    mode, sd = approximate_noise(model, params, data, h, rule.steps)
    nodes = rule.half_width * jnp.linspace(-1, 1, rule.nodes, dtype=h.dtype)
    logs = jax.vmap(terms_by_noise(model, params, data, h))(mode + sd * nodes[:, None])
    logs = jnp.fmax(logs - jnp.nanmax(logs, axis=0), -50)
    rises = jnp.diff(logs, axis=0)
    rises = jnp.where(jnp.abs(rises) < 1e-6, 1e-6, rises)
    sums = jnp.cumsum(jnp.exp(logs[:-1]) * jnp.expm1(rises) / rises, axis=0)
    first, second = jax.random.uniform(key, (2, len(h)), h.dtype)
    cells = jnp.sum(sums[:-1] < first * sums[-1], axis=0)
    rise = jnp.take_along_axis(rises, cells[None], axis=0)[0]
    within = jnp.log1p(second * jnp.expm1(rise)) / rise
    return mode + sd * (nodes[cells] + within * (nodes[1] - nodes[0]))


def integrated_log_density(model: Model, params: Params, data: Data, h: Path) -> Scalar:
    """log p(y, h | params), with any λ_t integrated out."""
    terms = integrated_terms(model, params, data, h, Quadrature())
    return model.initial(params).log_prob(h[0]) + jnp.sum(terms)


def integrated_terms(model: Model, params: Params, data: Data, h: Path, rule: Quadrature) -> Series:
    """Each step's log density, by the trapezoidal rule in λ_t if there is no closed form."""
    if not scales_of(model).needed:
        return step_terms(model, params, data, h)
    mode, sd = approximate_noise(*jax.lax.stop_gradient((model, params, data, h)), rule.steps)
    nodes = rule.half_width * jnp.linspace(-1, 1, rule.nodes, dtype=h.dtype)
    terms = jax.vmap(terms_by_noise(model, params, data, h))(mode + sd * nodes[:, None])
    return jax.nn.logsumexp(terms, axis=0) + jnp.log(sd * (nodes[1] - nodes[0]))


class _Tilted(NamedTuple):
    """An observation's density, times the noise's true density over N(0, 1)."""

    model: Model
    params: Params
    h: State
    data: Data

    def log_prob(self, y: Scalar) -> Scalar:
        joint = observation_log_density(self.model, self.params, self.h, self.data._replace(y=y))
        zero = jnp.zeros_like(joint)
        return joint - gaussian(zero, zero).log_prob(cast(Array, self.data.noise))

    def sample(self, key: PRNGKeyArray) -> Array:
        raise NotImplementedError("With the scales as states, a model has only a density.")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ScalesAsStates(WrappedModel[Gaussian]):
    """A model with each step's noise as one more element of its state, for its density alone.

    Any algorithm for paths then deals with the scales too. Where y_t is missing, λ_t has no effect
    on anything, and its noise is N(0, 1).
    """

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (sum(self.inner.state_shape or (1,)) + 1,)

    def initial(self, params: Params) -> Gaussian:
        return _with_noise(self.inner.initial(params))

    def observation(self, params: Params, h: State, data: Data) -> _Tilted:
        state, noise = self.split(h)
        return _Tilted(self.inner, params, state, without_realized(data)._replace(noise=noise))

    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        state, noise = self.split(h)
        return _with_noise(self.inner.transition(params, state, data._replace(noise=noise)))

    @property
    def has_path_forms(self) -> bool:
        return self.inner.has_path_forms

    def path_terms(self, params: Params, data: Data, h: Path) -> PathTerms:
        state, noise = self.split(h)
        terms = step_terms(self.inner, params, data._replace(noise=noise), state)
        # As in `transition`, a step takes in the next noise's N(0, 1), and gives up its own.
        normal = -(noise**2 + LOG_TWO_PI) / 2
        return lambda _: terms - normal + jnp.pad(normal[1:], (0, 1))

    def path_information(self, params: Params, data: Data, h: Path) -> tuple[Array, Array]:
        """It leaves out the terms between a noise and the states."""
        state, noise = self.split(h)
        blocks = self.inner.path_information(params, data._replace(noise=noise), state)
        diagonal, below = (jnp.pad(block, ((0, 0), (0, 1), (0, 1))) for block in blocks)
        sd = approximate_noise(self.inner, params, data, state, 3)[1]
        return diagonal.at[:, -1, -1].set(sd**-2), below

    def inner_state(self, h: State) -> State:
        return self.split(h)[0]

    def split(self, h: Array) -> tuple[Array, Array]:
        """The inner model's states and the noise, for any leading axes."""
        return h[..., :-1] if self.inner.state_shape else h[..., 0], h[..., -1]


def are_states(model: Model) -> bool:
    """Whether `without_scales` adds the noise to the state."""
    return scales_of(model).needed and not model.integrates_scales


def without_scales(model: Model) -> Model:
    """A model whose methods need no `data.noise`."""
    if are_states(model):
        return ScalesAsStates(inner=model)
    return ScalesIntegrated(inner=model) if scales_of(model).needed else model


def split_states(model: Model, params: Params, path: Path) -> tuple[Path, Series | None]:
    """A path of `without_scales(model)` as the model's own, and any λ_t."""
    if not are_states(model):
        return path, None
    h, noise = ScalesAsStates(inner=model).split(path)
    return h, scales_of(model).scale_of(params, noise)


def join_states(model: Model, h: Path, noise: Callable[[], Series | None]) -> Path:
    """The inverse of `split_states`. It calls `noise` only if that is part of the state."""
    return jnp.column_stack([h, cast(Series, noise())]) if are_states(model) else h


def _with_noise(normal: Gaussian) -> Gaussian:
    mean = jnp.append(normal.mean, jnp.zeros_like(normal.log_sd))
    corner = jnp.diag(jnp.arange(len(mean)) == len(mean) - 1)
    root = jnp.pad(jnp.atleast_2d(normal.inverse_sd), (0, 1))
    return Gaussian(mean, normal.log_sd, jnp.where(corner, 1, root))
