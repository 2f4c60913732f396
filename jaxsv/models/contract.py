"""All that generic code may ask of a model besides its equations, with defaults for a user's own.

`Model` documents the members that are public. A family's own algorithms are in its row, `Family`.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.models.data import Data, Path, State
from jaxsv.models.distributions import Gaussian
from jaxsv.models.errors.law import ErrorLaw, NearlyNormal
from jaxsv.models.errors.mixing import Mixing
from jaxsv.models.parameters.sizes import Sizes, TracedSizes
from jaxsv.models.parameters.space import Given, Parameter, ParameterSpace, Params, PartialParams
from jaxsv.models.pytree import ByContent, altered
from jaxsv.numerics.precision import library_of
from jaxsv.numerics.pytrees import Numbers, on_device
from jaxsv.priors.table import Priors, PriorTable
from jaxsv.runtime.fingerprints import fingerprint, is_ours

# log p(y_t, h_{t+1} | h_t) at every step, as a function of `Data.noise`.
PathTerms = Callable[[Float[Array, " n"] | None], Float[Array, " n"]]

_TRACEABLE: dict[str, bool] = {}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Contract(ByContent):
    """The base class of `Model`."""

    priors: Priors = field(default_factory=PriorTable)

    has_latent_path: ClassVar[bool] = True  # False if past observations decide the state
    is_multivariate: ClassVar[bool] = False  # whether y has a column for each asset
    x_columns: ClassVar[int] = 0
    no_likelihood: ClassVar[str | None] = None  # the reason, if none can be computed
    # What the default priors are scaled to. `fit` sets it.
    _data_sizes: ClassVar[Sizes | TracedSizes | None] = None

    if TYPE_CHECKING:  # `Model` declares them

        def parameters(self) -> dict[str, Parameter]: ...

        def transition(self, params: Params, h: State, data: Data) -> Any: ...

    def __eq__(self, other: object) -> bool:
        return self is other or (
            type(other) is type(self)
            and fingerprint(altered(self)) == fingerprint(altered(cast(Self, other)))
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

    @property
    def observation_shape(self) -> tuple[int, ...]:
        """() for one series, or (p,)."""
        return ()

    @property
    def lags(self) -> int:
        """How many past observations lead `data.x`."""
        return 0

    @property
    def regression_size(self) -> int:
        """The size of any regression in the mean: on the columns of `data.x`, and a constant."""
        return self.x_columns + self.lags if self.x_columns else 0

    @property
    def design_columns(self) -> int:
        """The length of a day's `data.x`."""
        return self.lags + self.x_columns

    @property
    def w_columns(self) -> int:
        return 0

    @property
    def w_moves_state(self) -> bool:
        """If so, w must be known on days with no observation too."""
        return bool(self.w_columns)

    @property
    def has_mean(self) -> bool:
        """Whether y has a mean to estimate, and so need not look like returns."""
        return False

    @property
    def has_leverage(self) -> bool:
        """Whether y_t is known to move the next state."""
        return False

    @property
    def acts_by_total(self) -> bool:
        """Whether all that is not linear in a vector state depends on its total alone."""
        return False

    @property
    def data_sizes(self) -> Sizes | TracedSizes | None:
        return self._data_sizes

    @property
    def error_law(self) -> ErrorLaw:
        return ErrorLaw()

    @property
    def has_scales(self) -> bool:
        """Whether the errors have random scales λ_t, whose law is `mixing`."""
        return self.error_law.has_scales

    def mixing(self, params: Params) -> Mixing:
        return self.error_law.mixing(params)

    @property
    def needs_scales(self) -> bool:
        """Whether the equations must be given the scales' noise, in `data.noise`."""
        return self.has_scales

    @property
    def integrates_scales(self) -> bool:
        """Whether `integrated_transition` does without that noise."""
        return False

    def integrated_transition(self, params: Params, h: State, data: Data) -> NearlyNormal:
        raise NotImplementedError

    @property
    def has_realized(self) -> bool:
        """Whether a realized variance r_t is observed too, whose law is `realized_law`."""
        return False

    def realized_law(self, params: Params, h: State, data: Data) -> Gaussian:
        """The distribution of log r_t given the state and that day's return."""
        raise NotImplementedError

    @property
    def measures_range(self) -> bool:
        """Whether that law depends on the return, so that a day with none has no measurement."""
        return False

    @property
    def has_moving_volatility(self) -> bool:
        """Whether the variance takes more than the state, and so is that of `log_variance_on`."""
        return overrides(self, Contract, ["log_variance_on"])

    def log_variance_on(self, params: Params, h: State, w: Array | None) -> Float[Array, ""]:
        raise NotImplementedError

    def stated_variances(self, params: Params, h: State) -> Float[Array, " p"] | None:
        """Those of several series, if they take the parameters as well as the state."""
        return None

    def offset_in_states(self, params: Params, w: Array | None) -> State | None:
        """The change in the state that moves the log variance as much as all else in it does."""
        return None

    @property
    def has_path_forms(self) -> bool:
        """Whether the next two methods give a whole path's density, as a large state needs."""
        return False

    def path_terms(self, params: Params, data: Data, h: Path) -> PathTerms:
        """Terms for each step that add up to log p(y, h | h_1)."""
        raise NotImplementedError

    def path_information(self, params: Params, data: Data, h: Path) -> tuple[Array, Array]:
        """The diagonal and subdiagonal blocks of the expected information in log p(y, h)."""
        raise NotImplementedError

    def for_series(self, y: Numbers) -> tuple[Self, Numbers]:
        """The model for an array of this shape, and the array in the shape that the model takes."""
        if y.ndim != 1 or y.size == 0:
            raise ValueError(
                f"y must be one series, of shape (n,), but has shape {y.shape}. "
                "For a batch of series, use jax.vmap."
            )
        return self, y

    def for_names(self, names: Sequence[Hashable]) -> Self:
        """The model for assets with these names, where its options may refer to them."""
        return self

    def for_params(self, params: Given) -> Self:
        """The model for parameters of these shapes."""
        return self

    def with_regressors(self, count: int) -> Self:
        """The model for an `x` with so many columns."""
        self._check_columns("x", count, self.x_columns, "regressors")
        return self

    def with_w(self, count: int) -> Self:
        """The model for a `w` with so many columns."""
        self._check_columns("w", count, self.w_columns, "w")
        return self

    def _check_columns(self, name: str, given: int, wanted: int, what: str) -> None:
        if given and not wanted:
            way = "SV does." if is_ours(self) else f"Set {name}_columns = {given} in its class."
            raise ValueError(f"{self} takes no {what}. {way}")
        if given != wanted:
            raise ValueError(f"{self} needs {name}= with {wanted} columns, but was given {given}.")

    def _can_be_traced(self, key: str) -> bool:
        """Code that reads an array's values, in an `if` or in NumPy, needs it as a constant."""
        if key not in _TRACEABLE:
            try:
                jax.eval_shape(lambda model: _try_equations(model), self)
            except jax.errors.JAXTypeError:
                _TRACEABLE[key] = False
            except Exception:  # it may be waiting for its data
                _TRACEABLE[key] = True
        return _TRACEABLE.setdefault(key, True)

    def marginal_transition(self, params: Params, h: State, data: Data) -> Any:
        """The distribution of h_{t+1} given h_t alone, as if y_t were missing."""
        return self.transition(params, h, jax.tree.map(jnp.zeros_like, data)._replace(w=data.w))

    def observation_given_next(self, params: Params, h: State, later: State, data: Data) -> Any:
        """The law of y_t given h_{t+1} too; or None, to have it worked out from the transition."""
        return None

    def units(self, data: Data) -> PartialParams:
        """A large step for each unbounded parameter whose size depends on the data's units."""
        return {}

    def labels(self, series: list[str], regressors: list[str]) -> dict[str, list[list[str]]]:
        """Names along each axis of array parameters, given those of the columns of y and x."""
        return {}

    def check(self) -> None:
        """Raise an error if the options or the priors make no sense."""
        self.space()

    def check_params(self, params: Given) -> None:
        """Raise an error if concrete parameters, each in its own range, do not go together."""

    def check_data(self, data: Data) -> None:
        """Raise an error if the model's equations fail on these data, which may be traced."""

    def convergence_warning(self) -> str | None:
        """A reason to expect that a fit will not converge, which is given before it runs."""
        return None

    def convergence_advice(self, draws: Mapping[str, np.ndarray]) -> str | None:
        """A cause that the draws show, for a fit that has not converged."""
        return None

    def space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters(), self.priors)

    def prepare(self, y: Float[Numbers, "n *p"], x: Float[Numbers, "n k"] | None = None) -> Data:
        """Join y to its covariates. A step is observed only if y_t and its regressors are."""
        x = np.zeros((len(y), 0), y.dtype) if x is None else x
        xp = library_of(y, x)  # on the host if it can be, where a new length compiles nothing
        y, (x, w, realized) = xp.asarray(y), split_covariates(self, xp.asarray(x))
        lags, earlier = self.lags, xp.pad(y, (self.lags, 0), constant_values=np.nan)
        x = xp.column_stack([*(earlier[lags - lag : -lag] for lag in range(1, lags + 1)), x])
        known = True if w is None else ~xp.isnan(w).any(axis=1)
        observed = ~xp.isnan(y) & ~xp.isnan(x).any(axis=1) & known
        if w is not None and not self.w_moves_state:
            w = xp.where(xp.isnan(w), 0, w)
        data = Data(xp.where(observed, y, 0), observed, xp.where(observed[:, None], x, 0), w=w)
        if realized is not None:
            measured = ~xp.isnan(realized) & (observed if self.measures_range else known)
            logs = xp.log(xp.where(measured, realized, 1))
            data = data._replace(log_realized=logs, measured=measured)
        return on_device(data)


