"""The univariate stochastic volatility model."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv.models import arguments
from jaxsv.models.abilities.linear_form import ConditionallyLinear
from jaxsv.models.abilities.means import (
    PREMIUMS,
    coefficient_prior,
    least_squares,
    premium_prior,
    regression_units,
    vol_coefficient_prior,
)
from jaxsv.models.abilities.moving_volatility import has_error_offset
from jaxsv.models.contract import overrides
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Distribution, Gaussian, correlated, gaussian
from jaxsv.models.errors.law import ErrorLaw, Leverage, NearlyNormal
from jaxsv.models.errors.laws import LAWS, Errors
from jaxsv.models.parameters.component_supports import Decreasing, Scales, UnitBall
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.sizes import levels, series_sizes
from jaxsv.models.parameters.space import Parameter, ParameterSpace, Params, PartialParams
from jaxsv.numerics.logarithm import log
from jaxsv.numerics.matrices import small
from jaxsv.numerics.pytrees import Numbers, Scalar, select
from jaxsv.priors import HalfNormal, Normal, SignedBeta

MAX_COMPONENTS = 5
# The closed forms for λ_t and β rest on these methods. A subclass that keeps them keeps those too.
EQUATIONS = (
    *("observation", "transition", "shocked", "mixing", "log_variance_on"),
    *("_given_scale", "_mean", "_regression", "_log_scale"),
)
USUAL_SIZES = (1e-3, 30)  # decimal and percent returns, for which μ has stochvol's very prior


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SV(ConditionallyLinear):
    """Stochastic volatility. The options combine.

        y_t = m_t + exp(h_t/2) √λ_t ε_t      h_{t+1} = μ + φ(h_t − μ) + σ η_t
        corr(ε_t, η_t) = ρ                   h_1 ~ N(μ, σ²/(1 − φ²))

    Args:
        leverage: Let today's return shock move tomorrow's volatility. Adds `rho`.
        errors: "t" for λ_t ~ IG(ν/2, (ν − 2)/2), which adds `nu`; "lognormal" for
            log λ_t ~ N(−τ²/2, τ²), which adds `tau`; "skew_t" for the errors
            (γ(λ_t − 1) + √λ_t ε_t)/c with unit variance and ν > 4, which adds `nu` and `skew`; or
            "johnson" for a + b sinh(tail × ε_t + skew), with a and b for mean zero and variance
            one, which adds `tail` and `skew`.
        in_mean: Put β exp(h_t/2) ("sd"), β exp(h_t) ("variance") or β h_t ("log_variance") in m_t.
        components: Make h_t a sum of autoregressions, of which the first has the mean μ. Then the
            state, `phi`, `sigma` and `rho` are vectors, with φ₁ > φ₂ > … and Σρ² < 1.
        random_walk: Make the log variance a random walk, h_{t+1} = h_t + σ η_t with h_1 ~ N(μ, σ²),
            as in Primiceri (2005) and Stock and Watson (2007). μ is then h_0, and there is no φ.
            Of several components only the first is one, and `phi` belongs to the others.
        state_dependent: Multiply σ by 1 + logistic(h_t − μ).
        initial_variance: The variance of h_1 under `state_dependent`; 0.1 by default.
        constant: Put a constant in m_t. It leads `coef`, before the lags and then `x`.
        ar: Put so many lags of y in m_t. The fit conditions on the first ones.
        regressors: The number of columns of `x`. It is read from `x` if not given.
        vol_regressors: The same for `w`, with which the log variance is h_t + w_t'δ. Adds
            `vol_coef`.
        realized: Observe a realized variance too: log r_t = ξ + the log variance + σ_u u_t. Adds
            `xi` and `sigma_u`, and needs `realized=` beside y. "range" is for a measurement that
            depends on the day's standardised return z, as those of `read_ranges` do. It adds
            `range_sign` times z/√(1 + z²), and `range_size` times log(1 + z²).
        priors: Priors by parameter name. The defaults are those of R's stochvol, and `fit` scales
            any that have units to the data.

    Examples:
        >>> model = jaxsv.SV(leverage=True, errors="t")
        >>> list(model.parameters())
        ['mu', 'phi', 'sigma', 'rho', 'nu']
    """

    leverage: bool = False
    errors: Errors = "normal"
    in_mean: Literal["sd", "variance", "log_variance"] | None = None
    components: int = 1
    state_dependent: bool = False
    initial_variance: float | None = None
    constant: bool = False
    ar: int = 0
    regressors: int | None = None
    vol_regressors: int | None = None
    realized: Literal[False, True, "range"] = False
    random_walk: bool = False

    level = "mu"
    w_moves_state = False

    def parameters(self) -> dict[str, Parameter]:
        shape, stationary = self.state_shape, self.components - self.random_walk
        phi_shape = (stationary,) if shape else ()
        coefficients = self.regression_size
        persistence, size, correlation = (Decreasing, Scales, UnitBall) if shape else [Interval] * 3
        sizes = series_sizes(self.data_sizes)
        unusual = (sizes[0] < USUAL_SIZES[0]) | (sizes[0] > USUAL_SIZES[1])
        regression = coefficient_prior(self.constant, self.ar, self.data_sizes)
        offered = [
            (True, "mu", Parameter(Interval(), Normal(levels(sizes * unusual + ~unusual)[0], 100))),
            (stationary, "phi", Parameter(persistence(-1, 1), SignedBeta(5, 1.5), phi_shape)),
            (True, "sigma", Parameter(size(0), HalfNormal(1), shape)),
            (self.leverage, "rho", Parameter(correlation(-1, 1), SignedBeta(4, 4), shape)),
            *((True, name, own) for name, own in self.error_law.parameters().items()),
            (
                self.in_mean,
                "beta",
                Parameter(Interval(), premium_prior(self.in_mean, self.data_sizes)),
            ),
            (coefficients, "coef", Parameter(Interval(), regression, (coefficients,))),
            (
                self.w_columns,
                "vol_coef",
                Parameter(Interval(), vol_coefficient_prior(self.data_sizes), (self.w_columns,)),
            ),
            (self.realized, "xi", Parameter(Interval(), Normal(0, 10))),
            (self.realized, "sigma_u", Parameter(Interval(0), HalfNormal(1))),
            (self.measures_range, "range_sign", Parameter(Interval(), Normal(0, 1))),
            (self.measures_range, "range_size", Parameter(Interval(), Normal(0, 1))),
        ]
        return {name: parameter for wanted, name, parameter in offered if wanted}

    def initial(self, params: Params) -> Gaussian:
        if self.state_dependent:
            share = math.log((self.initial_variance or 0.1) / self.components)
            return gaussian(self._in_first(params["mu"]), jnp.full_like(params["sigma"], share))
        phi = self._persistence(params, of_walk=0)  # a random walk is one shock from h_0
        log_variance = 2 * jnp.log(params["sigma"]) - _log_one_minus_square(phi)
        return gaussian(self._in_first(params["mu"]), log_variance)

    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        normal = self._given_scale(params, h, data)
        return self.error_law.marginal(params, normal) if data.noise is None else normal

    def realized_law(self, params: Params, h: State, data: Data) -> Gaussian:
        mean = params["xi"] + (log_variance := self.log_variance_on(params, h, data.w))
        if self.measures_range:
            z = gaussian(self._mean(params, log_variance, data), log_variance).standardise(data.y)
            mean += params["range_sign"] * z * jnp.sqrt(1 / (1 + z**2))
            mean += params["range_size"] * log(1 + z**2)
        return gaussian(mean, 2 * jnp.log(params["sigma_u"]))

    def log_variance_on(self, params: Params, h: State, w: Array | None) -> Scalar:
        return _total(h) if w is None else _total(h) + small.dot(params["vol_coef"], w)

    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        error = self._given_scale(params, h, data).standardise(data.y)
        return self.shocked(params, h, self.error_law.shock(params, error), data)

    def integrated_transition(self, params: Params, h: State, data: Data) -> NearlyNormal:
        rho, normal = params["rho"], self._given_scale(params, h, data)
        x = normal.standardise(data.y)
        marginal = self.shocked(params, h, x, data._replace(observed=jnp.array(False)))

        def near(shock: Scalar, variance: Scalar) -> Gaussian:
            move = self.shocked(params, h, shock, data)
            if self.state_shape:
                return move
            return move.widened(jnp.sqrt(1 + data.observed * variance * rho**2 / (1 - rho**2)))

        leverage = Leverage(rho, data.observed, marginal, near)
        return self.error_law.transition(params, normal, data.y, leverage)

    def shocked(self, params: Params, h: State, shock: Array, data: Data) -> Gaussian:
        centre, sigma, factor = self._in_first(params["mu"]), params["sigma"], None
        if self.state_dependent:
            factor = 1 + jax.nn.sigmoid(_total(h) - params["mu"])
        move = gaussian(centre + self._persistence(params) * (h - centre), 2 * jnp.log(sigma))
        if self.leverage:
            rho = params["rho"]
            mean = move.mean + sigma * rho * (shock if factor is None else shock * factor)
            if self.state_shape:
                tied = correlated(mean, jnp.diag(sigma**2) - jnp.outer(sigma * rho, sigma * rho))
            else:
                tied = gaussian(mean, 2 * jnp.log(sigma) + _log_one_minus_square(rho))
            move = select(data.observed, tied, move)
        return move if factor is None else move.widened(factor)

    def offset_in_states(self, params: Params, w: Array | None) -> State:
        offset = self.log_variance_on(params, 0 * params["mu"], w)
        if has_error_offset(self):  # the data fix h − log c², and c has no bound as ν nears 4
            offset -= self.error_law.log_variance(params)
        return self._in_first(offset)

    def state_log_variance(self, params: Params, h: State, w: Array | None) -> Scalar:
        return _total(h)

    def residual(self, params: Params, data: Data) -> tuple[Array, Array | None, Array]:
        log_slope = -0.5 * self._log_scale(params, data)
        premium = params["beta"] * jnp.exp(log_slope) if self.in_mean else None
        if data.w is not None:
            log_slope -= small.dot(params["vol_coef"], data.w) / 2
        return (data.y - self._regression(params, data)) * jnp.exp(log_slope), premium, log_slope

    def nonlinearity(self) -> str | None:
        if self.state_dependent:
            return "state_dependent=True"
        if self.error_law.is_skewed:
            return f"errors={self.errors!r}"
        if self.measures_range:
            return "realized='range'"
        return None if self.in_mean in (None, "sd") else f"in_mean={self.in_mean!r}"

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (self.components,) if self.components > 1 else ()

    @property
    def lags(self) -> int:
        return self.ar

    @property
    def regression_size(self) -> int:
        return self.constant + self.ar + (self.regressors or 0)

    @property
    def design_columns(self) -> int:
        return self.ar + (self.regressors or 0)

    @property
    def w_columns(self) -> int:
        return self.vol_regressors or 0

    @property
    def has_realized(self) -> bool:
        return bool(self.realized)

    @property
    def measures_range(self) -> bool:
        return self.realized == "range"

    @property
    def has_moving_volatility(self) -> bool:
        return bool(self.w_columns)

    @property
    def has_leverage(self) -> bool:
        return "rho" in self.parameters() or overrides(self, SV, ["transition"])

    @property
    def acts_by_total(self) -> bool:
        return self.components > 1 and not overrides(self, SV, EQUATIONS)

    @property
    def has_plain_dynamics(self) -> bool:
        return True

    @property
    def has_linear_premium(self) -> bool:
        return bool(self.in_mean) and not (self.measures_range or overrides(self, SV, EQUATIONS))

    @property
    def has_mean(self) -> bool:
        return bool(self.in_mean or self.regression_size)

    @property
    def error_law(self) -> ErrorLaw:
        return LAWS[self.errors]

    @property
    def needs_scales(self) -> bool:
        return self.has_scales and (self.leverage or not self.error_law.has_closed_form)

    @property
    def integrates_scales(self) -> bool:
        return self.error_law.has_closed_form and not overrides(self, SV, EQUATIONS)

    def with_regressors(self, count: int) -> Self:
        if self.regressors not in (None, count):
            raise ValueError(
                f"The model has {self.regressors} regressors, but x has {count} columns."
            )
        if count and self.regressors is None:
            return dataclasses.replace(self, regressors=count)
        self.space()  # a prior that waited for x must now find its parameter
        return self

    def with_w(self, count: int) -> Self:
        if self.vol_regressors not in (None, count):
            raise ValueError(
                f"The model has {self.vol_regressors} regressors in its volatility, but w has "
                f"{count} columns."
            )
        return self if count == self.w_columns else dataclasses.replace(self, vol_regressors=count)

    def guess(self, data: Data) -> PartialParams:
        coef, size = least_squares(data, self.constant)
        values: PartialParams = {
            "mu": 2 * jnp.log(size),
            "phi": 0.9,
            "sigma": 0.3,
            "rho": 0.0,
            "coef": coef,
        }
        if self.components > 1:
            phi = np.linspace(0.97, 0.6, self.components)
            values |= {"phi": phi[int(self.random_walk) :], "sigma": 0.2}
        if self.random_walk:
            values["sigma"] = 0.15
        if data.log_realized is not None and data.measured is not None:
            count = jnp.sum(data.measured, dtype=size.dtype)
            values |= {"xi": jnp.sum(data.log_realized) / count - values["mu"], "sigma_u": 0.5}
        return {"beta": 0.0, **values, **self.error_law.guess()}

    def units(self, data: Data) -> PartialParams:
        return regression_units(data, self.constant, PREMIUMS.get(self.in_mean or ""))

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        names = ["const"] * self.constant + [f"ar{lag + 1}" for lag in range(self.ar)] + regressors
        if len(set(names)) < len(names):
            names = [f"{index}:{name}" for index, name in enumerate(names)]
        return {"coef": [names]} if names else {}

    def volatility(self, h: Numbers) -> Array:
        return super().volatility(h.sum(-1) if self.state_shape else h)

    def check(self) -> None:
        for name in ("leverage", "state_dependent", "constant", "random_walk"):
            arguments.check_choice(name, getattr(self, name), (False, True))
        arguments.check_choice("realized", self.realized, (False, True, "range"))
        arguments.check_choice("errors", self.errors, tuple(LAWS))
        arguments.check_choice("in_mean", self.in_mean, (None, *PREMIUMS))
        arguments.as_count("components", self.components, 1, MAX_COMPONENTS)
        arguments.as_count("ar", self.ar, 0)
        arguments.as_count("regressors", self.regressors or 0, 0)
        arguments.as_count("vol_regressors", self.w_columns, 0)
        if self.random_walk and self.state_dependent:
            raise ValueError(
                "state_dependent=True compares h with its mean, and a random walk has none."
            )
        if self.initial_variance is not None and not (
            self.state_dependent and self.initial_variance > 0
        ):
            raise ValueError("initial_variance must be positive, and needs state_dependent=True.")
        # The coefficients' lengths are not known until x and w are.
        counts = {"coef": self.regressors, "vol_coef": self.vol_regressors}
        waiting = [name for name, count in counts.items() if count is None]
        ParameterSpace(
            self.parameters(), {k: v for k, v in self.priors.items() if k not in waiting}
        )

    def _persistence(self, params: Params, of_walk: int = 1) -> State:
        if not self.random_walk:
            return params["phi"]
        walk = jnp.full_like(params["mu"], of_walk)
        return jnp.append(walk, params["phi"]) if self.state_shape else walk

    def _in_first(self, value: Scalar) -> State:
        return value * jnp.eye(self.components, dtype=value.dtype)[0] if self.state_shape else value

    def _given_scale(self, params: Params, h: State, data: Data) -> Gaussian:
        mean = self._mean(params, log_variance := self.log_variance_on(params, h, data.w), data)
        return self.error_law.given_scale(params, mean, log_variance, self._log_scale(params, data))

    def _mean(self, params: Params, log_variance: Scalar, data: Data) -> Scalar:
        mean = self._regression(params, data)
        return (
            mean + params["beta"] * PREMIUMS[self.in_mean](log_variance) if self.in_mean else mean
        )

    def _regression(self, params: Params, data: Data) -> Scalar:
        coef, mean = params.get("coef"), jnp.zeros_like(data.y)
        if coef is None:
            return mean
        if self.constant:
            mean, coef = mean + coef[0], coef[1:]
        return mean + small.dot(coef, data.x) if len(coef) else mean

    def _log_scale(self, params: Params, data: Data) -> Scalar:
        if data.noise is None:
            return jnp.zeros_like(data.y)
        return self.mixing(params).log_scale(data.noise)


def _total(h: State) -> Scalar:
    return small.total(h) if h.ndim else h


def _log_one_minus_square(value: Array) -> Array:
    return jnp.log((1 - value) * (1 + value))
