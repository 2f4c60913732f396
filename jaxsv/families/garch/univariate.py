"""GARCH and EGARCH, with volatility in the mean, as in Hiraki, Chib and Omori (2024, §6.3)."""

import math
from dataclasses import dataclass
from typing import Literal, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv.models import arguments
from jaxsv.models.abilities.means import PREMIUMS, least_squares, premium_prior, regression_units
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Certain, Gaussian, gaussian
from jaxsv.models.parameters.intervals import Interval, Values
from jaxsv.models.parameters.sizes import levels, series_sizes
from jaxsv.models.parameters.space import Given, Parameter, Params, PartialParams
from jaxsv.models.parameters.stationary_supports import stationary_ranges
from jaxsv.numerics.precision import is_traced
from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors import Gamma, Normal, Prior, SignedBeta
from jaxsv.priors.conditional import InterceptPrior


@dataclass(frozen=True)
class _Intercept(Interval):
    """ω, by the level ω/(1 − γ), which the data tell apart from γ."""

    guided_by = ("gamma",)

    def constrain(self, free: Values, *guides: Array) -> tuple[Values, Scalar]:
        if self != _Intercept():
            return super().constrain(free)
        return free * (1 - guides[0]), jnp.log(1 - guides[0])

    def unconstrain(self, value: Values, *guides: Array) -> Values:
        return value / (1 - guides[0]) if self == _Intercept() else super().unconstrain(value)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _InMean(Recursive):
    """The state is the log variance, as in `SV`."""

    in_mean: Literal["sd", "variance", "log_variance"] | None = None
    initial_variance: float | None = None

    @property
    def has_mean(self) -> bool:
        return self.in_mean is not None

    def observation(self, params: Params, h: State, data: Data) -> Gaussian:
        return gaussian(params["beta"] * PREMIUMS[self.in_mean](h) if self.in_mean else 0 * h, h)

    def units(self, data: Data) -> PartialParams:
        return regression_units(data, False, PREMIUMS.get(self.in_mean or ""))

    def check(self) -> None:
        arguments.check_choice("in_mean", self.in_mean, (None, *PREMIUMS))
        if self.initial_variance is not None and not 0 < self.initial_variance < math.inf:
            raise ValueError(f"initial_variance must be positive, not {self.initial_variance}.")
        super().check()
        if not is_traced(fixed := self.space().fixed):
            self.check_params(fixed)

    def _premium(self) -> dict[str, Parameter]:
        prior = premium_prior(self.in_mean, self.data_sizes)
        return {"beta": Parameter(Interval(), prior)} if self.in_mean else {}

    def _first(self, level: Scalar) -> Certain:
        given = self.initial_variance
        return Certain(level if given is None else jnp.full_like(level, math.log(given)))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GARCH(_InMean):
    """The GARCH(1, 1) model of Bollerslev (1986).

        y_t = m_t + u_t        u_t ~ N(0, v_t)        v_{t+1} = ω + γ v_t + α u_t²

    After a missing day, v_t stands in for u_t².

    Args:
        in_mean: Make m_t β√v_t ("sd"), β v_t ("variance") or β log v_t ("log_variance").
        initial_variance: v_1; by default ω/(1 − α − γ).
        priors: By name. `alpha` and `gamma` are uniform where their sum is below 1.

    Examples:
        >>> model = jaxsv.GARCH(in_mean="sd")
        >>> list(model.parameters())
        ['omega', 'alpha', 'gamma', 'beta']
    """

    def parameters(self) -> dict[str, Parameter]:
        supports = stationary_ranges({"alpha": 1, "gamma": 1}, 1, self.priors)
        return {
            "omega": Parameter(
                Interval(0), Gamma(0.1, 0.1 / series_sizes(self.data_sizes)[0] ** 2)
            ),
            "alpha": Parameter(supports["alpha"], SignedBeta(1, 1)),
            "gamma": Parameter(supports["gamma"], SignedBeta(1, 1)),
        } | self._premium()

    def initial(self, params: Params) -> Certain:
        return self._first(jnp.log(params["omega"] / (1 - params["alpha"] - params["gamma"])))

    def transition(self, params: Params, h: State, data: Data) -> Certain:
        variance = jnp.exp(h)
        news = jnp.where(
            data.observed, (data.y - self.observation(params, h, data).mean) ** 2, variance
        )
        return Certain(
            jnp.log(params["omega"] + params["gamma"] * variance + params["alpha"] * news)
        )

    def guess(self, data: Data) -> PartialParams:
        variance = jnp.exp(2 * jnp.log(least_squares(data, False)[1]))
        return {"omega": 0.1 * variance, "alpha": 0.1, "gamma": 0.8, "beta": 0.0}

    def check_params(self, params: Given) -> None:
        if np.add(params.get("alpha", 0), params.get("gamma", 0)) >= 1:
            raise ValueError("alpha and gamma must add up to less than 1.")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EGARCH(_InMean):
    """The exponential GARCH model of Nelson (1991).

        y_t = m_t + exp(h_t/2) ε_t        h_{t+1} = ω + γ h_t + α ε_t + δ(|ε_t| − E|ε_t|)

    A missing day adds nothing to ω + γ h_t.

    Args:
        in_mean: Make m_t β exp(h_t/2) ("sd"), β exp(h_t) ("variance") or β h_t ("log_variance").
        initial_variance: exp(h_1). By default h_1 is ω/(1 − γ).
        priors: Priors by parameter name.

    Examples:
        >>> model = jaxsv.EGARCH()
        >>> list(model.parameters())
        ['omega', 'alpha', 'gamma', 'delta']
    """

    def parameters(self) -> dict[str, Parameter]:
        level = levels(series_sizes(self.data_sizes))[0]
        level = level if isinstance(level, Array) else float(level)
        intercept = (
            Normal(0, 10) if self.data_sizes is None else cast(Prior, InterceptPrior(level, 10))
        )
        return {
            "omega": Parameter(_Intercept(), intercept),
            "alpha": Parameter(Interval(), Normal(0, 1)),
            "gamma": Parameter(Interval(-1, 1), SignedBeta(1, 1)),
            "delta": Parameter(Interval(), Normal(0, 1)),
        } | self._premium()

    def initial(self, params: Params) -> Certain:
        return self._first(params["omega"] / (1 - params["gamma"]))

    def transition(self, params: Params, h: State, data: Data) -> Certain:
        shock = self.observation(params, h, data).standardise(data.y)
        news = params["alpha"] * shock + params["delta"] * (jnp.abs(shock) - (2 / math.pi) ** 0.5)
        return Certain(params["omega"] + params["gamma"] * h + jnp.where(data.observed, news, 0))

    def guess(self, data: Data) -> PartialParams:
        level = 2 * jnp.log(least_squares(data, False)[1])
        return {"omega": 0.1 * level, "alpha": 0.0, "gamma": 0.9, "delta": 0.1, "beta": 0.0}
