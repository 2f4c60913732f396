"""What `MESV` and `MSV` share: correlated shocks, with cross leverage.

    y_t = exp(H_t/2) √λ_t ε_t      h_{t+1} = μ + φ ⊙ (h_t − μ) + η_t      (ε_t, η_t) ~ N(0, Σ)

A subclass says how the state h_t makes the symmetric matrix H_t, and what the priors are.
"""

import abc
import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsv.families.matrix_exponential import dynamics, whole_path
from jaxsv.families.matrix_exponential.log_covariance import LogCovariance
from jaxsv.models import arguments
from jaxsv.models.abilities.panel import pair_names, rough_covariance, seen_in
from jaxsv.models.contract import PathTerms, check_same_equations
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import Gaussian, MaskedNormal, correlated, only_seen
from jaxsv.models.parameters.correlation_supports import BeyondLeverage, Leverage
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.sizes import Vector, levels, series_sizes
from jaxsv.models.parameters.space import Given, Parameter, ParameterSpace, Params, PartialParams
from jaxsv.numerics.matrices import correlations, dense
from jaxsv.numerics.over_time.steady import autoregression_blocks
from jaxsv.numerics.symmetric import matmul
from jaxsv.priors import Fixed, Gamma, HalfNormal, Normal, NormalWishart, Prior, SignedBeta, Wishart
from jaxsv.priors.shocks import FreeLevels
from jaxsv.priors.table import Elementwise