def _try_equations(model: Any) -> None:
    space, y = model.space(), jnp.zeros(model.observation_shape)
    params = {name: jnp.zeros(own.shape) for name, own in space.parameters.items()}
    x, w = jnp.zeros(model.design_columns), jnp.zeros(model.w_columns)
    h, day = model.initial(params).mean, Data(y, jnp.array(True), x, w=w if len(w) else None)
    model.observation(params, h, day).log_prob(y)
    model.transition(params, h, day)


def split_covariates(
    model: Contract, table: Float[Numbers, "*n k"]
) -> tuple[Array, Array | None, Array | None]:
    """x, w and the realized variance, which travel side by side as one table's columns."""
    values = cast(Array, table)
    end = values.shape[-1] - model.has_realized
    start = end - model.w_columns
    return (
        values[..., :start],
        values[..., start:end] if model.w_columns else None,
        values[..., end] if model.has_realized else None,
    )


def overrides(model: Contract, kind: type, names: Iterable[str]) -> bool:
    """Whether the model's class has replaced any of these methods of its parent `kind`."""
    return any(getattr(type(model), name) is not getattr(kind, name) for name in names)


def check_same_equations(model: Contract, kind: type) -> None:
    """For a family whose algorithms evaluate its equations in a faster form of their own."""
    if overrides(model, kind, ("observation", "transition")):
        raise TypeError(
            f"{type(model).__name__} replaces an equation of its parent, whose samplers and "
            "filters would go on using the parent's. For other equations, subclass jaxsv.Model."
        )
