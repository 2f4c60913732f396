"""The auxiliary mixture approximation of Kim, Shephard and Chib (1998), and its correction.

Its error is the *excess*, the approximate log density of each step less the exact one. A move that
is reversible for the approximation is made exact by one more acceptance, with the change in the
excess. Left uncorrected, minus the excess is the draw's log importance weight.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsv.likelihood.approximation import expand
from jaxsv.models import arguments, padding
from jaxsv.models.abilities.linear_form import linear_form_of, linear_obstacle
from jaxsv.models.abilities.path_density import steps_of
from jaxsv.models.base import Model, WrappedModel
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.parameters.space import Params
from jaxsv.numerics import mixtures
from jaxsv.numerics.over_time import tridiagonal
from jaxsv.numerics.pytrees import Scalar, take
from jaxsv.numerics.sums import sum_of_logs
from jaxsv.samplers.base import Position
from jaxsv.samplers.mixtures import premium_move
from jaxsv.samplers.moves import metropolis
from jaxsv.samplers.sweeps import gibbs
from jaxsv.samplers.sweeps.gibbs import GibbsSampler, GibbsState, GibbsTuning, Sweep

Series = Float[Array, " n"]

DYNAMICS = ("mu", "phi", "sigma", "rho")
RELATIVE_OFFSET = 1e-6  # times the square of the mean absolute observation


class ApproximationError(NamedTuple):
    """Each step's excess is `rest` + log `mass`."""

    rest: Series
    mass: Series
    shares: Float[Array, "k n"]  # proportional to the indicator's probabilities

    def terms(self) -> Series:
        return self.rest + jnp.log(self.mass)

    def total(self) -> Scalar:
        return jnp.sum(self.rest) + sum_of_logs(self.mass)


class LinearData(NamedTuple):
    """A step given its indicator: y = H + ξ, where ξ ~ N(0, sd²), and ε = shock + slope × ξ."""

    y: Array
    observed: Array
    log_sd: Array
    inverse_sd: Array
    shock: Array
    slope: Array
    w: Array | None
    log_realized: Array | None
    measured: Array | None
    noise: None = None
    ahead: None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LinearModel(WrappedModel[Gaussian]):
    """A model given its indicators, to be used with `LinearData`."""

    inner: Model
    integrate_level: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.integrate_level:
            vars(self)["level"] = None

    def initial(self, params: Params) -> Gaussian:
        return self.inner.initial(params)

    def observation(self, params: Params, h: State, data: Any) -> Gaussian:
        mean = linear_form_of(self.inner).state_log_variance(params, h, data.w)
        return Gaussian(mean, data.log_sd, data.inverse_sd)

    def transition(self, params: Params, h: State, data: Any) -> Gaussian:
        shock = data.shock + data.slope * (data.y - self.observation(params, h, data).mean)
        return linear_form_of(self.inner).shocked(params, h, shock, data)


