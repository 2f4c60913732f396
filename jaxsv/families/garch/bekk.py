"""The diagonal BEKK model, a rival in Ishihara, Omori and Asai (2014, §5.3)."""

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models import arguments
from jaxsv.models.abilities.panel import Panel, pair_names, rough_covariance, seen_in
from jaxsv.models.abilities.recursive import Recursive
from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import LOG_TWO_PI, Certain, MaskedNormal, only_seen
from jaxsv.models.parameters.correlation_supports import Correlations
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.sizes import series_sizes
from jaxsv.models.parameters.space import Given, Parameter, Params, PartialParams
from jaxsv.models.parameters.stationary_supports import stationary_ranges
from jaxsv.numerics.matrices import correlations, stacked
from jaxsv.numerics.over_time import recurrences
from jaxsv.numerics.precision import is_traced
from jaxsv.numerics.symmetric import positions, unvech, vech
from jaxsv.priors import Gamma, SignedBeta

Square = Float[Array, "p p"]

LEVEL_STEPS = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BEKK(Recursive, Panel[Certain]):
    """The diagonal BEKK model of Engle and Kroner (1995), a multivariate GARCH.

        y_t ~ N(0, V_t)        V_{t+1} = W + aa' ⊙ y_t y_t' + bb' ⊙ V_t + cc' ⊙ y_t⁻ y_t⁻'

    y⁻ is min(y, 0). W has the diagonal `omega` and the correlations `omega_corr`, a lower triangle.
    The state is vech(V_t). V_1 is the long-run covariance, which needs a² + b² + c²/2 < 1.
    Among assets that are missing, expectations stand in for the products.

    Args:
        asymmetric: Add the term in `c`.
        assets: At most 10. It is read from the data if not given.
        priors: By name. By default all but `omega` are uniform over the stationary region.

    Examples:
        >>> model = jaxsv.BEKK(assets=2)
        >>> list(model.parameters())
        ['omega', 'omega_corr', 'a', 'b']
    """

    asymmetric: bool = False

    max_assets = 10

    def parameters(self) -> dict[str, Parameter]:
        shape = (self.p,)
        pairs = math.comb(self.p, 2)
        uniform = SignedBeta(1, 1)
        weights = {"a": 1, "c": 0.5, "b": 1} if self.asymmetric else {"a": 1.0, "b": 1}
        supports = stationary_ranges(weights, 2, self.priors)
        rate = 0.1 if self.data_sizes is None else 0.1 / series_sizes(self.data_sizes) ** 2
        offered = [
            (True, "omega", Parameter(Interval(0), Gamma(0.1, rate), shape)),
            (pairs, "omega_corr", Parameter(Correlations(), uniform, (pairs,))),
            *((True, name, Parameter(supports[name], uniform, shape)) for name in sorted(weights)),
        ]
        return {name: parameter for wanted, name, parameter in offered if wanted}

    def initial(self, params: Params) -> Certain:
        return Certain(vech(self._long_run(params)[0]))

    def observation(self, params: Params, h: State, data: Data) -> MaskedNormal:
        return MaskedNormal(unvech(h), seen_in(data))

    def transition(self, params: Params, h: State, data: Data) -> Certain:
        slope, news = self._recursion(params, data)
        return Certain(slope * h + news)

    def path(self, params: Params, data: Data) -> Path:
        steps = jax.vmap(self._recursion, (None, 0))(params, data)
        each = jax.vmap(partial(recurrences.affine, before=True), -1, -1)
        return each(*steps, self.initial(params).mean)

    def log_densities(self, params: Params, data: Data, h: Path) -> Float[Array, " n"]:
        y, seen = data.y.T, seen_in(data).T
        rest, log_det = stacked.border(only_seen(self.covariance(params, h.T), seen), y[:, None])
        return -(rest[0, 0] + log_det + LOG_TWO_PI * seen.sum(0, dtype=h.dtype)) / 2

    def covariance(self, params: Params, h: Float[Array, "q *stack"]) -> Float[Array, "p p *stack"]:
        return h[positions(self.p)]

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (math.comb(self.p + 1, 2),)

    def for_params(self, params: Given) -> Self:
        return (
            self if self.assets else dataclasses.replace(self, assets=np.size(params.get("a", 0)))
        )

    def guess(self, data: Data) -> PartialParams:
        covariance = rough_covariance(data)
        among = correlations.take_apart(covariance, self.p)["return_corr"]
        return {
            "omega": 0.05 * jnp.diag(covariance),
            "omega_corr": among,
            "a": 0.25,
            "b": 0.93,
            "c": 0.2,
        }

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        return {
            name: [pair_names(series) if name == "omega_corr" else series]
            for name in self.parameters()
        }

    def too_large(self) -> str:
        return "every day's covariance would need a factorisation too large for NUTS to afford"

    def check(self) -> None:
        arguments.check_choice("asymmetric", self.asymmetric, (False, True))
        Panel.check(self)
        if self.assets and not is_traced(fixed := self.space().fixed):
            self.check_params(fixed)

    def check_params(self, params: Given) -> None:
        a, b, c = (np.square(params.get(name, 0)) for name in "abc")
        if np.any(a + b + c / 2 >= 1):
            raise ValueError("For each asset, a² + b² + c²/2 must be less than 1.")

    def _weights(self, params: Params) -> tuple[Square, Square, Square, Square]:
        sd = jnp.sqrt(params["omega"])
        w = correlations.block(params.get("omega_corr"), self.p, sd) * jnp.outer(sd, sd)
        a, b, c = (jnp.outer(v, v) for v in (params.get(name, 0 * sd) for name in "abc"))
        return w, a, b, c

    def _recursion(self, params: Params, data: Data) -> tuple[State, State]:
        w, a, b, c = self._weights(params)
        absent = ~seen_in(data)
        falls = jnp.minimum(data.y, 0)
        unseen = jnp.outer(absent, absent)
        expected = jnp.where(unseen, self._long_run(params)[1], 0)
        news = w + a * jnp.outer(data.y, data.y) + c * (jnp.outer(falls, falls) + expected)
        return vech(b + jnp.where(unseen, a, 0)), vech(news)

    def _long_run(self, params: Params) -> tuple[Square, Square]:
        """Ω = W + (aa' + bb') ⊙ Ω + cc' ⊙ N by Newton steps, and N = E(y⁻y⁻') under N(0, Ω)."""
        (w, a, b, c), own = self._weights(params), np.eye(self.p, dtype=bool)
        if not self.asymmetric:
            return w / (1 - a - b), 0 * w
        sd = jnp.sqrt(jnp.diag(w / (1 - a - b - c / 2)))
        scale = jnp.outer(sd, sd)

        def falls(rho: Square) -> tuple[Square, Square]:
            """E(y⁻y⁻') for unit variances and this correlation, and its derivative."""
            both = 0.25 + jnp.arcsin(rho) / (2 * math.pi)
            return both * rho + jnp.sqrt(1 - rho**2) / (2 * math.pi), both

        def improve(_: object, rho: Square) -> Square:
            (value, slope), rest = falls(rho), 1 - a - b
            moved = rho - (rest * rho - c * value - w / scale) / (rest - c * slope)
            return jnp.where(own, 0, jnp.clip(moved, -1 + 1e-6, 1 - 1e-6))

        rho = jax.lax.fori_loop(0, LEVEL_STEPS, improve, 0 * w)
        return scale * jnp.where(own, 1, rho), scale * jnp.where(own, 0.5, falls(rho)[0])