PAPER_ASSETS = 3  # the most for which Ishihara, Omori and Asai state their priors


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Multivariate(LogCovariance):
    """The parameters are `mu`, `phi`, and Σ in the parts that `matrices.correlations` describes."""

    unit: float | None = None

    @abc.abstractmethod
    def paper_prior(self) -> Wishart | NormalWishart:
        """Build the prior of Ishihara, Omori and Asai (2014) for the shocks' covariance Σ.

        Returns:
            A joint prior, with as many degrees of freedom as its matrix has rows.
        """

    @abc.abstractmethod
    def shock_prior(self) -> Wishart | NormalWishart | FreeLevels:
        """Build the default prior for the shocks' covariance Σ.

        Returns:
            A joint prior: `paper_prior` for up to three assets, and one adapted from it for more.
        """

    @abc.abstractmethod
    def matching(self, covariance: Float[Array, "p p"]) -> Params:
        """The parameters that give y_t this covariance when h_t is at its mean."""

    def parameters(self) -> dict[str, Parameter]:
        p = self.p
        (q,) = self.state_shape
        persistence = self._by_cell(SignedBeta(20, 1.5), SignedBeta(8.25, 2.75))
        offered = {
            "mu": Parameter(Interval(), self._level_prior(), (q,)),
            "phi": Parameter(Interval(-1, 1), persistence, (q,)),
            "sigma": Parameter(Interval(0), HalfNormal(1), (q,)),
            "rho": Parameter(Leverage(), SignedBeta(4, 4), (p, q)),
            "corr": Parameter(BeyondLeverage(), SignedBeta(1, 1), (math.comb(q, 2),)),
            **self._more_parameters(),
        }
        if self.has_scales:
            offered["nu"] = Parameter(Interval(2), Gamma(0.001, 0.001))
        return {name: parameter for name, parameter in offered.items() if parameter.shape != (0,)}

    @property
    def has_path_forms(self) -> bool:
        return True

    def initial(self, params: Params) -> Gaussian:
        shocks = dynamics.shock_covariance(params)
        root = dense.inverse_root(dynamics.stationary_covariance(params["phi"], shocks))
        return Gaussian(params["mu"], dense.log_sd(root), root)

    def observation(self, params: Params, h: State, data: Data) -> MaskedNormal:
        covariance = self.covariance(params, h) * jnp.exp(self.log_scale(params, data.noise))
        return MaskedNormal(covariance, seen_in(data))

    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        shocks = correlations.assemble(params)
        seen = seen_in(data)
        p = self.p
        cross = matmul(self.root(h), shocks[:p, p:]) * seen[:, None]
        gain = jnp.linalg.solve(only_seen(self.covariance(params, h), seen), cross).T
        news = matmul(gain, data.y) * jnp.exp(-self.log_scale(params, data.noise) / 2)
        mean = dynamics.expected_state(params, h) + news
        return correlated(mean, shocks[p:, p:] - matmul(gain, cross))

    def marginal_transition(self, params: Params, h: State, data: Data) -> Gaussian:
        return correlated(dynamics.expected_state(params, h), dynamics.shock_covariance(params))

    def path_terms(self, params: Params, data: Data, h: Path) -> PathTerms:
        return whole_path.summarise(self, params, data, h.T).terms

    def path_information(self, params: Params, data: Data, h: Path) -> tuple[Array, Array]:
        own, below = whole_path.information(self, params, data, h)
        weight = correlated(params["mu"], dynamics.shock_covariance(params)).precision
        prior = autoregression_blocks(params["phi"], weight, self.initial(params).precision, len(h))
        return own + prior[0], below + prior[1]

    def for_params(self, params: Given) -> Self:
        if self.assets is not None:
            return self
        if np.ndim(params.get("rho", 0)) != 2:
            raise ValueError("params needs rho, with a row for each asset and a column a state.")
        return dataclasses.replace(self, assets=np.shape(params["rho"])[0])

    @property
    def asset_sizes(self) -> Vector:
        """What the default priors take for each asset's typical standard deviation."""
        return (
            series_sizes(self.data_sizes, self.p)
            if self.unit is None
            else np.full(self.p, float(self.unit))
        )

    def guess(self, data: Data) -> PartialParams:
        own = np.isin(np.arange(self.state_shape[0]), self.diagonal)
        start: PartialParams = {
            "phi": np.where(own, 0.95, 0.85),
            "sigma": np.where(own, 0.2, 0.1),
            "nu": 12.0,
        }
        return start | {"rho": 0.0, "corr": 0.0} | self.matching(rough_covariance(data))

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        states = [series[i] + (i != j) * f":{series[j]}" for i, j in self.cells(self.p)]
        named = {
            "rho": [series, states],
            "corr": [pair_names(states)],
            "return_corr": [pair_names(series)],
        }
        named |= {name: [states] for name in ("mu", "phi", "sigma")}
        return {name: named[name] for name in self.parameters() if name in named}

    def tables(self, rows: list[str]) -> dict[str, Bool[np.ndarray, " rows"]]:
        """Those of Ishihara, Omori and Asai (2014)."""
        names = np.array([row.partition("[")[0] for row in rows])
        cells = np.zeros((self.p, *self.state_shape), bool)
        cells[np.arange(self.p), self.diagonal] = True
        own = names == "rho"
        own[own] = cells.ravel()
        return {
            "dynamics": ~np.isin(names, ["rho", "sigma", "corr", "return_corr"]),
            "leverage": own,
            "cross leverage": (names == "rho") & ~own,
            "standard deviations": names == "sigma",
            "volatility correlations": names == "corr",
            "return correlations": names == "return_corr",
        }

    def too_large(self) -> str:
        q = self.state_shape[0]
        return (
            f"it would have {q:,} states a day and over {q * (q + 2 * self.p + 5) // 2:,} "
            "parameters, and the sampler's memory grows with the square of that number"
        )

    def check(self) -> None:
        arguments.check_choice("errors", self.errors, ("normal", "t"))
        if self.unit is not None and not 0 < self.unit < math.inf:
            raise ValueError(f"unit must be a positive number, not {self.unit!r}.")
        super().check()
        check_same_equations(self, Multivariate)
        if self.assets is None:
            return
        priors = {name: parameter.prior for name, parameter in self.space().parameters.items()}
        parts = [name for name in ("rho", "corr", "return_corr") if name in priors]
        if all(isinstance(priors[name], Fixed) for name in parts):
            self.check_params(self.space().constrain(jnp.zeros(self.space().size))[0])

    def check_params(self, params: Given) -> None:
        with jax.ensure_compile_time_eval():
            shocks = correlations.assemble({k: jnp.asarray(v) for k, v in params.items()})
        if not isinstance(shocks, jax.core.Tracer) and np.linalg.eigvalsh(shocks)[0] <= 0:
            raise ValueError("Together, the correlations must make a positive definite matrix.")

    def space(self) -> ParameterSpace:
        joint = self.shock_prior()
        default = {joint.names: joint} if self.has_default_shock_prior else {}
        return ParameterSpace(self.parameters(), default | dict(self.priors))

    @property
    def has_default_shock_prior(self) -> bool:
        """A prior for any part of Σ sets the default joint prior aside."""
        return set(self.shock_prior().names).isdisjoint(self.priors_given())

    def _more_parameters(self) -> dict[str, Parameter]:
        return {}

    def _level_prior(self) -> Normal:
        centres = levels(self.asset_sizes)
        on_diagonal = np.eye(*self.state_shape, dtype=centres.dtype)[:, self.diagonal]
        return Normal((on_diagonal * centres).sum(1), 5**0.5)

    def _by_cell(self, on_diagonal: Prior, elsewhere: Prior) -> Prior:
        return Elementwise(
            tuple(on_diagonal if i == j else elsewhere for i, j in self.cells(self.p))
        )