@dataclass(frozen=True, kw_only=True)
class IndicatorSampler(GibbsSampler):
    """A sampler that draws mixture indicators. Its subclasses document the settings."""

    exact: bool = True
    components: int = 10
    offset: float | None = None

    def __post_init__(self) -> None:
        arguments.check_choice("components", self.components, (7, 10))
        if self.offset is not None and not 0 < self.offset < math.inf:
            raise ValueError(f"offset must be a positive number, not {self.offset!r}.")

    def obstacle(self, model: Model) -> str | None:
        return linear_obstacle(model)

    def padded(self, data: Data) -> Data:
        return padding.with_missing_days(data)

    def init(self, key: PRNGKeyArray, model: Model, data: Data, position: Position) -> GibbsState:
        state = super().init(key, model, data, position)
        return self.conclude(model, gibbs.begin(model, data, state.position), state.tuning)

    def conclude(self, model: Model, sweep: Sweep, tuning: GibbsTuning) -> GibbsState:
        """Return the state that ends a sweep, with its log weight if the sampler is not exact."""
        log_weight = None if self.exact else -self.weigh(model, sweep).total()
        return GibbsState(gibbs.finish(model, sweep), tuning, log_weight)

    def weigh(self, model: Model, sweep: Sweep) -> ApproximationError:
        """Return each step's approximation error, and its mixture indicator's probabilities."""
        (params, data, h), linear = sweep, LinearModel(inner=model)
        squared, log_weights, log_jacobian = self._transform(model, sweep)

        def density(of: Model, h_t: State, h_next: State, given: Any, has_next: Array) -> Scalar:
            value = of.observation(params, h_t, given).log_prob(given.y)
            if not linear_form_of(model).has_leverage:  # then the two transitions cancel
                return value
            return value + jnp.where(
                has_next, of.transition(params, h_t, given).log_prob(h_next), 0
            )

        def component(row: Float[Array, " 5"]) -> Series:
            given = jax.vmap(partial(_given_component, model, params), (0, 0, None))(
                data, squared, row
            )
            return jax.vmap(partial(density, linear))(*steps_of(h, cast(Data, given)))

        terms = log_weights + jax.vmap(component)(self._table(model, sweep))
        top = jnp.max(terms, axis=0)
        shares = jnp.exp(terms - top)
        rest = top + log_jacobian - jax.vmap(partial(density, model))(*steps_of(h, data))
        mass = jnp.sum(shares, axis=0)
        return ApproximationError(
            jnp.where(data.observed, rest, 0), jnp.where(data.observed, mass, 1), shares
        )

    def linearise(self, key: PRNGKeyArray, model: Model, sweep: Sweep) -> tuple[LinearData, Scalar]:
        """Draw the indicators. Returns the linear model's data, and the present total excess."""
        (params, data, h), excess = sweep, self.weigh(model, sweep)
        indicators = mixtures.choose(excess.shares, jax.random.uniform(key, (len(h),), h.dtype))
        rows = self._table(model, sweep)[indicators]
        squared = self._transform(model, sweep)[0]
        return jax.vmap(partial(_given_component, model, params))(
            data, squared, rows
        ), excess.total()

    def correct(
        self, normals: Float[Array, " 2"], model: Model, old: Sweep, excess: Scalar, new: Sweep
    ) -> tuple[Sweep, Scalar, Scalar | None]:
        """Accept or undo a move made under the approximation. Returns the excess and rate too."""
        if not self.exact:
            return new, excess, None
        new_excess = self.weigh(model, new).total()
        (params, h, excess), probability = metropolis.decide(
            excess - new_excess,
            normals,
            (new.params, new.h, new_excess),
            (old.params, old.h, excess),
        )
        return Sweep(params, old.data, h), excess, probability

    def move_the_rest(
        self, key: PRNGKeyArray, model: Model, sweep: Sweep, tuning: GibbsTuning, names: list[str]
    ) -> tuple[Sweep, Scalar | None, Scalar | None]:
        """Move the named parameters and the scales, with the indicators integrated out.

        An uncorrected chain moves them under the approximation too. With exact moves here it would
        have no one stationary density, and no weights could correct it.
        """
        tilt = None if self.exact else lambda *sweep: self.weigh(model, Sweep(*sweep)).terms()
        one, other = jax.random.split(key)
        if conjugate := self.exact and premium_move.is_conjugate(model):
            sweep = premium_move.draw(jax.random.fold_in(key, 2), model, sweep)
            names = [name for name in names if name != "beta"]
        sweep, rate = gibbs.move_parameters(one, model, sweep, tuning, names, tilt=tilt)
        rate = jnp.ones((), sweep.h.dtype) if conjugate and rate is None else rate
        sweep, scale_rate = gibbs.move_scales(other, model, sweep, tilt)
        return sweep, rate, scale_rate

    def _transform(self, model: Model, sweep: Sweep) -> tuple[Series, Float[Array, "k n"], Series]:
        """log(residual² + offset); its mixture's log weights; and the log Jacobian back to y."""
        params, data, h = sweep
        size = jnp.sum(jnp.abs(data.y)) / jnp.maximum(jnp.sum(data.observed, dtype=h.dtype), 1)
        offset = self.offset or RELATIVE_OFFSET * size**2 + jnp.finfo(h.dtype).tiny
        residual, premium, log_slope = jax.vmap(partial(linear_form_of(model).residual, params))(
            data
        )
        squared = jnp.log(residual**2 + offset)
        log_jacobian = log_slope - squared / 2
        if premium is None:
            log_weights = mixtures.log_chi_square(self.components).log_weights
            return squared, jnp.asarray(log_weights, h.dtype)[:, None], log_jacobian
        # About twice the chance of the residual's sign, which squaring has dropped.
        sign = math.log(2) + jax.nn.log_sigmoid(1.6 * jnp.where(residual < 0, -premium, premium))
        noncentral = partial(mixtures.log_noncentral_chi_square, components=self.components)
        log_weights = jax.vmap(lambda beta: noncentral(beta).log_weights, out_axes=1)(premium)
        return squared, jnp.asarray(log_weights), log_jacobian + sign

    def _table(self, model: Model, sweep: Sweep) -> Float[Array, "k 5"]:
        """Each component's mean, log sd, inverse sd, and the two terms of its line for |ε|."""
        mixture = mixtures.log_chi_square(self.components)
        if linear_form_of(model).residual(sweep.params, take(sweep.data, 0))[1] is not None:
            mixture = mixtures.log_noncentral_chi_square(0.0, self.components)
        sds, size = np.sqrt(mixture.variances), np.exp(mixture.means / 2)
        columns = [mixture.means, np.log(sds), 1 / sds, size * mixture.a, size * mixture.b]
        return jnp.asarray(np.column_stack(columns), sweep.h.dtype)


def _given_component(
    model: Model, params: Params, data: Data, squared: Scalar, row: Float[Array, " 5"]
) -> LinearData:
    mean, log_sd, inverse_sd, intercept, slope = row
    residual, premium, _ = linear_form_of(model).residual(params, data)
    sign = jnp.where(residual < 0, -1, 1).astype(squared.dtype)
    shock = sign * intercept - (0 if premium is None else premium)
    rest = data.w, data.log_realized, data.measured
    return LinearData(squared - mean, data.observed, log_sd, inverse_sd, shock, sign * slope, *rest)


def draw_path(model: Model, params: Params, given: LinearData, about: Path, z: Path) -> Path:
    """The linear model's path for white noise z. The result does not depend on `about`."""
    terms = expand(LinearModel(inner=model), params, cast(Data, given), about)
    cholesky = tridiagonal.factor(*terms.precision())
    return about + tridiagonal.solve_upper(
        cholesky, tridiagonal.solve_lower(cholesky, terms.gradient()) + z
    )
