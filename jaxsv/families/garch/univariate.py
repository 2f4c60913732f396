"""GARCH and EGARCH, with volatility in the mean, as in Hiraki, Chib and Omori (2024, §6.3)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv.models import arguments
from jaxsv.models.abilities.means import (
    PREMIUMS,
    coefficient_prior,
    least_squares,
    premium_prior,
    regression_units,
)
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import Certain, Distribution, Gaussian, gaussian
from jaxsv.models.errors.law import ErrorLaw
from jaxsv.models.errors.laws import LAWS
from jaxsv.models.parameters.intervals import Interval, Values
from jaxsv.models.parameters.sizes import levels, series_sizes
from jaxsv.models.parameters.space import Given, Parameter, Params, PartialParams
from jaxsv.models.parameters.stationary_supports import stationary_ranges, threshold_ranges
from jaxsv.numerics.precision import is_traced
from jaxsv.numerics.pytrees import Scalar
from jaxsv.priors import Gamma, HalfNormal, Normal, Prior, SignedBeta
from jaxsv.priors.conditional import InterceptPrior

UNSTABLE_SHARE = 0.02  # of EGARCH's draws, from which a negative δ is named as a cause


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
    errors: Literal["normal", "t", "skew_t", "johnson"] = "normal"
    constant: bool = False

    @property
    def error_law(self) -> ErrorLaw:
        return LAWS[self.errors]

    @property
    def needs_scales(self) -> bool:
        return False

    @property
    def has_mean(self) -> bool:
        return bool(self.in_mean or self.constant)

    @property
    def regression_size(self) -> int:
        return int(self.constant)

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        return {"coef": [["const"]]} if self.constant else {}

    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        law, mean = self.error_law, self._mean(params, h)
        if data.noise is None or not law.has_scales:
            return law.marginal(params, law.given_scale(params, mean, h, None))
        return law.given_scale(params, mean, h, self.mixing(params).log_scale(data.noise))

    def units(self, data: Data) -> PartialParams:
        return regression_units(data, self.constant, PREMIUMS.get(self.in_mean or ""))

    def check(self) -> None:
        arguments.check_choice("in_mean", self.in_mean, (None, *PREMIUMS))
        arguments.check_choice("constant", self.constant, (False, True))
        closed = tuple(name for name, law in LAWS.items() if law.has_closed_form)
        arguments.check_choice("errors", self.errors, closed)
        if self.initial_variance is not None and not 0 < self.initial_variance < math.inf:
            raise ValueError(f"initial_variance must be positive, not {self.initial_variance}.")
        super().check()
        if not is_traced(fixed := self.space().fixed):
            self.check_params(fixed)

    def _mean(self, params: Params, h: State) -> Scalar:
        mean = params["beta"] * PREMIUMS[self.in_mean](h) if self.in_mean else 0 * h
        return mean + params["coef"][0] if self.constant else mean

    def _optional_parameters(self) -> dict[str, Parameter]:
        found = self.error_law.parameters()
        if self.in_mean:
            found["beta"] = Parameter(Interval(), premium_prior(self.in_mean, self.data_sizes))
        if self.constant:
            found["coef"] = Parameter(Interval(), coefficient_prior(True, 0, self.data_sizes), (1,))
        return found

    def _guess_and_level(self, data: Data) -> tuple[PartialParams, Scalar]:
        """Of the optional parameters, and of the log variance."""
        coef, size = least_squares(data, self.constant)
        shape = {"skew": 0.0, **self.error_law.guess(), "nu": 10.0}
        return {"beta": 0.0, "coef": coef, **shape}, 2 * jnp.log(size)

    def _first(self, level: Scalar) -> Certain:
        given = self.initial_variance
        return Certain(level if given is None else jnp.full_like(level, math.log(given)))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GARCH(_InMean):
    """The GARCH(1, 1) model of Bollerslev (1986), and its threshold form, GJR-GARCH.

        y_t = m_t + u_t      u_t = √v_t ε_t      v_{t+1} = ω + γ v_t + (α + κ [u_t < 0]) u_t²

    After a missing day, v_t stands in for u_t², and s for the bracket. That is E[ε²; ε < 0], the
    falls' share of the variance, which is ½ unless the errors are skewed.

    Args:
        asymmetric: Add κ, as `asymmetry`, after Glosten, Jagannathan and Runkle (1993). It may be
            negative, as far as −α.
        errors: The law of ε_t, which has unit variance. "t" adds `nu`; "skew_t", the generalised
            hyperbolic skewed t, adds `nu` and `skew`; and "johnson" adds `tail` and `skew`. All are
            as for `SV`.
        constant: Put a constant in m_t, as `coef`.
        realized: Add δ r_t exp(−ξ) to v_{t+1}, for a realized variance or a range r_t, which needs
            `realized=` beside y. So that forecasts can look further than a day, r_t has a law too,
            as in Realized GARCH (Hansen, Huang and Shek, 2012). It is log-normal with the mean
            exp(ξ) v_t (1 − c + c ε_t²), which also stands in for a missing one. Adds `delta`, `xi`,
            c as `range_size`, and `sigma_u`, the standard deviation of its logarithm.
        in_mean: Make m_t β√v_t ("sd"), β v_t ("variance") or β log v_t ("log_variance").
        initial_variance: v_1; by default ω/(1 − α − sκ − γ − δ).
        priors: By name. `alpha`, `asymmetry`, `gamma` and `delta` are uniform where
            α + sκ + γ + δ < 1.

    Examples:
        >>> model = jaxsv.GARCH(asymmetric=True, errors="t")
        >>> list(model.parameters())
        ['omega', 'alpha', 'asymmetry', 'gamma', 'nu']
    """

    asymmetric: bool = False
    realized: bool = False

    def parameters(self) -> dict[str, Parameter]:
        rest = ["gamma", *["delta"] * self.realized]
        supports = stationary_ranges(dict.fromkeys(["alpha", *rest], 1), 1, self.priors)
        if self.asymmetric:
            supports = threshold_ranges("alpha", "asymmetry", rest, self.priors, self.errors)
        intercept = Gamma(0.1, 0.1 / series_sizes(self.data_sizes)[0] ** 2)
        slopes = {name: Parameter(supports[name], SignedBeta(1, 1)) for name in sorted(supports)}
        found = {"omega": Parameter(Interval(0), intercept)} | slopes | self._optional_parameters()
        if self.realized:
            found["xi"] = Parameter(Interval(), Normal(0, 10))
            found["sigma_u"] = Parameter(Interval(0), HalfNormal(1))
            found["range_size"] = Parameter(Interval(0, 1), SignedBeta(1, 1))
        return found

    @property
    def has_realized(self) -> bool:
        return self.realized

    @property
    def measures_range(self) -> bool:
        return self.realized

    def initial(self, params: Params) -> Certain:
        slope = params["alpha"] + params.get("asymmetry", 0) * self._falls(params)
        left = 1 - slope - params["gamma"] - params.get("delta", 0)
        return self._first(jnp.log(params["omega"] / left))

    def realized_law(self, params: Params, h: State, data: Data) -> Gaussian:
        expected = self._expected_measure(params, jnp.exp(h), (data.y - self._mean(params, h)) ** 2)
        mean = params["xi"] + jnp.log(expected) - params["sigma_u"] ** 2 / 2
        return gaussian(mean, 2 * jnp.log(params["sigma_u"]))

    def transition(self, params: Params, h: State, data: Data) -> Certain:
        variance, shock, slope = jnp.exp(h), data.y - self._mean(params, h), params["alpha"]
        if self.asymmetric:
            fell = jnp.where(data.observed, (shock < 0).astype(h.dtype), self._falls(params))
            slope += params["asymmetry"] * fell
        news = jnp.where(data.observed, shock**2, variance)
        total = params["omega"] + params["gamma"] * variance + slope * news
        if self.realized:
            measure = self._expected_measure(params, variance, news)
            if data.log_realized is not None and data.measured is not None:
                seen = jnp.exp(data.log_realized - params["xi"])
                measure = jnp.where(data.measured, seen, measure)
            total += params["delta"] * measure
        return Certain(jnp.log(total))

    def _expected_measure(self, params: Params, variance: Scalar, square: Scalar) -> Scalar:
        return variance + params["range_size"] * (square - variance)

    def path(self, params: Params, data: Data) -> Path:
        # Once, or the quadrature's derivative would be taken again on every day.
        return super().path(params | {"falls": jnp.asarray(self._falls(params))}, data)

    def _falls(self, params: Mapping[str, Any]) -> Any:
        if "falls" in params:
            return params["falls"]
        return self.error_law.share_of_falls(params) if self.asymmetric else 0.5

    def guess(self, data: Data) -> PartialParams:
        found, level = self._guess_and_level(data)
        found |= {"omega": 0.1 * jnp.exp(level), "alpha": 0.1, "asymmetry": 0.0, "gamma": 0.8}
        if data.log_realized is not None and data.measured is not None:
            xi = jnp.sum(data.log_realized) / jnp.sum(data.measured, dtype=level.dtype) - level
            found |= {"alpha": 0.03, "gamma": 0.7, "delta": 0.2, "xi": xi + 0.3, "sigma_u": 0.6}
        return found

    def check(self) -> None:
        arguments.check_choice("asymmetric", self.asymmetric, (False, True))
        arguments.check_choice("realized", self.realized, (False, True))
        super().check()

    def check_params(self, params: Given) -> None:
        extra, gamma = np.asarray(params.get("asymmetry", 0)), params.get("gamma", 0)
        alpha = np.asarray(params.get("alpha", np.maximum(-extra, 0)))
        if "alpha" in params and "asymmetry" in params and alpha + extra <= 0:
            raise ValueError("alpha and asymmetry must add up to more than 0.")
        if self.asymmetric and "asymmetry" not in params:
            extra = -alpha  # the least that it may be
        falls = 0.5
        if self.error_law.is_skewed:  # a share that is yet unknown may be anything
            known = self.error_law.parameters().keys() <= params.keys()
            with jax.ensure_compile_time_eval():
                falls = float(self._falls(params)) if known else float(extra < 0)
        if alpha + extra * falls + gamma + params.get("delta", 0) >= 1:
            share = "half" if falls == 0.5 else f"{falls:.3g}"
            terms = f"alpha, {share} of asymmetry," if self.asymmetric else "alpha"
            raise ValueError(
                f"{terms}{' delta' * self.realized} and gamma must add up to less than 1."
            )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EGARCH(_InMean):
    """The exponential GARCH model of Nelson (1991).

        y_t = m_t + exp(h_t/2) ε_t        h_{t+1} = ω + γ h_t + α ε_t + δ(|ε_t| − √(2/π))

    √(2/π) is the mean of a normal |ε_t|, and stays for other errors, as in the arch package. A
    missing day adds nothing to ω + γ h_t.

    Args:
        errors: The law of ε_t, which has unit variance. "t" adds `nu`, "skew_t" adds `nu` and
            `skew`, and "johnson" adds `tail` and `skew`, as for `SV`.
        constant: Put a constant in m_t, as `coef`.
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
        } | self._optional_parameters()

    def initial(self, params: Params) -> Certain:
        return self._first(params["omega"] / (1 - params["gamma"]))

    def transition(self, params: Params, h: State, data: Data) -> Certain:
        shock = gaussian(self._mean(params, h), h).standardise(data.y)
        news = params["alpha"] * shock + params["delta"] * (jnp.abs(shock) - (2 / math.pi) ** 0.5)
        return Certain(params["omega"] + params["gamma"] * h + jnp.where(data.observed, news, 0))

    def guess(self, data: Data) -> PartialParams:
        found, level = self._guess_and_level(data)
        return found | {"omega": 0.1 * level, "alpha": 0.0, "gamma": 0.9, "delta": 0.1}

    def convergence_advice(self, draws: Mapping[str, np.ndarray]) -> str | None:
        if (share := np.mean(draws["delta"] < 0)) < UNSTABLE_SHARE:
            return None
        return (
            f"delta is negative in {share:.0%} of the draws. There the recursion may amplify its "
            "errors instead of forgetting them (it is not invertible), and the likelihood is too "
            "rough to sample. Keep it positive with priors={'delta': HalfNormal(1)}."
        )
