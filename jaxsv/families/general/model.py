"""The general linear state of Omori, Chib, Shephard and Nakajima (2007, section 5.1)."""

import abc
from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models import arguments
from jaxsv.models.abilities.linear_form import ConditionallyLinear, System
from jaxsv.models.data import Data, State
from jaxsv.models.distributions import Gaussian, correlated, gaussian
from jaxsv.models.parameters.space import Given, Params, PartialParams
from jaxsv.models.pytree import altered
from jaxsv.numerics.matrices import small
from jaxsv.numerics.precision import is_traced
from jaxsv.numerics.pytrees import Numbers, Scalar, select

SINGULAR = 1e-6  # a correlation matrix's least eigenvalue, below which float32 cannot tell


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GeneralSV(ConditionallyLinear):
    """Stochastic volatility with any linear state. A subclass states it by its matrices.

        y_t = exp(h_t/2) ε_t       h_t = offset_t + z_t'α_t
        α_{t+1} = b_t + T_t α_t + η_t       var(η_t) = Ω_t       cov(η_t, ε_t) = σ_t

    The subclass sets `states` and writes `parameters` and `system`. The state α_t is what paths
    hold. Unless `initial` is written too, α_1 has the stationary law of the system at w = 0. The
    covariance of (ε_t, η_t) must be positive definite.

    Examples:
        >>> from jaxsv.models import Interval, Parameter, System
        >>> class Plain(jaxsv.GeneralSV):
        ...     def parameters(self):
        ...         return {"phi": Parameter(Interval(-1, 1), jaxsv.priors.SignedBeta(20, 1.5))}
        ...     def system(self, params, w):
        ...         return System(z=1, b=0, T=params["phi"], covariance=0.09)
        >>> jaxsv.simulate(key, Plain(), {"phi": 0.9}, n=200).h.shape
        (200,)
    """

    states: ClassVar[int] = 1

    w_moves_state = True
    _w_columns: ClassVar[int] = 0

    @abc.abstractmethod
    def system(self, params: Params, w: Float[Array, " m"]) -> System:
        """State one day's matrices.

        Args:
            params: A value for each of the model's parameters, by name.
            w: That day's row of `w`, which is empty if the fit has none.

        Returns:
            A `System`.
        """

    def initial(self, params: Params) -> Gaussian:
        _, b, slope, covariance, *_ = self._matrices(params, None)
        if not self.state_shape:
            return correlated(b / (1 - slope), covariance / (1 - slope**2))
        identity = jnp.eye(self.states, dtype=b.dtype)
        moves = jnp.kron(identity, identity) - jnp.kron(slope, slope)
        stationary = jnp.linalg.solve(moves, covariance.ravel()).reshape(slope.shape)
        return correlated(jnp.linalg.solve(identity - slope, b), stationary)

    def observation(self, params: Params, h: State, data: Data) -> Gaussian:
        return gaussian(jnp.zeros_like(data.y), self.log_variance_on(params, h, data.w))

    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        return self.shocked(params, h, self.observation(params, h, data).standardise(data.y), data)

    def shocked(self, params: Params, h: State, shock: Array, data: Data) -> Gaussian:
        _, b, slope, covariance, leverage, _ = self._matrices(params, data.w)
        mean = b + small.dot(slope, h)
        tied = correlated(mean + leverage * shock, covariance - small.outer(leverage, leverage))
        return select(data.observed, tied, correlated(mean, covariance))

    def log_variance_on(self, params: Params, h: State, w: Array | None) -> Scalar:
        z, *_, offset = self._matrices(params, w)
        return offset + small.dot(z, h)

    def offset_in_states(self, params: Params, w: Array | None) -> State:
        z, *_, offset = self._matrices(params, w)
        return offset * z / jnp.maximum(small.dot(z, z), jnp.finfo(z.dtype).tiny)

    def state_log_variance(self, params: Params, h: State, w: Array | None) -> Scalar:
        return self.log_variance_on(params, h, w)

    def residual(self, params: Params, data: Data) -> tuple[Array, None, Array]:
        return data.y, None, jnp.zeros_like(data.y)

    def nonlinearity(self) -> None:
        return None

    @property
    def has_leverage(self) -> bool:
        return True

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (self.states,) if self.states > 1 else ()

    @property
    def w_columns(self) -> int:
        """The columns of `w`, for a parameter's shape. It is zero until the model has its data."""
        return self._w_columns

    def with_w(self, count: int) -> Self:
        return self if count == self.w_columns else altered(self, _w_columns=count)

    def guess(self, data: Data) -> PartialParams:
        size = 1.25 * jnp.sum(jnp.abs(data.y)) / jnp.sum(data.observed, dtype=data.y.dtype)
        return {self.level: 2 * jnp.log(size)} if self.level else {}

    def volatility(self, h: Numbers) -> Array:
        raise ValueError("The volatility needs z_t as well as the state. See Fit.volatility.")

    def check(self) -> None:
        arguments.as_count("states", self.states, 1)  # a prior's shape may wait for w

    def check_data(self, data: Data) -> None:
        """At arbitrary parameters, since an Ω that lacks a shock is singular at any of them."""
        space = self.space()
        with jax.ensure_compile_time_eval():
            params = space.constrain(jnp.linspace(0.05, 0.1, space.size, dtype=data.y.dtype))[0]
            self._check_at(params, None if data.w is None else data.w[0])

    def check_params(self, params: Given) -> None:
        if not self.w_columns:
            with jax.ensure_compile_time_eval():
                self._check_at({k: jnp.asarray(v, float) for k, v in params.items()}, None)

    def _check_at(self, params: Params, w: Array | None) -> None:
        *_, covariance, leverage, _ = self._matrices(params, w)
        if is_traced((covariance, leverage)):
            return
        cross = np.reshape(leverage, (-1, 1))
        joint = np.block([[1, cross.T], [cross, np.atleast_2d(covariance)]])
        sd = np.sqrt(np.abs(np.diag(joint)))
        if not (np.all(sd > 0) and np.linalg.eigvalsh(joint / np.outer(sd, sd))[0] > SINGULAR):
            raise ValueError(
                f"In {self}, the covariance of (ε_t, η_t) is not positive definite. Every state "
                "needs a shock of its own: put a constant in b or the offset, and share an "
                "autoregression's shock among its lags, as the manual's AR(2) does."
            )
        if not is_traced(first := self.initial(params)) and not np.isfinite(first.log_sd):
            raise ValueError(f"At w = 0 the state of {self} is not stationary. Write `initial`.")

    def _matrices(self, params: Params, w: Array | None) -> tuple[Array, ...]:
        """Those of `system`, as arrays of the state's shape."""
        dtype = jnp.result_type(*params.values())
        given = self.system(params, jnp.zeros(self.w_columns, dtype) if w is None else w)
        found = []
        for name, value, rank in zip(System._fields, given, (1, 1, 2, 2, 1, 0), strict=True):
            array, shape = jnp.asarray(value, dtype), (self.states,) * rank
            if array.shape != shape and (array.ndim or (rank == 2 and self.state_shape)):
                raise ValueError(
                    f"With states = {self.states}, the system's {name} must have shape {shape}, "
                    f"not {array.shape}."
                )
            found.append(jnp.broadcast_to(array, shape).reshape(self.state_shape * rank))
        return tuple(found)
