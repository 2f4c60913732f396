"""The interface between a model's mathematics and every algorithm."""

import abc
from dataclasses import dataclass, field, fields
from typing import ClassVar, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsv.models.distributions import Distribution, Gaussian
from jaxsv.models.parameters.sizes import Sizes, TracedSizes
from jaxsv.models.parameters.space import Given, Parameter, ParameterSpace, Params, Rough
from jaxsv.models.pytree import ByContent
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Numbers, on_device
from jaxsv.priors.table import Priors, PriorTable
from jaxsv.runtime.fingerprints import fingerprint

State = Float[Array, "*r"]
Path = Float[Array, "n *r"]
# The first step of each stretch, and the assets that are absent for it; none without a long gap.
Spells = tuple[tuple[int, tuple[int, ...]], ...]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Gaps:
    """A bound on the number of steps that lack an asset, or None if the data are traced."""

    most: int | None
    widest: int | None = None  # on the assets that a step lacks, if it has any
    spells: Spells = ()

    @classmethod
    def for_count(cls, count: int, length: int, widest: int | None, spells: Spells) -> Self:
        """Rounded up, so that a few more gaps compile nothing."""
        most = count and min(length, max(32, 1 << (count - 1).bit_length()))
        return cls(most, widest and 1 << (widest - 1).bit_length(), spells)


