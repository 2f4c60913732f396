"""Factor stochastic volatility, after Pitt and Shephard (1999), for hundreds of assets."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsv.families.factor import collapsed, zero_loadings
from jaxsv.families.factor.distributions import DiagonalNormal, LeverageTransition, Returns
from jaxsv.families.factor.dynamics import dynamics_of
from jaxsv.models import arguments
from jaxsv.models.abilities.means import COEFFICIENT_SD
from jaxsv.models.abilities.panel import Panel, resized
from jaxsv.models.contract import PathTerms, check_same_equations
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import LOG_TWO_PI
from jaxsv.models.errors.law import ErrorLaw
from jaxsv.models.errors.laws import LAWS
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.sizes import levels, series_sizes
from jaxsv.models.parameters.space import Given, Parameter, Params, check_names
from jaxsv.numerics.matrices import stacked
from jaxsv.numerics.precision import is_traced, library_of
from jaxsv.numerics.pytrees import Numbers, on_device
from jaxsv.priors import HalfNormal, Normal, NormalGamma, Prior, SignedBeta
from jaxsv.priors.shrinkage import ColumnCauchy

MAX_FACTORS = 20


class _WholeLine(Interval):
    narrows = False


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FactorSV(Panel[DiagonalNormal | LeverageTransition]):
    """Factor stochastic volatility: k factors and p assets, each with a volatility of its own.

        y_t = c + √λ_t (Λ f_t + e_t)    f_jt = exp(h_{p+j,t}/2) ε_{p+j,t}    e_it = exp(h_it/2) ε_it

    Each of the p + k log variances is an autoregression, assets first, and the factors' have mean
    zero. The parameters are `loadings` (p, k), `mu` (p,), and `phi` and `sigma` (p + k,).

    Args:
        factors: k, which is at most 20 and less than p.
        leverage: Each series' own shock moves its own next volatility. It adds `rho` (p + k,).
        errors: "normal", or "t". Then all of a day's shocks share one scale λ_t, so that y_t is a
            multivariate t with the same covariance. It adds `nu`.
        constant: Give each asset a mean c, which is otherwise zero. It adds `constant` (p,).
        shrinkage: The shape of a `NormalGamma` default prior for the loadings, such as 0.5.
        zero_loadings: Those held at zero: "upper", for all above the diagonal; pairs of an asset's
            name or position and a factor's number, from 0; or a boolean table, assets by factors.
        priors: By name. The loadings' is a prior for each of them alone.
        assets: At most 500. It is read from the data if not given.

    Examples:
        >>> jaxsv.FactorSV(factors=2, assets=10).parameters()["loadings"].shape
        (10, 2)
    """

    factors: int
    leverage: bool = False
    errors: Literal["normal", "t"] = "normal"
    shrinkage: float | None = None
    zero_loadings: Any = ()
    constant: bool = False

    max_assets = 500
    wide_from = 100
    no_likelihood = (
        "filters and quadratures fail with so many states. Compare models by their backtests' "
        "log scores"
    )

    def __post_init__(self) -> None:
        factors = arguments.as_count("factors", self.factors, 1, MAX_FACTORS)
        vars(self).update(
            factors=factors, zero_loadings=zero_loadings.as_cells(self.zero_loadings, factors)
        )
        super().__post_init__()

    def parameters(self) -> dict[str, Parameter]:
        sizes, each = series_sizes(self.data_sizes, self.p), self.state_shape
        sd = sizes[:, None] * np.ones(self.factors, sizes.dtype)
        loading: Prior = ColumnCauchy(sd / 10, self.free.astype(sd.dtype))
        if self.shrinkage is not None:
            loading = NormalGamma(self.shrinkage, sd / 2)
        # A factor's volatility is more persistent than an asset's own, and forecasts gain by it.
        persistence = SignedBeta(*np.repeat([[10, 20], [3, 1.5]], [self.p, self.factors], axis=1))
        offered = {
            "loadings": Parameter(_WholeLine(), loading, sd.shape),
            "mu": Parameter(_WholeLine(), Normal(levels(sizes), 10), sizes.shape),
            "phi": Parameter(Interval(-1, 1), persistence, each),
            "sigma": Parameter(Interval(0), HalfNormal(1), each),
        }
        if self.leverage:
            offered["rho"] = Parameter(Interval(-1, 1), SignedBeta(4, 4), each)
        offered |= self.error_law.parameters()
        if self.constant:
            offered["constant"] = Parameter(
                _WholeLine(), Normal(0, COEFFICIENT_SD * sizes), (self.p,)
            )
        return offered

    def initial(self, params: Params) -> DiagonalNormal:
        dynamics = dynamics_of(params)
        return DiagonalNormal(dynamics.level, jnp.sqrt(dynamics.stationary_variance))

    def observation(self, params: Params, h: State, data: Data) -> Returns:
        return Returns(params, h, data)

    def transition(
        self, params: Params, h: State, data: Data
    ) -> DiagonalNormal | LeverageTransition:
        if self.leverage:
            return LeverageTransition(Returns(params, h, data))
        return self.marginal_transition(params, h, data)

    def marginal_transition(self, params: Params, h: State, data: Data) -> DiagonalNormal:
        return DiagonalNormal(dynamics_of(params).mean(h), params["sigma"])

    def observation_given_next(self, params: Params, h: State, later: State, data: Data) -> Returns:
        law, dynamics = Returns(params, h, data), dynamics_of(params)
        if dynamics.rho is None:
            return law
        shocks = dynamics.rho * (later - dynamics.mean(h)) / dynamics.sigma
        own, common = jnp.split(jnp.exp((h + law.log_scale) / 2) * shocks, [self.p])
        centre = law.centre + own + params["loadings"] @ common
        return Returns({**params, "constant": centre}, h + jnp.log1p(-(dynamics.rho**2)), data)

    def path_terms(self, params: Params, data: Data, h: Path) -> PathTerms:
        days = collapsed.days_of(collapsed.centred(data, params), self.factors)
        sites = collapsed.sites_of(params, h.T, days)
        rows = collapsed.rows_of(params["loadings"])
        squares = collapsed.Likelihood(sites, days, self.factors)(rows)
        moves = (dynamics_of(params).shocks(h.T) ** 2 + LOG_TWO_PI).sum(0) / 2
        moves = jnp.where(days.has_next, moves + jnp.log(params["sigma"]).sum(), 0)

        def terms(noise: Array | None) -> Array:
            if noise is None:
                return squares.log_density(params.get("nu")) - moves
            mixing = self.mixing(params)
            scale = jnp.exp(mixing.log_scale(noise))
            return squares.given_scale(scale) + mixing.log_prob(noise) - moves

        return terms

    def covariance(self, params: Params, h: Float[Array, "m *stack"]) -> Float[Array, "p p *stack"]:
        own, common = jnp.split(jnp.exp(h), [self.p])
        products = params["loadings"][:, None] * params["loadings"]
        identity = stacked.trailing(jnp.eye(self.p, dtype=h.dtype), h)
        return stacked.apply(products, common) + identity * own

    def variances(
        self, params: Mapping[str, Numbers], h: Float[Numbers, "*stack m"]
    ) -> Float[Array, "*stack p"]:
        """The covariances' diagonals. Draws of the loadings go with the first axis of `h`."""
        values, loadings = h.__array_namespace__().exp(h), params["loadings"]
        return values[..., : self.p] + values[..., self.p :] @ (loadings**2).swapaxes(-1, -2)

    def stated_variances(self, params: Params, h: State) -> Float[Array, " p"]:
        return self.variances(params, h)

    def mean_covariance(
        self, loadings: Float[Numbers, "draws p k"], variances: Float[Numbers, "draws days m"]
    ) -> Float[Array, "days p p"]:
        """Each day's covariance averaged over the draws, given `variances` = exp(h)."""
        xp, columns = library_of(loadings, variances), loadings.swapaxes(0, 1).reshape(self.p, -1)
        common = variances[..., self.p :].swapaxes(0, 1).reshape(variances.shape[1], 1, -1)
        own = variances[..., : self.p].mean(0)[..., None] * xp.eye(self.p, dtype=common.dtype)
        return (columns * common) @ columns.T / len(loadings) + own

    def tables(self, rows: list[str]) -> dict[str, Bool[np.ndarray, " rows"]]:
        names = (f"{a}[{b}]" for a in ("phi", "sigma", "rho") for b in self.factor_names)
        shared = np.isin(rows, ["nu", *names])
        loadings = np.array([row.startswith("loadings") for row in rows])
        return {"loadings": loadings, "assets": ~loadings & ~shared, "factors": shared}

    def volatility(self, h: Numbers) -> Array:
        raise ValueError("The volatility needs the loadings too. See Fit.volatility.")

    @property
    def error_law(self) -> ErrorLaw:
        return LAWS[self.errors]

    @property
    def needs_scales(self) -> bool:
        return False

    @property
    def has_path_forms(self) -> bool:
        return True

    @property
    def has_mean(self) -> bool:
        return self.constant

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (self.p + self.factors,)

    @property
    def free(self) -> Bool[np.ndarray, "p k"]:
        """The loadings that are not held at zero."""
        return zero_loadings.free_loadings(self.zero_loadings, self.p, self.factors)

    @property
    def factor_names(self) -> list[str]:
        return [f"factor {index}" for index in range(self.factors)]

    def prepare(self, y: Numbers, x: Numbers | None = None) -> Data:
        seen, nothing = ~library_of(y).isnan(y), np.zeros((len(y), 0), y.dtype)
        known = library_of(y).where(seen, y, 0)
        return on_device(Data(known, seen.any(axis=1), jnp.asarray(nothing), seen=seen))

    def for_names(self, names: Sequence[Hashable]) -> Self:
        cells = zero_loadings.by_position(self.zero_loadings, names)
        return dataclasses.replace(self, zero_loadings=cells)

    def for_params(self, params: Given) -> Self:
        if self.assets is not None:
            return self
        if np.ndim(params.get("loadings", 0)) != 2:
            raise ValueError("params needs loadings, with a row an asset and a column a factor.")
        return dataclasses.replace(self, assets=np.shape(params["loadings"])[0])

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        named = {"loadings": [series, self.factor_names], "mu": [series]}
        named |= {"constant": [series]} if self.constant else {}
        each = [name for name in ("phi", "sigma", "rho") if name in self.parameters()]
        return named | {name: [series + self.factor_names] for name in each}

    def too_large(self) -> str:
        return "a fit's paths and tables would outgrow an ordinary machine"

    def check(self) -> None:
        arguments.check_choice("errors", self.errors, ("normal", "t"))
        arguments.check_choice("leverage", self.leverage, (False, True))
        arguments.check_choice("constant", self.constant, (False, True))
        if self.shrinkage is not None:
            if isinstance(self.shrinkage, bool) or not 0 < self.shrinkage < math.inf:
                raise ValueError(f"shrinkage is a shape such as 0.5, not {self.shrinkage!r}.")
            if "loadings" in self.priors:
                raise ValueError("Give shrinkage or a prior for the loadings, and not both.")
        if any(isinstance(name, tuple) for name in self.priors):
            raise ValueError("FactorSV takes no joint prior: its series move independently.")
        if self.assets is None:
            small = dataclasses.replace(self, assets=self.factors + 1, priors={}, zero_loadings=())
            check_names(self.priors_given(), small.parameters(), "There is a prior for")
            return
        if arguments.as_count("assets", self.assets, 1) <= self.factors:
            raise ValueError(
                f"factors={self.factors} is too many for {self.assets} asset"
                f"{'s' * (self.assets > 1)}. There must be more assets than factors."
            )
        super().check()
        check_same_equations(self, FactorSV)

    def check_data(self, data: Data) -> None:
        self.check_params({"loadings": self.space().fixed.get("loadings", 0.0)})

    def check_params(self, params: Given) -> None:
        held, loadings = ~self.free, params["loadings"]
        if not is_traced(loadings) and np.any(np.asarray(loadings) * held):
            raise ValueError("The loadings that zero_loadings names must be zero.")


def for_assets(model: FactorSV, origins: Sequence[int | None]) -> Panel:
    """The model for other assets, in which each loading that is held at zero follows its asset."""
    cells = tuple((origins.index(old), j) for old, j in model.zero_loadings if old in origins)
    return resized(model, origins, zero_loadings=cells)