class Data(NamedTuple):
    """What is given at one time step or, with a leading axis, at all of them.

    `y` is zero on a missing step, and `observed` tells that apart. `x` holds the lags of y, latest
    first, and then the regressors. `w` is None unless the fit was given some.
    """

    y: Float[Array, "..."]  # never NaN, so that derivatives stay finite
    observed: Bool[Array, "*n"]
    x: Float[Array, "*n k"]
    noise: Float[Array, "*n"] | None = None  # stands for λ_t where an algorithm conditions on it
    seen: Bool[Array, "*n p"] | None = None  # which assets were observed, if there are several
    gaps: Gaps | None = None
    ahead: Int[Array, "*n"] | None = None  # how many steps follow, if there is inert padding
    w: Float[Array, "*n m"] | None = None  # regressors of the volatility
    log_realized: Float[Array, "*n"] | None = None  # zero where it is missing
    measured: Bool[Array, "*n"] | None = None  # whether it is there


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model(ByContent, abc.ABC):
    """A state space model with a Gaussian transition given the state and the observation.

    Each method describes one time step. A model is immutable and hashable, and is a pytree with
    no leaves, so it passes through `jit` and `vmap` as it is. Two are equal if their code and all
    of their attributes are.
    """

    priors: Priors = field(default_factory=PriorTable)

    # The parameter about which the state moves, if any. Naming it helps samplers.
    level: ClassVar[str | None] = None

    # Whether w moves the state, and so must be known on days with no observation too.
    w_moves_state: ClassVar[bool] = False

    # What the default priors are scaled to. `fit` sets it.
    _data_sizes: ClassVar[Sizes | TracedSizes | None] = None

    def __eq__(self, other: object) -> bool:
        return self is other or (
            type(other) is type(self) and fingerprint(self) == fingerprint(other)
        )

    def __hash__(self) -> int:
        return hash((type(self), self.priors))

    def __post_init__(self) -> None:
        if not isinstance(self.priors, PriorTable):
            object.__setattr__(self, "priors", PriorTable(self.priors))
        self.check()

    def __repr__(self) -> str:
        options = sorted(fields(self), key=lambda option: option.name == "priors")
        values = ((option, getattr(self, option.name)) for option in options)
        chosen = (f"{o.name}={v!r}" for o, v in values if v != o.default and v != PriorTable())
        return f"{type(self).__name__}({', '.join(chosen)})"

    @abc.abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """The parameters by name, with their default priors."""

    @abc.abstractmethod
    def initial(self, params: Params) -> Gaussian:
        """The distribution of the first state."""

    @abc.abstractmethod
    def observation(self, params: Params, h: State, data: Data) -> Distribution:
        """The distribution of y_t given the state h_t."""

    @abc.abstractmethod
    def transition(self, params: Params, h: State, data: Data) -> Gaussian:
        """The distribution of h_{t+1} given h_t and y_t, which may be missing."""

    def blind_transition(self, params: Params, h: State, data: Data) -> Gaussian:
        """`transition`, were y_t missing."""
        return self.transition(params, h, jax.tree.map(jnp.zeros_like, data)._replace(w=data.w))

    @property
    def observation_shape(self) -> tuple[int, ...]:
        """() for one series, or (p,)."""
        return ()

    @property
    def state_shape(self) -> tuple[int, ...]:
        """() for a scalar state, or (r,)."""
        return ()

    @property
    def lags(self) -> int:
        """How many past observations lead `data.x`."""
        return 0

    @property
    def regression_size(self) -> int:
        """The size of any regression in the mean: on the columns of `data.x`, and a constant."""
        return 0

    @property
    def w_columns(self) -> int:
        return 0

    @property
    def has_realized(self) -> bool:
        """Whether a realized variance is observed too. See `abilities.realized`."""
        return False

    @property
    def has_mean(self) -> bool:
        """Whether y has a mean to estimate, and so need not look like returns."""
        return False

    def for_series(self, y: Numbers) -> tuple[Self, Numbers]:
        """The model for an array of this shape, and the array in the shape that the model takes."""
        if y.ndim != 1 or y.size == 0:
            raise ValueError(
                f"y must be one series, of shape (n,), but has shape {y.shape}. "
                "For a batch of series, use jax.vmap."
            )
        return self, y

    def for_params(self, params: Given) -> Self:
        """The model for parameters of these shapes."""
        return self

    @property
    def data_sizes(self) -> Sizes | TracedSizes | None:
        return self._data_sizes

    def with_regressors(self, count: int) -> Self:
        """The model for an `x` with so many columns."""
        if count:
            raise ValueError(f"{self} takes no regressors.")
        return self

    def with_w(self, count: int) -> Self:
        """The same for `w`."""
        if count:
            raise ValueError(f"{self} takes no w: regressors in the volatility need SV.")
        return self

    def guess(self, data: Data) -> Rough:
        """Rough values of some parameters, from which a search may start."""
        return {}

    def units(self, data: Data) -> Rough:
        """A large step for each unbounded parameter whose size depends on the data's units."""
        return {}

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        """Names along each axis of array parameters, given those of the columns of y and x."""
        return {}

    def volatility(self, h: Numbers) -> Array:
        """The standard deviation of y_t, for NumPy or JAX states with any leading axes."""
        return h.__array_namespace__().exp(h / 2)

    def check(self) -> None:
        """Raise an error if the options or the priors make no sense."""
        self.space()

    def check_params(self, params: Given) -> None:
        """Raise an error if concrete parameters, each in its own range, do not go together."""

    def check_data(self, data: Data) -> None:
        """Raise an error if the model's equations fail on these data, which may be traced."""

    def space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters(), self.priors)

    def prepare(self, y: Float[Numbers, "n *p"], x: Float[Numbers, "n k"] | None = None) -> Data:
        """Attach what is `beside` y. A step is observed only if y_t and its regressors are."""
        x = np.zeros((len(y), 0), y.dtype) if x is None else x
        xp = library_of(y, x)  # on the host if it can be, where a new length compiles nothing
        y, (x, w, realized) = xp.asarray(y), beside(self, xp.asarray(x))
        lags, earlier = self.lags, xp.pad(y, (self.lags, 0), constant_values=np.nan)
        x = xp.column_stack([*(earlier[lags - lag : -lag] for lag in range(1, lags + 1)), x])
        known = True if w is None else ~xp.isnan(w).any(axis=1)
        observed = ~xp.isnan(y) & ~xp.isnan(x).any(axis=1) & known
        if w is not None and not self.w_moves_state:
            w = xp.where(xp.isnan(w), 0, w)
        data = Data(xp.where(observed, y, 0), observed, xp.where(observed[:, None], x, 0), w=w)
        if realized is not None:
            measured = ~xp.isnan(realized) & known
            logs = xp.log(xp.where(measured, realized, 1))
            data = data._replace(log_realized=logs, measured=measured)
        return on_device(data)


def beside(model: Model, table: Float[Numbers, "*n k"]) -> tuple[Array, Array | None, Array | None]:
    """x, w and the realized variance, which travel side by side as one table's columns."""
    values = cast(Array, table)
    end = values.shape[-1] - model.has_realized
    start = end - model.w_columns
    return (
        values[..., :start],
        values[..., start:end] if model.w_columns else None,
        values[..., end] if model.has_realized else None,
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Restated(Model):
    """A model put another way for an algorithm's own use, with the parameters of `inner`."""

    inner: Model

    def parameters(self) -> dict[str, Parameter]:
        return self.inner.parameters()

    def space(self) -> ParameterSpace:
        return self.inner.space()

    @property
    def level(self) -> str | None:  # type: ignore[override]
        return self.inner.level

    def guess(self, data: Data) -> Rough:
        return self.inner.guess(data)

    def units(self, data: Data) -> Rough:
        return self.inner.units(data)

    def inner_state(self, h: State) -> State:
        return h
